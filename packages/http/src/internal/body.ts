/** Reads a request's body, and refuses one that is too large or too deep before parsing it. */
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { InvalidRequest, TooLarge, UnsupportedMediaType } from "../ApiError.ts"
import { Settings } from "./settings.ts"

const MAX_DEPTH = 100

type Body<A> = Effect.Effect<
  A,
  InvalidRequest | TooLarge | UnsupportedMediaType,
  HttpServerRequest | Settings | Scope.Scope
>

const malformed = (message: string): InvalidRequest => new InvalidRequest({ message })

const bytes: Body<Uint8Array> = Effect.gen(function*() {
  const { headers, source, stream } = yield* HttpServerRequest
  const { maxBodySize: limit } = yield* Settings
  const tooLarge = (size: number) =>
    new TooLarge({ size, limit, message: `The body is over the limit of ${limit} bytes. Send less at once.` })
  if (Number(headers["content-length"]) > limit) return yield* tooLarge(Number(headers["content-length"]))
  if ((headers["content-encoding"] ?? "identity") !== "identity") {
    return yield* new UnsupportedMediaType({ message: "The body has a Content-Encoding. Send it uncompressed." })
  }
  if (source instanceof Request && source.body === null) return new Uint8Array()
  // Closing the stream closes the connection, so it is left to the request's scope, which outlasts the answer.
  const pull = yield* Stream.toPull(stream)
  const next = Effect.catchAll(pull, (error) => Option.isNone(error) ? Effect.void : malformed("The body was cut off."))
  const chunks: Array<Uint8Array> = []
  for (let size = 0;;) {
    const arrived = yield* next
    if (!arrived) return Buffer.concat(chunks)
    chunks.push(...arrived)
    size = Chunk.reduce(arrived, size, (sum, chunk) => sum + chunk.length)
    if (size <= limit) continue
    // A connection that is closed with data unread is reset, and the sender may then never see the refusal.
    yield* Effect.addFinalizer(() =>
      Effect.ignore(Effect.timeout(Effect.interruptible(Effect.forever(pull)), "1 second"))
    )
    return yield* tooLarge(size)
  }
})

const isTooDeep = (text: string): boolean => {
  for (let at = 0, depth = 0, isQuoted = false; at < text.length; at++) {
    const character = text[at]
    if (character === '"') isQuoted = !isQuoted
    else if (isQuoted) at += character === "\\" ? 1 : 0
    else if (character === "]" || character === "}") depth--
    else if ((character === "[" || character === "{") && ++depth > MAX_DEPTH) return true
  }
  return false
}

const parse = (body: Uint8Array): Effect.Effect<unknown, InvalidRequest> =>
  Effect.gen(function*() {
    const text = yield* Effect.try({
      try: () => new TextDecoder("utf-8", { fatal: true }).decode(body),
      catch: () => malformed("The body is not UTF-8. Send JSON in UTF-8.")
    })
    if (text.trim() === "") return undefined
    if (isTooDeep(text)) return yield* malformed(`The body is nested more than ${MAX_DEPTH} levels deep.`)
    return yield* Effect.try({
      try: (): unknown => JSON.parse(text),
      catch: (error) => malformed(`The body is not JSON in UTF-8: ${(error as Error).message}`)
    })
  })

/** The body as plain JSON, whatever its Content-Type says, or `undefined` if it is empty. */
export const anyJson: Body<unknown> = Effect.flatMap(bytes, parse)

const describe = (error: ParseResult.ParseError): InvalidRequest => {
  const issues = ParseResult.ArrayFormatter.formatErrorSync(error)
  // A field that may be left out also complains that it is not undefined, which helps nobody.
  const { message, path } = issues.find(({ message }) => !message.startsWith("Expected undefined")) ?? issues[0]!
  return malformed(`${path.length > 0 ? `In the body, ${path.join(".")}` : "The body"}: ${message}`.slice(0, 500))
}

/** The body, decoded. An empty one stands for `{}`. No form on another page can send this Content-Type. */
export const bodyOf = <A, I>(schema: Schema.Schema<A, I>): Body<A> =>
  Effect.gen(function*() {
    const { headers } = yield* HttpServerRequest
    const body = yield* bytes
    if (body.length > 0 && !/^application\/json\s*(;|$)/i.test(headers["content-type"] ?? "")) {
      return yield* new UnsupportedMediaType({ message: "Send the body with `Content-Type: application/json`." })
    }
    const json = yield* parse(body)
    const decode = Schema.decodeUnknown(schema, { onExcessProperty: "error" })
    return yield* Effect.mapError(decode(json === undefined ? {} : json), describe)
  })
