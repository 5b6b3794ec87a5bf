/** Finds the runs that match a filter, newest first. */

import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { NotFound } from "../../Errors.ts"
import type { Operation, RunQuery } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import type { Run, Status } from "../../types/Run.ts"
import type { Filter, Page, PageOptions } from "../../types/Runs.ts"
import { definitionOf } from "../definitions/definition.ts"
import { backfillAll } from "../engine/backfill.ts"
import { Engine } from "../engine/engine.ts"
import { servedAmong } from "../engine/presence.ts"
import { parseLane } from "../state/lane.ts"
import { recordKey, type RecordOf } from "../state/records.ts"
import { isBad, type RunState } from "../state/run.ts"
import { isFoundBy, tagStartsFor } from "../state/search.ts"
import { nextTurnOfEventLoop } from "../util/background.ts"
import * as check from "../util/check.ts"
import { idFloor, isId } from "../util/id.ts"
import { checked, invalidOption, notFound } from "../util/refusal.ts"
import { patternOf } from "./errors.ts"
import { cursorOf, findTagged, limitOf, type ListError, pageOf, STATUSES, tagsIn } from "./listing.ts"
import { checkedId, idOf, type Reference } from "./results.ts"
import { successorsOf } from "./successors.ts"
import { errorSummaryOf, viewsOf } from "./view.ts"
const MAX_IDS = 1000

export const getBatch = (engine: Engine, batch: Reference): Effect.Effect<RecordOf<"batch">, NotFound | StorageError> =>
  Effect.gen(function*() {
    const id = yield* checkedId("batch", batch)
    return (yield* engine.record(recordKey("batch", id))) ?? (yield* notFound("batch", id))
  })

export const statusesOf = ({ status }: Filter): ReadonlyArray<Status> | undefined =>
  check.optional(status, (given) => Arr.ensure(given).map((one) => check.oneOf("status", one, STATUSES)))

/** The ids of a filter's tasks. From now on the client knows the schemas of those that were given whole. */
export const tasksIn = (engine: Engine, { task }: Pick<Filter, "task">): Array<string> | undefined =>
  check.optional(task, (tasks) =>
    Arr.dedupe(
      Arr.ensure(tasks).map((task) => {
        if (typeof task === "object") engine.tasks.add(definitionOf(task))
        return check.name("task", idOf(task))
      })
    ))

const queryOf = (engine: Engine, filter: Filter, page: PageOptions): RunQuery => {
  const floor = (option: "from" | "to"): string | undefined =>
    check.optional(filter[option], (date) => idFloor("run", check.time(option, date)))
  const stored = statusesOf(filter)?.map((status) => status === "PENDING_VERSION" ? "QUEUED" : status)
  return {
    order: "descending",
    limit: limitOf(page) + 1,
    after: floor("from"),
    before: [cursorOf("run", page), floor("to")].filter((bound) => bound !== undefined).sort()[0],
    statuses: stored && Arr.dedupe(stored),
    tasks: tasksIn(engine, filter),
    parentIds: check.optional(filter.parent, (parent) => [check.name("parent", idOf(parent))]),
    queue: check.optional(filter.queue, (queue) => check.name("queue", typeof queue === "string" ? queue : queue.name)),
    version: check.optional(filter.version, (version) => check.name("version", version))
  }
}

/** QUEUED and PENDING_VERSION are stored alike. Asking for just one of them narrows the tasks, by way of the lanes. */
const narrow = Effect.fnUntraced(function*(
  engine: Engine,
  query: RunQuery,
  statuses: ReadonlyArray<Status>
): Effect.fn.Return<RunQuery, StorageError> {
  if (statuses.includes("QUEUED") === statuses.includes("PENDING_VERSION")) return query
  const lanes = (yield* engine.reader.lanes()).map(({ lane }) => parseLane(lane))
  const isServed = yield* servedAmong(engine, lanes)
  const wanted = lanes.filter((lane) => isServed(lane) === statuses.includes("QUEUED")).map(({ task }) => task)
  if (wanted.length === 0) return { ...query, statuses: query.statuses!.filter((status) => status !== "QUEUED") }
  if (statuses.length > 1 || wanted.length === lanes.length) return query
  return { ...query, tasks: Arr.dedupe(wanted).filter((task) => query.tasks?.includes(task) ?? true) }
})

