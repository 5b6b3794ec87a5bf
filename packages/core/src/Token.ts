/**
 * A token stands for a value that will come from outside: an approval, a webhook, another service's answer. Any
 * number of runs can wait for it with `Wait.forToken`, and its first outcome stands.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type * as Stream from "effect/Stream"
import type { Client } from "./Client.ts"
import type { InvalidOption, InvalidValue, NotFound, TokenClosed, TooLarge } from "./Errors.ts"
import { withEngine } from "./internal/client/engine.ts"
import { streamOf } from "./internal/client/listing.ts"
import * as names from "./internal/client/optionNames.ts"
import { getToken, pageOfTokens, TokenLinks, viewOfToken } from "./internal/client/tokens.ts"
import * as tokens from "./internal/replay/tokens.ts"
import type { DurationInput } from "./internal/util/duration.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { Page, PageOptions } from "./Runs.ts"
import type { StorageError } from "./StorageError.ts"
import type { IdempotencyOptions } from "./Task.ts"
import type { EffectSchema } from "./Validator.ts"

/** How others can complete a token over HTTP. They are there if `perdure/http`'s links have been provided. */
export interface Links {
  /** A POST of JSON to this address completes the token, with no other credential. */
  readonly url?: string | undefined
  /** Lets a browser read and complete this one token. */
  readonly publicAccessToken?: string | undefined
}

/** A token for a value of type `A`. */
export interface Token<out A = unknown> extends Links {
  readonly id: string
  /** Holds the type, and no value. */
  readonly Type?: A
}

/** Options of `Token.create`. With an idempotency key, a repeat gives the same token. */
export interface CreateOptions<A> extends IdempotencyOptions {
  /** When it times out: after a duration, or at a date. Default: never. */
  readonly timeout?: DurationInput | Date | undefined
  /** Up to 10, each of 1 to 64 characters. */
  readonly tags?: ReadonlyArray<string> | undefined
  /** Encodes the value that is given with the handle, and decodes whatever the waiter gets. */
  readonly schema?: EffectSchema<A> | undefined
}

/** Makes a token. Inside a run it is a durable operation, so a replay gets the same one. */
export const create = <A = unknown>(
  options: CreateOptions<A> = {}
): Effect.Effect<Token<A>, InvalidOption | StorageError, Client> =>
  warningOfUnknown("Token.create", names.token, options, tokens.create(options)) as never

/** Why a token did not take an outcome. `TokenClosed` means that it already had one. */
export type CloseError = TokenClosed | NotFound | InvalidValue | TooLarge | StorageError

/** Gives a token its value, and wakes the runs that wait for it. With only an id, give the value in encoded form. */
export const complete = <A>(token: Token<A> | string, value: NoInfer<A>): Effect.Effect<void, CloseError, Client> =>
  tokens.close(token, Exit.succeed(value))

/** Makes the waits for a token fail with a `TokenFailed` that holds `error`. */
export const fail = (token: Token | string, error: unknown): Effect.Effect<void, CloseError, Client> =>
  tokens.close(token, Exit.fail(error))

/** The state of a token. */
export type Status = "WAITING" | "COMPLETED" | "FAILED" | "TIMED_OUT"

/** A token as it is now. */
export interface TokenInfo extends Links {
  readonly id: string
  readonly status: Status
  /** As it is stored, which is in encoded form. A list leaves out one of more than 2 KB. */
  readonly value: unknown
  readonly error: unknown
  readonly tags: ReadonlyArray<string>
  /** The run that made it. */
  readonly runId: string | undefined
  readonly createdAt: Date
  readonly timeoutAt: Date | undefined
  readonly closedAt: Date | undefined
}

/** Reads a token. */
export const retrieve = (token: Token | string): Effect.Effect<TokenInfo, NotFound | StorageError, Client> =>
  withEngine((engine) => Effect.flatMap(getToken(engine, token), (stored) => viewOfToken(engine, stored, true)))

/** A token matches when it meets every condition given. */
export interface Filter {
  readonly status?: Status | ReadonlyArray<Status> | undefined
  /** One tag, or any of up to 100. */
  readonly tag?: string | ReadonlyArray<string> | undefined
}

/** One page of tokens, newest first. */
export const page = (
  options: Filter & PageOptions = {}
): Effect.Effect<Page<TokenInfo>, InvalidOption | StorageError, Client> =>
  withEngine((engine) => warningOfUnknown("A list of tokens", names.tokenPage, options, pageOfTokens(engine, options)))

/** All matching tokens, newest first, read a page at a time. */
export const list = (filter: Filter = {}): Stream.Stream<TokenInfo, InvalidOption | StorageError, Client> =>
  streamOf((options) => page({ ...filter, ...options }))

/** Makes a token's links. `secret` is random, is stored with the token, and is shown nowhere else. */
export type LinkMaker = (
  token: {
    readonly id: string
    readonly secret: string
    readonly createdAt: Date
    readonly timeoutAt: Date | undefined
  }
) => Effect.Effect<Links>

/** Gives tokens their links. Provide it to a client or executor. `perdure/http` has the one that fits its routes. */
export const layerLinks = (make: LinkMaker): Layer.Layer<never> => Layer.succeed(TokenLinks, make)

/** Whether `secret` is the one that the token's links were made with. It takes as long for a near miss as for a far one. */
export const hasSecret = (
  token: Token | string,
  secret: string
): Effect.Effect<boolean, NotFound | StorageError, Client> =>
  withEngine((engine) =>
    Effect.map(getToken(engine, token), (stored) => {
      let difference = stored.secret.length ^ secret.length
      for (let i = 0; i < stored.secret.length; i++) difference |= stored.secret.charCodeAt(i) ^ secret.charCodeAt(i)
      return difference === 0
    })
  )
