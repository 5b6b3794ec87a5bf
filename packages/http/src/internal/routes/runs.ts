/** Reading and managing runs. */
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as Effect from "effect/Effect"
import { Batch, Runs } from "perdure"
import { Api } from "../../Api.ts"
import { NotFound } from "../../ApiError.ts"
import * as Holds from "../../Holds.ts"
import * as Requests from "../../Requests.ts"
import type * as Responses from "../../Responses.ts"
import * as Value from "../../Value.ts"
import { permit, permittedRun, shownTo } from "../access.ts"
import { Caller } from "../authentication.ts"
import { bodyOf } from "../body.ts"
import { journalOf } from "../journal.ts"
import { linked, linkedPage } from "../successors.ts"
import { onAll } from "./repair.ts"
import { withAccess } from "./tasks.ts"

const MAX_LISTED_VALUE = 2048

/** A journal can have thousands of items, each with megabytes. A stack does not count, or few errors would be listed. */
const abridged = (item: Runs.JournalItem): typeof Responses.JournalItem.Type => {
  const size = JSON.stringify(Value.encode(item.output ?? item.error, { stacks: false })).length
  return size > MAX_LISTED_VALUE
    ? { ...item, output: undefined, error: undefined, isOmitted: true }
    : { ...item, isOmitted: false }
}

export const runs = HttpApiBuilder.group(Api, "runs", (handlers) =>
  handlers
    .handle("list", ({ urlParams }) =>
      Effect.gen(function*() {
        const wanted = [urlParams.tag ?? []].flat()
        // A run is listed if it has any of the tags, so the token must name them all.
        yield* permit(
          "this list. Filter it by a tag or a batch that the token names",
          ({ batches, tags }) =>
            (wanted.length > 0 && wanted.every((tag) => tags?.includes(tag))) ||
            batches?.some((id) => id === urlParams.batch)
        )
        const { items, nextCursor } = yield* Runs.page(urlParams)
        return yield* linkedPage({ items: items.map(shownTo(yield* Caller)), nextCursor })
      }))
    .handle(
      "count",
      ({ urlParams: { upTo, ...filter } }) => Effect.map(Runs.count(filter, { upTo }), (count) => ({ count }))
    )
    .handle(
      "failures",
      ({ urlParams: { upTo, ...filter } }) => Effect.map(Runs.failures(filter, { upTo }), (items) => ({ items }))
    )
    .handleRaw("cancelAll", () => onAll(Runs.cancelAll))
    .handleRaw("replayAll", () => onAll(Runs.replayAll))
    .handleRaw("continueAll", () => onAll(Runs.continueAll))
    .handle(
      "retrieve",
      ({ path }) => Effect.flatMap(Effect.zipWith(permittedRun(path.id), Caller, (run, to) => shownTo(to)(run)), linked)
    )
    .handle(
      "batch",
      ({ path }) =>
        Effect.zipRight(permit("this batch", ({ batches }) => batches?.includes(path.id)), Batch.retrieve(path.id))
    )
    .handle("journal", ({ path }) => Effect.map(journalOf(path.id), (items) => ({ items: items.map(abridged) })))
    .handle("journalItem", ({ path: { id, index } }) =>
      Effect.gen(function*() {
        const journal = yield* journalOf(id)
        const item = journal[index]
        if (item) return { ...item, isOmitted: false }
        const message = `The journal has no item ${index}. It has ${journal.length}, numbered from 0.`
        return yield* new NotFound({ kind: "step", id: String(index), message })
      }))
    .handle("logs", ({ path }) => Effect.map(Runs.logs(path.id), (items) => ({ items })))
    .handle("holds", ({ path }) => Effect.map(Holds.list(path.id), (items) => ({ items })))
    .handle(
      "cancel",
      ({ path }) => Effect.flatMap(Effect.zipRight(Runs.cancel(path.id), Runs.retrieve(path.id)), linked)
    )
    .handleRaw("replay", ({ path }) =>
      Effect.gen(function*() {
        const { options, ...edit } = yield* bodyOf(Requests.Trigger)
        return yield* withAccess(yield* Runs.replay(path.id, { ...options, ...edit }))
      }))
    .handleRaw("continue", ({ path }) =>
      Effect.gen(function*() {
        const { from, options } = yield* bodyOf(Requests.Continue)
        return yield* withAccess(yield* Runs.continue(path.id, { ...options, from }))
      }))
    .handleRaw("settle", ({ path }) =>
      Effect.gen(function*() {
        yield* Runs.settle(path.id, (yield* bodyOf(Requests.Settle)).as)
        return yield* linked(yield* Runs.retrieve(path.id))
      }))
    .handleRaw("reschedule", ({ path }) =>
      Effect.gen(function*() {
        yield* Runs.reschedule(path.id, (yield* bodyOf(Requests.Reschedule)).delay)
        return yield* linked(yield* Runs.retrieve(path.id))
      })))