/** Applies the conditions that a storage knows nothing of. */
const sieveFor = (
  engine: Engine,
  filter: Filter
): (rows: ReadonlyArray<RunState>) => Operation<ReadonlyArray<RunState>> => {
  const { isRepaired, search } = filter
  const statuses = statusesOf(filter)
  const patterns = check.optional(filter.error, (error) => [check.key("error", error, 1000), patternOf(error)])
  check.flag("isRepaired", isRepaired)
  return Effect.fnUntraced(function*(all) {
    const isServed = yield* servedAmong(engine, statuses ? all.filter(({ status }) => status === "QUEUED") : [])
    const repaired = yield* successorsOf(engine, isRepaired === undefined ? [] : all.map(({ id }) => id))
    const rows = all.filter((run) =>
      (statuses?.includes(run.status === "QUEUED" && !isServed(run) ? "PENDING_VERSION" : run.status) ?? true) &&
      (isRepaired === undefined || isRepaired === (repaired.get(run.id)?.[0] !== undefined)) &&
      // A run that was canceled on purpose is no part of an outage.
      (patterns === undefined || statuses !== undefined || isBad(run.status)) &&
      (search === undefined || isFoundBy(search, run))
    )
    return patterns === undefined ? rows : yield* Effect.filter(
      rows,
      (run) =>
        Effect.map(
          errorSummaryOf(engine, run),
          (summary) => summary !== undefined && patterns.includes(patternOf(summary))
        )
    )
  })
}

const idsIn = Effect.fnUntraced(function*(engine: Engine, { ids, batch }: Filter) {
  if (ids !== undefined && (!Array.isArray(ids) || ids.length > MAX_IDS)) {
    return yield* invalidOption("ids", `an array of at most ${MAX_IDS} ids`, ids)
  }
  const given = ids && Arr.dedupe(ids as ReadonlyArray<unknown>).filter((id) => isId("run", id))
  if (batch === undefined) return given
  const members = new Set(
    (yield* Effect.catchTag(getBatch(engine, batch), "NotFound", () => Effect.succeed(undefined)))?.runIds
  )
  return given?.filter((id) => members.has(id)) ?? [...members]
})

export const pageOfRows = Effect.fnUntraced(
  function*(engine: Engine, filter: Filter, page: PageOptions): Effect.fn.Return<Page<RunState>, ListError> {
    let query = yield* checked(() => queryOf(engine, filter, page))
    const [tags, sieve] = yield* checked(() => [tagsIn(filter), sieveFor(engine, filter)] as const)
    const text = yield* checked(() => check.optional(filter.search, (search) => check.key("search", search)))
    const statuses = statusesOf(filter)
    if (statuses) query = yield* narrow(engine, query, statuses)
    if (filter.isRepaired !== undefined || text !== undefined) yield* backfillAll(engine)
    query = { ...query, ids: yield* idsIn(engine, filter), tagStarts: check.optional(text, tagStartsFor) }
    const read = (query: RunQuery): Operation<ReadonlyArray<RunState>> =>
      findTagged(query, tags, engine.reader.findRuns) as Operation<ReadonlyArray<RunState>>
    return yield* pageOf(query, read, sieve)
  }
)

export const pageOfRuns = (engine: Engine, filter: Filter, page: PageOptions): Effect.Effect<Page<Run>, ListError> =>
  Effect.flatMap(
    pageOfRows(engine, filter, page),
    ({ items, nextCursor }) => Effect.map(viewsOf(engine, items, { whole: false }), (items) => ({ items, nextCursor }))
  )

/** Goes through the newest `upTo` matching runs, `size` at a time. Runs that arrive meanwhile are not among them. */
export const scanRuns = <E>(
  engine: Engine,
  filter: Filter,
  { size, upTo = Infinity }: { readonly size: number; readonly upTo?: number | undefined },
  visit: (runs: ReadonlyArray<RunState>) => Effect.Effect<void, E>
): Effect.Effect<void, E | ListError> =>
  Effect.gen(function*() {
    if (upTo !== Infinity) yield* checked(() => check.integer("upTo", upTo, 1))
    let cursor: string | undefined
    for (let left = upTo; left > 0; left -= size) {
      const page: Page<RunState> = yield* pageOfRows(engine, filter, { cursor, limit: Math.min(size, left) })
      yield* visit(page.items)
      if ((cursor = page.nextCursor) === undefined) return
      yield* nextTurnOfEventLoop
    }
  })
