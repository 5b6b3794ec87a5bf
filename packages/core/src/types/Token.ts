/** The types of `Token` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type { InvalidValue, NotFound, TokenClosed, TooLarge } from "../Errors.ts"
import type { JsonSchema } from "../internal/state/records.ts"
import type { DurationInput } from "../internal/util/duration.ts"
import type { StorageError } from "../StorageError.ts"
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
  /**
   * Has every process refuse a value that does not fit the schema's JSON Schema, with `InvalidValue`, and leave the token
   * open. Without it, only the handle checks, and a bad value that is given by id fails the waiter. Default: false.
   */
  readonly validate?: boolean | undefined
}

/** Why a token did not take an outcome. `TokenClosed` means that it already had one. */
export type CloseError = TokenClosed | NotFound | InvalidValue | TooLarge | StorageError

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
  /** What it takes, if it was made with a schema that JSON Schema can express. */
  readonly schema: JsonSchema | undefined
  /** Whether it refuses a value that does not fit `schema`. */
  readonly validates: boolean
  readonly createdAt: Date
  readonly timeoutAt: Date | undefined
  readonly closedAt: Date | undefined
}

/** A token matches when it meets every condition given. */
export interface Filter {
  readonly status?: Status | ReadonlyArray<Status> | undefined
  /** One tag, or any of up to 100. */
  readonly tag?: string | ReadonlyArray<string> | undefined
}

/** Makes a token's links. `secret` is random, is stored with the token, and is shown nowhere else. */
export type LinkMaker = (
  token: {
    readonly id: string
    readonly secret: string
    readonly createdAt: Date
    readonly timeoutAt: Date | undefined
  }
) => Effect.Effect<Links>
