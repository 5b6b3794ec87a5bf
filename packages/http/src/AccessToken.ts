/**
 * A public access token lets a browser read certain runs or streams, send certain signals, or complete one token, for a
 * while. It is signed with the secret key and is stored nowhere, so only its expiry or a new key ends it.
 *
 * @module
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import { type DurationInput, type InvalidOption, Options as KnownOptions } from "perdure"
import type { Unauthorized } from "./ApiError.ts"
import { secretKeyOf } from "./internal/settings.ts"
import { issue, read } from "./internal/signing.ts"

/** The secret key of a server: at least 16 characters of printable ASCII, with no spaces. */
export type SecretKey = string | Redacted.Redacted<string>

/** One signal or one stream of one run. */
export interface Channel {
  /** The run's id. */
  readonly run: string
  readonly name: string
}

/** What an access token allows. It names at least one thing, and at most 20 in all. */
export interface Scope {
  /** Runs to read and follow. */
  readonly runs?: ReadonlyArray<string> | undefined
  /** Tags whose runs may be read, listed and followed. */
  readonly tags?: ReadonlyArray<string> | undefined
  /** Batches whose runs may be read, listed and followed. */
  readonly batches?: ReadonlyArray<string> | undefined
  /** A token to read and complete. */
  readonly token?: string | undefined
  /** Signals to send. This does not allow reading their runs. */
  readonly signals?: ReadonlyArray<Channel> | undefined
  /** Streams to read. This does not allow reading their runs, nor does `runs` allow reading streams. */
  readonly streams?: ReadonlyArray<Channel> | undefined
}

/** Options of `AccessToken.make`. */
export interface Options extends Scope {
  /** The server's key. With `undefined`, only a server that has no key takes the token. */
  readonly secretKey: SecretKey | undefined
  /** Default: 1 hour. */
  readonly expiresIn?: DurationInput | undefined
}

const names = {
  runs: true,
  tags: true,
  batches: true,
  token: true,
  signals: true,
  streams: true,
  secretKey: true,
  expiresIn: true
} as const

/** Signs an access token. Whoever holds it can read its scope, so that should name nothing secret. */
export const make = (options: Options): Effect.Effect<string, InvalidOption> =>
  KnownOptions.warnOfUnknown("AccessToken.make", options, names).pipe(
    Effect.zipRight(secretKeyOf(options.secretKey)),
    Effect.flatMap((key) => issue(key, options, options.expiresIn)),
    Effect.map(({ publicAccessToken }) => publicAccessToken)
  )

/** Gives the scope of an access token that this key signed and that has not expired. It takes any text. */
export const verify = (
  accessToken: string,
  options: Pick<Options, "secretKey">
): Effect.Effect<Scope & { readonly expiresAt: Date }, Unauthorized | InvalidOption> =>
  Effect.gen(function*() {
    const grant = yield* read(yield* secretKeyOf(options.secretKey), accessToken, yield* Clock.currentTimeMillis)
    return { ...grant, expiresAt: new Date(grant.expiresAt) }
  })
