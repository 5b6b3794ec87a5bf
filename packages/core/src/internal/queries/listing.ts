/** Lists runs newest first. A cursor is the id of the last run seen, so runs that arrive later never shift a page. */
import * as Arr from "effect/Array"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { InvalidOption, NotFound } from "../../Errors.ts"
import type { Operation, Page as StoragePage, RunQuery } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Run, Status } from "../../types/Run.ts"
import type { Filter, Page, PageOptions } from "../../types/Runs.ts"
import { definitionOf } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import { servedAmong } from "../engine/presence.ts"
import { parseLane } from "../state/lane.ts"
import { recordKey, type RecordOf } from "../state/records.ts"
import { FINAL_STATUSES, LIVE_STATUSES, type RunState } from "../state/run.ts"
import * as check from "../util/check.ts"
import { idFloor, type IdKind, isId } from "../util/id.ts"
import { checked, invalidOption, notFound } from "../util/refusal.ts"
import { escape } from "../util/text.ts"
import { checkedId, idOf, type Reference } from "./results.ts"
import { viewsOf } from "./view.ts"

export const STATUSES = ["PENDING_VERSION", "DEQUEUED", ...LIVE_STATUSES, ...FINAL_STATUSES] as const

/** Each tag of a filter costs a query for each page. */
const MAX_TAGS = 100

export type ListError = InvalidOption | StorageError

export const limitOf = (options: PageOptions): number => check.integer("limit", options.limit ?? 100, 1, 1000)

export const cursorOf = (kind: IdKind, { cursor }: PageOptions): string | undefined => {
  if (cursor === undefined || isId(kind, cursor)) return cursor
  throw invalidOption("cursor", "the `nextCursor` of an earlier page", cursor)
}

/**
 * Reads until it has a page of items that are shown with one of `statuses`. The query's limit is one more than the
 * page's, which tells whether another page follows.
 */
export const pageOf = Effect.fnUntraced(
  function*<Q extends StoragePage, A extends { readonly id: string; readonly status: string }>(
    query: Q,
    read: (query: Q) => Operation<ReadonlyArray<A>>,
    statuses: ReadonlyArray<string> | undefined
  ): Effect.fn.Return<Page<A>, StorageError> {
    const found: Array<A> = []
    let isLast = Object.values(query).some((list) => Array.isArray(list) && list.length === 0)
    for (let { before } = query; !isLast && found.length < query.limit;) {
      const items = yield* read({ ...query, before })
      found.push(...items.filter(({ status }) => statuses?.includes(status) ?? true))
      isLast = items.length < query.limit
      before = items.at(-1)?.id
    }
    const items = found.slice(0, query.limit - 1)
    return { items, nextCursor: found.length > items.length ? items.at(-1)!.id : undefined }
  }
)

/** A filter's tags as they are stored. */
export const tagsIn = ({ tag }: Pick<Filter, "tag">): Array<string> | undefined =>
  check.optional(tag, (given) => {
    const tags = [...new Set(Arr.ensure(given))]
    if (tags.length > MAX_TAGS) throw invalidOption("tag", `at most ${MAX_TAGS} tags`, given)
    return tags.map((tag) => escape(check.key("tag", tag, 64)))
  })

/** A page of the rows that have any of `tags`, newest first. A storage finds by one tag, so this merges a page of each. */
export const findTagged = <Q extends StoragePage, Row extends { readonly id: string }>(
  query: Q,
  tags: ReadonlyArray<string> | undefined,
  find: (query: Q) => Operation<ReadonlyArray<Row>>
): Operation<ReadonlyArray<Row>> =>
  tags === undefined ? find(query) : Effect.map(Effect.forEach(tags, (tag) => find({ ...query, tag })), (pages) => {
    const rows = new Map(pages.flat().map((row) => [row.id, row]))
    return [...rows.values()].sort((left, right) => left.id < right.id ? 1 : -1).slice(0, query.limit)
  })

export const streamOf = <A, E, R>(
  page: (options: PageOptions) => Effect.Effect<Page<A>, E, R>
): Stream.Stream<A, E, R> =>
  Stream.paginateChunkEffect(undefined as string | undefined, (cursor) =>
    Effect.map(
      page({ cursor, limit: 200 }),
      ({ items, nextCursor }) => [Chunk.unsafeFromArray(items), Option.fromNullable(nextCursor)] as const
    ))

export const getBatch = (engine: Engine, batch: Reference): Effect.Effect<RecordOf<"batch">, NotFound | StorageError> =>
  Effect.gen(function*() {
    const id = yield* checkedId("batch", batch)
    return (yield* engine.record(recordKey("batch", id))) ?? (yield* notFound("batch", id))
  })

const statusesOf = ({ status }: Filter): ReadonlyArray<Status> | undefined =>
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

export const pageOfRuns = Effect.fnUntraced(
  function*(engine: Engine, filter: Filter, page: PageOptions): Effect.fn.Return<Page<Run>, ListError> {
    let query = yield* checked(() => queryOf(engine, filter, page))
    const tags = yield* checked(() => tagsIn(filter))
    const statuses = statusesOf(filter)
    if (statuses) query = yield* narrow(engine, query, statuses)
    if (filter.batch !== undefined) {
      const batch = yield* Effect.catchTag(getBatch(engine, filter.batch), "NotFound", () => Effect.succeed(undefined))
      query = { ...query, ids: [...new Set(batch?.runIds)] }
    }
    const read = (query: RunQuery): Operation<Array<Run>> =>
      Effect.flatMap(
        findTagged(query, tags, engine.reader.findRuns),
        (rows) => viewsOf(engine, rows as ReadonlyArray<RunState>, { whole: false })
      )
    return yield* pageOf(query, read, statuses)
  }
)
