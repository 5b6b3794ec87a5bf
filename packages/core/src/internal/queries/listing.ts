/** Lists go newest first. A cursor is the id of the last row seen, so rows that arrive later never shift a page. */
import * as Arr from "effect/Array"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { InvalidOption } from "../../Errors.ts"
import type { Operation, Page as StoragePage } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Filter, Page, PageOptions } from "../../types/Runs.ts"
import { FINAL_STATUSES, LIVE_STATUSES } from "../state/run.ts"
import * as check from "../util/check.ts"
import { type IdKind, isId } from "../util/id.ts"
import { invalidOption } from "../util/refusal.ts"
import { escape } from "../util/text.ts"

export const STATUSES = ["PENDING_VERSION", "DEQUEUED", ...LIVE_STATUSES, ...FINAL_STATUSES] as const

/** Each tag of a filter costs a query for each page. */
const MAX_TAGS = 100

export type ListError = InvalidOption | StorageError

export const limitOf = (options: PageOptions): number => check.integer("limit", options.limit ?? 100, 1, 1000)

export const cursorOf = (kind: IdKind, { cursor }: PageOptions): string | undefined => {
  if (cursor === undefined || isId(kind, cursor)) return cursor
  throw invalidOption("cursor", "the `nextCursor` of an earlier page", cursor)
}

const LARGEST_READ = 1000

/**
 * Reads until `sieve` has let a page of rows through. The query's limit is one more than the page's, which tells whether
 * another page follows.
 */
export const pageOf = Effect.fnUntraced(
  function*<Q extends StoragePage, Row extends { readonly id: string }, A extends { readonly id: string }>(
    query: Q,
    read: (query: Q) => Operation<ReadonlyArray<Row>>,
    sieve: (rows: ReadonlyArray<Row>) => Operation<ReadonlyArray<A>>
  ): Effect.fn.Return<Page<A>, StorageError> {
    const found: Array<A> = []
    let isLast = Object.values(query).some((list) => Array.isArray(list) && list.length === 0)
    for (
      let { before, limit } = query;
      !isLast && found.length < query.limit;
      limit = Math.max(limit, Math.min(limit * 4, LARGEST_READ))
    ) {
      const rows = yield* read({ ...query, before, limit })
      found.push(...yield* sieve(rows))
      isLast = rows.length < limit
      before = rows.at(-1)?.id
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
