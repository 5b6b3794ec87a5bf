/**
 * Server-sent events. Each holds a whole state and each connection starts with the current one, so the server
 * remembers nothing of a client, and one that reconnects has missed nothing.
 */
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Batch, type Client, Runs, Storage } from "perdure"
import { Api } from "../../Api.ts"
import * as ApiError from "../../ApiError.ts"
import type * as Requests from "../../Requests.ts"
import * as Responses from "../../Responses.ts"
import { permit, permittedRun, shownTo } from "../access.ts"
import { Caller } from "../authentication.ts"
import { Settings } from "../settings.ts"
import { expired } from "../signing.ts"

const DAY = 86_400_000

/** JSON escapes line breaks, so no value can end its event early. */
const event = <A, I>(name: string, schema: Schema.Schema<A, I>) => {
  const encode = Schema.encodeSync(schema)
  return (value: A): string => `event: ${name}\ndata: ${JSON.stringify(encode(value))}\n\n`
}

const runEvent = event("run", Responses.Run)
const pageEvent = event("page", Responses.RunPage)
const failureEvent = event("failure", ApiError.Any)
const END = "id: end\nevent: end\ndata: {}\n\n"

/** Proxies close a connection that stays silent. */
const pings = Stream.repeatEffect(Effect.as(Effect.sleep("15 seconds"), ": ping\n\n"))

/** A sleep of more than about 25 days never ends, so this takes a day at a time. */
const expiry = (at: number): Effect.Effect<never, ApiError.Unauthorized> =>
  Effect.flatMap(
    Clock.currentTimeMillis,
    (now) => now >= at ? expired(at) : Effect.zipRight(Effect.sleep(Math.min(at - now, DAY)), expiry(at))
  )

const respond = (events: Stream.Stream<string, ApiError.Any, Client.Client | Storage.Storage>) =>
  Effect.gen(function*() {
    const body = Stream.concat(Stream.make("retry: 1000\n\n"), events).pipe(
      Stream.catchAll((error) => Stream.make(failureEvent(error))),
      Stream.merge(pings, { haltStrategy: "left" }),
      Stream.interruptWhen((yield* Settings).closing),
      Stream.encodeText,
      Stream.provideContext(yield* Effect.context<Client.Client | Storage.Storage>())
    )
    // The header keeps nginx from holding events back.
    return HttpServerResponse.stream(body, { contentType: "text/event-stream", headers: { "x-accel-buffering": "no" } })
  })

const follow = (runs: Stream.Stream<Runs.Run, Runs.SubscribeError, Client.Client>) =>
  Effect.gen(function*() {
    // `EventSource` reconnects after any close, and only this status stops it.
    if ((yield* HttpServerRequest).headers["last-event-id"] === "end") return HttpServerResponse.empty({ status: 204 })
    const caller = yield* Caller
    const events = runs.pipe(Stream.map(shownTo(caller)), Stream.map(runEvent), Stream.concat(Stream.make(END)))
    return yield* respond(caller === "operator" ? events : Stream.interruptWhen(events, expiry(caller.expiresAt)))
  })

const signatureOf = ({ items, nextCursor }: Runs.Page<Runs.Run>): string =>
  [nextCursor, ...items.map(({ id, revision, status }) => `${id} ${revision} ${status}`)].join()

/** Reads the page again when the storage hints at a change, twice a second at most. Hints can be lost, so it polls too. */
const feed = (query: typeof Requests.RunQuery.Type) =>
  Effect.gen(function*() {
    const changed = yield* Effect.makeLatch()
    yield* (yield* Storage.Storage).listen("feed", (hints) => hints.includes("runs") && changed.unsafeOpen())
    const next = Effect.sleep("500 millis").pipe(
      Effect.zipRight(Effect.timeoutOption(changed.await, "5 seconds")),
      Effect.zipRight(changed.close),
      Effect.zipRight(Runs.page(query))
    )
    return yield* Stream.make(yield* Runs.page(query)).pipe(
      Stream.concat(Stream.repeatEffect(next)),
      Stream.changesWith((a, b) => signatureOf(a) === signatureOf(b)),
      Stream.map(pageEvent),
      respond
    )
  })

// Each route reads once before its stream starts, so that a bad request gets a status that says so.
export const events = HttpApiBuilder.group(Api, "events", (handlers) =>
  handlers
    .handle("feed", ({ urlParams }) => feed(urlParams))
    .handle("run", ({ path }) => Effect.zipRight(permittedRun(path.id), follow(Runs.subscribe(path.id))))
    .handle("tag", ({ path: { id: tag } }) =>
      permit("this tag", ({ tags }) => tags?.includes(tag)).pipe(
        Effect.zipRight(Runs.page({ tag, limit: 1 })),
        Effect.zipRight(follow(Runs.subscribe({ tag })))
      ))
    .handle("batch", ({ path: { id: batch } }) =>
      permit("this batch", ({ batches }) => batches?.includes(batch)).pipe(
        Effect.zipRight(Batch.retrieve(batch)),
        Effect.zipRight(follow(Runs.subscribe({ batch })))
      )))
