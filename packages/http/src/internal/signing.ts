/** An access token is `pat_`, its grant as base64url JSON, a dot, and the HMAC-SHA256 of all that precedes the dot. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { createHash, createHmac, timingSafeEqual } from "node:crypto"
import { type DurationInput, Durations, InvalidOption } from "perdure"
import { Unauthorized } from "../ApiError.ts"
import type { Grant } from "./authentication.ts"
import type { Key } from "./settings.ts"

const PREFIX = "pat_"

/** Keeps a token well inside the 8 KB that proxies allow for a header or an address. */
const MAX_NAMES = 20

const Name = Schema.String.pipe(Schema.length({ min: 1, max: 64 }))
const Names = Schema.optional(Schema.Array(Name))
const Channels = Schema.optional(
  Schema.Array(Schema.Struct({ run: Name, name: Schema.String.pipe(Schema.length({ min: 1, max: 128 })) }))
)
const scopeFields = {
  runs: Names,
  tags: Names,
  batches: Names,
  token: Schema.optional(Name),
  signals: Channels,
  streams: Channels
}
const decodeScope = Schema.decodeUnknownEither(Schema.Struct(scopeFields))
const decodeGrant = Schema.decodeUnknownEither(Schema.compose(
  Schema.StringFromBase64Url,
  Schema.parseJson(Schema.Struct({ ...scopeFields, expiresAt: Schema.Int }))
))

const digest = (text: string): Buffer => createHash("sha256").update(text).digest()

/** Comparing digests hides the length of a secret as well as its content. */
export const isSameSecret = (given: string, secret: string): boolean => timingSafeEqual(digest(given), digest(secret))

export const isAccessToken = (credential: string): boolean => credential.startsWith(PREFIX)

/** A server with no key is open to its own machine. It signs all the same, so that scopes hold there as in production. */
const signatureOf = (key: Key, body: string): string =>
  createHmac("sha256", key ? Redacted.value(key) : "").update(body).digest("base64url")

export const issue = (
  key: Key,
  wanted: Omit<Grant, "expiresAt">,
  expiresIn: DurationInput = "1 hour"
): Effect.Effect<{ readonly publicAccessToken: string; readonly expiresAt: Date }, InvalidOption> =>
  Effect.gen(function*() {
    const scope = Either.getOrElse(decodeScope(wanted), () => ({}))
    const count = Object.values(scope).flat().filter((name) => name !== undefined).length
    if (count === 0 || count > MAX_NAMES) {
      const message = `An access token must name 1 to ${MAX_NAMES} things in runs, tags, batches and token, ` +
        `each by a string of 1 to 64 characters, or in signals and streams, each as { run, name }.`
      return yield* new InvalidOption({ option: "scope", message })
    }
    const expiresAt = (yield* Clock.currentTimeMillis) + (yield* Durations.toMillis(expiresIn, "expiresIn"))
    const body = PREFIX + Buffer.from(JSON.stringify({ ...scope, expiresAt })).toString("base64url")
    return { publicAccessToken: `${body}.${signatureOf(key, body)}`, expiresAt: new Date(expiresAt) }
  })

export const expired = (expiresAt: number): Unauthorized =>
  new Unauthorized({
    reason: "expired",
    message: `The access token expired at ${new Date(expiresAt).toJSON()}. Get a new one from your server.`
  })

const invalid = (): Unauthorized =>
  new Unauthorized({ reason: "invalid", message: "The access token is damaged, or was signed with another key." })

/** Nothing is parsed until the signature is known to be right. */
export const read = (key: Key, text: string, now: number): Either.Either<Grant, Unauthorized> => {
  const dot = text.indexOf(".")
  const body = text.slice(0, Math.max(dot, 0))
  if (!isAccessToken(body) || !isSameSecret(text.slice(dot + 1), signatureOf(key, body))) return Either.left(invalid())
  return decodeGrant(body.slice(PREFIX.length)).pipe(
    Either.mapLeft(invalid),
    Either.filterOrLeft(({ expiresAt }) => now < expiresAt, ({ expiresAt }) => expired(expiresAt))
  )
}
