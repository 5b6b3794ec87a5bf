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
import type { InvalidOption, NotFound } from "./Errors.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { withEngine } from "./internal/engine/engine.ts"
import * as tokens from "./internal/operations/tokens.ts"
import { streamOf } from "./internal/queries/listing.ts"
import { getToken, pageOfTokens, TokenLinks, viewOfToken } from "./internal/queries/tokens.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { Page, PageOptions } from "./Runs.ts"
import type { StorageError } from "./StorageError.ts"
import type { CloseError, CreateOptions, Filter, LinkMaker, Token, TokenInfo } from "./types/Token.ts"

export type { CloseError, CreateOptions, Filter, LinkMaker, Links, Status, Token, TokenInfo } from "./types/Token.ts"

/** Makes a token. Inside a run it is a durable operation, so a replay gets the same one. */
export const create = <A = unknown>(
  options: CreateOptions<A> = {}
): Effect.Effect<Token<A>, InvalidOption | StorageError, Client> =>
  warningOfUnknown("Token.create", names.token, options, tokens.create(options)) as never

/** Gives a token its value, and wakes the runs that wait for it. With only an id, give the value in encoded form. */
export const complete = <A>(token: Token<A> | string, value: NoInfer<A>): Effect.Effect<void, CloseError, Client> =>
  tokens.close(token, Exit.succeed(value))

/** Makes the waits for a token fail with a `TokenFailed` that holds `error`. */
export const fail = (token: Token | string, error: unknown): Effect.Effect<void, CloseError, Client> =>
  tokens.close(token, Exit.fail(error))

/** Reads a token. */
export const retrieve = (token: Token | string): Effect.Effect<TokenInfo, NotFound | StorageError, Client> =>
  withEngine((engine) => Effect.flatMap(getToken(engine, token), (stored) => viewOfToken(engine, stored, true)))

/** One page of tokens, newest first. */
export const page = (
  options: Filter & PageOptions = {}
): Effect.Effect<Page<TokenInfo>, InvalidOption | StorageError, Client> =>
  withEngine((engine) => warningOfUnknown("A list of tokens", names.tokenPage, options, pageOfTokens(engine, options)))

/** All matching tokens, newest first, read a page at a time. */
export const list = (filter: Filter = {}): Stream.Stream<TokenInfo, InvalidOption | StorageError, Client> =>
  streamOf((options) => page({ ...filter, ...options }))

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
