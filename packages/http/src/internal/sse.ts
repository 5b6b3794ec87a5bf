/** The server's side of server-sent events. */
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import * as Chunk from "effect/Chunk"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Client, Storage } from "perdure"
import * as ApiError from "../ApiError.ts"
import { Caller } from "./authentication.ts"
import { Settings } from "./settings.ts"
import { expired } from "./signing.ts"

type Services = Client.Client | Storage.Storage
type Events = Stream.Stream<string, ApiError.Any, Services>
type Response<R = never> = Effect.Effect<HttpServerResponse.HttpServerResponse, never, Services | Settings | R>

const DAY = 86_400_000

/** `EventSource` reconnects after any close. When it comes back with this id, it gets the one status that stops it. */
export const END_ID = "end"

export const END = `id: ${END_ID}\nevent: end\ndata: {}\n\n`

/** JSON escapes line breaks, so no value can end its event early. */
export const event = <A, I>(name: string, schema: Schema.Schema<A, I>): (value: A) => string => {
  const encode = Schema.encodeSync(schema)
  return (value) => `event: ${name}\ndata: ${JSON.stringify(encode(value))}\n\n`
}

const failureEvent = event("failure", ApiError.Any)

/** A chunk that cannot be read would fail every reconnection too, and only after its status had been sent. */
const lastWords = (error: ApiError.Any): string =>
  (error._tag === "InvalidValue" ? `id: ${END_ID}\n` : "") + failureEvent(error)

export const lastEventId: Effect.Effect<string | undefined, never, HttpServerRequest> = Effect.map(
  HttpServerRequest,
  ({ headers }) => headers["last-event-id"] || undefined
)

/** Proxies close a connection that stays silent. */
const pings = Stream.repeatEffect(Effect.as(Effect.sleep("15 seconds"), ": ping\n\n"))

/** A sleep of more than about 25 days never ends, so this takes a day at a time. */
const expiry = (at: number): Effect.Effect<never, ApiError.Unauthorized> =>
  Effect.flatMap(
    Clock.currentTimeMillis,
    (now) => now >= at ? expired(at) : Effect.zipRight(Effect.sleep(Math.min(at - now, DAY)), expiry(at))
  )

export const respond = (events: Events): Response =>
  Effect.gen(function*() {
    const body = Stream.concat(Stream.make("retry: 1000\n\n"), events).pipe(
      // Events that are ready together go out in one write.
      Stream.mapChunks((ready) => Chunk.isEmpty(ready) ? ready : Chunk.of(Chunk.join(ready, ""))),
      Stream.catchAll((error) => Stream.make(lastWords(error))),
      Stream.merge(pings, { haltStrategy: "left" }),
      Stream.interruptWhen((yield* Settings).closing),
      Stream.encodeText,
      Stream.provideContext(yield* Effect.context<Services>())
    )
    // The header keeps nginx from holding events back.
    return HttpServerResponse.stream(body, { contentType: "text/event-stream", headers: { "x-accel-buffering": "no" } })
  })

/** Sends the events and then `end`, for as long as the caller's access token lasts. */
export const respondUntilEnd = (events: Events): Response<Caller | HttpServerRequest> =>
  Effect.gen(function*() {
    if ((yield* lastEventId) === END_ID) return HttpServerResponse.empty({ status: 204 })
    const caller = yield* Caller
    const all = Stream.concat(events, Stream.make(END))
    return yield* respond(caller === "operator" ? all : Stream.interruptWhen(all, expiry(caller.expiresAt)))
  })
