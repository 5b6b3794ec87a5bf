/**
 * A response keeps its connection until its body has been read, and the platform has no other way to give it back.
 * The reading is done on fibers of their own, so that it holds up no retry and is no part of a run.
 */
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"

type Response = HttpClientResponse.HttpClientResponse

const READ_AHEAD = 1024 * 1024
const BODY_READERS = ["arrayBuffer", "formData", "json", "stream", "text", "urlParamsBody"] as const

/** A body that ends soon leaves its connection fit for the next request. Any other loses it. */
export const discard = (response: Response): void =>
  void Effect.runFork(Effect.exit(Effect.timeout(Stream.runDrain(response.stream), "1 second")))

/** Moves the body into memory, where whoever handles the error can still read it. Beyond 1 MB it has a minute to. */
export const detach = (response: Response): void => {
  const { stream, text } = response
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>(
    {},
    {},
    { highWaterMark: READ_AHEAD, size: (chunk) => chunk.length }
  )
  const writer = writable.getWriter()
  let isEmpty = true
  const write = (chunk: Uint8Array): Effect.Effect<void, unknown> =>
    Effect.tryPromise(() => {
      isEmpty = false
      return writer.write(chunk)
    })
  const copying = Effect.gen(function*() {
    const streamed = yield* Effect.exit(Stream.runForEach(stream, write))
    if (!isEmpty) return yield* streamed
    // A condition or a middleware may have used up the stream. The text that it read is cached.
    const cached = yield* Effect.exit(Effect.timeout(text, "10 millis"))
    return yield* cached._tag === "Success" ? write(new TextEncoder().encode(cached.value)) : streamed
  })
  Effect.runFork(Effect.matchCause(Effect.timeout(copying, "1 minute"), {
    onSuccess: () => writer.close().catch(() => {}),
    onFailure: (cause) => writer.abort(Cause.squash(cause)).catch(() => {})
  }))
  const headers = { "content-type": response.headers["content-type"] ?? "" }
  const copy = HttpClientResponse.fromWeb(response.request, new globalThis.Response(readable, { headers }))
  for (const key of BODY_READERS) Object.defineProperty(response, key, { get: () => copy[key], configurable: true })
}
