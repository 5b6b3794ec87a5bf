/**
 * The routes that follow something. The server remembers nothing of a client, and one that reconnects has missed nothing:
 * an event about runs holds a whole state, and each connection starts with the current one. A stream resumes by cursor.
 */
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Batch, type Client, Runs, RunStream, Storage } from "perdure"
import { Api } from "../../Api.ts"
import type * as Requests from "../../Requests.ts"
import * as Responses from "../../Responses.ts"
import { permit, permitChannel, permittedRun, shownTo } from "../access.ts"
import { Caller } from "../authentication.ts"
import { END_ID, event, lastEventId, respond, respondUntilEnd } from "../sse.ts"
import { linked, linkedPage, type LinkedRun } from "../successors.ts"
import { named } from "./signals.ts"

const runEvent = event("run", Responses.Run)
const pageEvent = event("page", Responses.RunPage)
const streamEvents = { chunk: event("chunk", Responses.StreamEvent), retract: event("retract", Responses.StreamEvent) }

const follow = (runs: Stream.Stream<Runs.Run, Runs.SubscribeError, Client.Client>) =>
  Effect.flatMap(
    Caller,
    (caller) => respondUntilEnd(runs.pipe(Stream.map(shownTo(caller)), Stream.mapEffect(linked), Stream.map(runEvent)))
  )

/** The next page is read only when the last has been sent, so a slow client costs one page of memory. */
const output = (runId: string, name: string, given: string | undefined) =>
  Effect.gen(function*() {
    const stream = yield* named(RunStream.make, name)
    // `EventSource` reconnects to the address that it was first given, so the header is the newer of the two.
    const after = (yield* lastEventId) ?? given
    const read = stream.read(runId, { after })
    yield* Runs.retrieve(runId)
    // A cursor is checked against the page that it points into, which is there at once.
    if (after !== undefined && after !== END_ID) {
      yield* Effect.timeoutOption(Stream.runHead(Stream.chunks(read)), "1 second")
    }
    return yield* respondUntilEnd(Stream.map(read, (one) => `id: ${one.cursor}\n${streamEvents[one.type](one)}`))
  })

const signatureOf = ({ items, nextCursor }: Runs.Page<LinkedRun>): string =>
  [nextCursor, ...items.map(({ id, revision, status, successorIds }) => `${id} ${revision} ${status} ${successorIds}`)]
    .join()

/** Reads the page again when the storage hints at a change, twice a second at most. Hints can be lost, so it polls too. */
const feed = (query: typeof Requests.RunQuery.Type) =>
  Effect.gen(function*() {
    const changed = yield* Effect.makeLatch()
    yield* (yield* Storage.Storage).listen("feed", (hints) => hints.includes("runs") && changed.unsafeOpen())
    const page = Effect.flatMap(Runs.page(query), linkedPage)
    const next = Effect.sleep("500 millis").pipe(
      Effect.zipRight(Effect.timeoutOption(changed.await, "5 seconds")),
      Effect.zipRight(changed.close),
      Effect.zipRight(page)
    )
    return yield* Stream.make(yield* page).pipe(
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
    .handle(
      "stream",
      ({ path, urlParams }) =>
        Effect.zipRight(permitChannel("stream", path), output(path.id, path.name, urlParams.after))
    )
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
