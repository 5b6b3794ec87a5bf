/**
 * Pages of runs, tokens and records.
 *
 * The index that drives a page is chosen here and not by the planner, whose statistics are always behind on tables
 * that fill and drain in seconds. The other conditions are written so that no index can serve them.
 */
import type { Storage } from "perdure"
import type { Dialect } from "../Dialect.ts"
import { join, param, sql, type Statement } from "../Statement.ts"
import { byText, documents, integer, parse, type Query, singles, successor } from "./query.ts"

/** Conditions on the row `r`, by the column that each is about. */
type Conditions = Readonly<Record<string, Statement | undefined>>

/** A page that is being planned. */
interface Listing {
  readonly dialect: Dialect
  readonly table: string
  readonly page: Storage.Page
  readonly conditions: Conditions
}

/** The columns that two of the indexes of runs have before the id. */
const group = ["status", "queue", "task"] as const

export const runs = (dialect: Dialect, query: Storage.RunQuery): Query<Array<Storage.RunRow>> => {
  const { holder, ids, parentIds, queue, statuses, tag, tagStarts, tasks, updatedSince, version } = query
  const listing: Listing = {
    dialect,
    table: "runs",
    page: query,
    conditions: {
      status: statuses && dialect.oneOf("r.status", statuses),
      task: tasks && dialect.oneOf("r.task", tasks),
      parent_id: parentIds && dialect.oneOf("r.parent_id", parentIds),
      queue: equals("r.queue", queue),
      version: equals("r.version", version),
      holder: equals("r.holder", holder),
      updated_at: updatedSince === undefined ? undefined : sql`r.updated_at >= ${integer(updatedSince)}`,
      tag: tag === undefined || !(ids || parentIds) ? undefined : hasTag(dialect, tag)
    }
  }
  const plan = (): Statement => {
    if (ids) return byIds(listing, ids)
    if (parentIds) return byValues(listing, "runs_by_parent", "parent_id", parentIds)
    if (tag !== undefined) return byTag(listing, tag)
    if (tagStarts?.length) return byTagStarts(listing, tagStarts)
    if (holder !== undefined) return byValues(listing, "runs_by_holder", "holder", [holder])
    if (version !== undefined) return byGroups(listing, "runs_by_version", ["version", ...group], [version])
    if (!statuses && !tasks && queue === undefined) return byPrimaryKey(listing)
    return byGroups(listing, "runs_by_status", group, statuses)
  }
  return inOrder(query, plan())
}

export const tokens = (dialect: Dialect, query: Storage.TokenQuery): Query<Array<Storage.TokenRow>> => {
  const { statuses, tag } = query
  const conditions = { status: statuses && dialect.oneOf("r.status", statuses) }
  const listing: Listing = { dialect, table: "tokens", page: query, conditions }
  if (tag !== undefined) return inOrder(query, byTag(listing, tag))
  return inOrder(query, statuses ? byValues(listing, "tokens_by_status", "status", statuses) : byPrimaryKey(listing))
}

export const records = (dialect: Dialect, kind: string, page: Storage.Page): Query<Array<Storage.RecordRow>> =>
  documents(byPrimaryKey({ dialect, table: "records", page, conditions: { kind: equals("r.kind", kind) } }))

export const counts = (dialect: Dialect, statuses: ReadonlyArray<string>): Query<Array<Storage.StatusCount>> => ({
  statement: sql`SELECT r.queue, r.status, count(*) FROM ${dialect.scan("runs", "runs_by_status")}
    WHERE ${dialect.oneOf("r.status", statuses)} GROUP BY r.status, r.queue`,
  decode: (rows) =>
    rows.map(([queue, status, count]) => ({ queue: queue as string, status: status as string, count: Number(count) }))
})

const byPrimaryKey = (
  { conditions, dialect, page, table }: Listing
): Statement => sql`SELECT r.doc FROM ${dialect.table(table)} AS r
    WHERE ${all([...Object.values(conditions), ...bounds("r.id", page)])} ${firstBy("r.id", page)}`

const byIds = (
  { conditions, dialect, page, table }: Listing,
  ids: ReadonlyArray<string>
): Statement => sql`SELECT r.doc FROM ${dialect.rows([["id", "text"]], singles(ids))}
    ${dialect.lookup({ table, where: all(["r.id = q.id", ...unindexed(conditions)]) })}
    WHERE ${all(bounds("r.id", page))} ${firstBy("r.id", page)}`

const byTag = (
  { conditions, dialect, page, table }: Listing,
  tag: string
): Statement => sql`SELECT r.doc FROM ${dialect.table("tags")} AS q
    ${dialect.lookup({ table, where: all(["r.id = q.id", ...unindexed(conditions)]) })}
    WHERE ${all([equals("q.tag", tag), ...bounds("q.id", page)])} ${firstBy("q.id", page)}`

/** Sorts after every character that a tag can hold. */
const LAST_CHARACTER = "\u{10ffff}"

/** The ids of all the tags in range are sorted, so a start that many runs have is slower than one that few have. */
const byTagStarts = ({ conditions, dialect, page, table }: Listing, starts: ReadonlyArray<string>): Statement => {
  const ranges = dialect.rows(
    [["low", "text"], ["high", "text"]],
    starts.map((start) => [start, start + LAST_CHARACTER])
  )
  const ids = sql`SELECT DISTINCT r.id FROM ${ranges}
    ${dialect.lookup({ table: "tags", where: all(["r.tag >= q.low", "r.tag < q.high", ...bounds("r.id", page)]) })}
    ORDER BY ${ordered("r.id", page)}`
  return sql`SELECT r.doc FROM (${ids}) AS q
    ${dialect.lookup({ table, where: all(["r.id = q.id", ...unindexed(conditions)]) })} ${firstBy("q.id", page)}`
}

/** Through an index on `(column, id)`. */
const byValues = (listing: Listing, index: string, column: string, values: ReadonlyArray<string>): Statement =>
  merge(listing, index, [column], listing.dialect.rows([[column, "text"]], singles(values)))

/**
 * Through an index on `(...columns, id)`, when not all of those columns are given. It hops from each distinct group of
 * their values to the next, within the given values of the first column if there are any, and keeps those that match.
 */
const byGroups = (
  listing: Listing,
  index: string,
  columns: readonly [string, ...Array<string>],
  leading: ReadonlyArray<string> | undefined
): Statement => {
  const { conditions, dialect, table } = listing
  const free = leading ? columns.slice(1) : columns
  const pinned = leading && `r.${columns[0]} = q.${columns[0]}`
  const ofRun = (names: ReadonlyArray<string>): string => names.map((name) => `r.${name}`).join(", ")
  const first = { order: `${ofRun(free)}, r.id ${dialect.listedId}`, limit: "1" }
  // SQLite seeks by a row value only with >=, and only when its parts are expressions and not bare columns.
  const next = free.map((name, at) => sql`q.${name} || ${at === free.length - 1 ? param(successor) : "''"}`)
  const seeds = leading ? dialect.rows([[columns[0], "text"]], singles(leading)) : "(SELECT 1) AS q"
  const groups = sql`(WITH RECURSIVE found (${columns.join(", ")}) AS (
      SELECT ${ofRun(columns)} FROM ${seeds} ${dialect.lookup({ table, index, where: all([pinned]), first })}
      UNION ALL SELECT ${ofRun(columns)} FROM found AS q
      ${dialect.lookup({ table, index, where: all([pinned, sql`(${ofRun(free)}) >= (${join(next, ", ")})`]), first })}
    ) SELECT * FROM found AS r WHERE ${all(free.map((name) => conditions[name]))}) AS q`
  return merge(listing, index, columns, groups)
}

/** Takes a page of ids from each group `q` of an index, and reads only the rows that are first among them all. */
const merge = (listing: Listing, index: string, columns: ReadonlyArray<string>, groups: Statement): Statement => {
  const { conditions, dialect, page, table } = listing
  const id = `r.id ${dialect.listedId}`
  const where = all([
    ...columns.map((name) => `r.${name} = q.${name}`),
    ...bounds(id, page),
    ...unindexed(conditions, columns)
  ])
  const each = dialect.lookup({ table, index, where, first: { order: ordered(id, page), limit: integer(page.limit) } })
  return sql`SELECT r.doc FROM (SELECT r.id FROM ${groups} ${each} ${firstBy("r.id", page)}) AS q
    ${dialect.lookup({ table, where: "r.id = q.id" })}`
}

const equals = (column: string, value: string | undefined): Statement | undefined =>
  value === undefined ? undefined : sql`${column} = ${param(value)}`

/** Not `EXISTS`, which PostgreSQL may answer by hashing every id that has the tag. */
const hasTag = (dialect: Dialect, tag: string): Statement =>
  sql`(SELECT true FROM ${dialect.table("tags")} AS t WHERE t.tag = ${param(tag)} AND t.id = r.id)`

const unindexed = (conditions: Conditions, except: ReadonlyArray<string> = []): Array<Statement> =>
  Object.entries(conditions).flatMap(([column, condition]) =>
    condition && !except.includes(column) ? [sql`coalesce(${condition}, false)`] : []
  )

const all = (conditions: ReadonlyArray<Statement | string | undefined>): Statement => {
  const given = conditions.filter((condition) => condition !== undefined)
  return given.length > 0 ? join(given, " AND ") : sql`true`
}

const bounds = (id: string, { after, before }: Storage.Page): Array<Statement | undefined> => [
  after === undefined ? undefined : sql`${id} > ${param(after)}`,
  before === undefined ? undefined : sql`${id} < ${param(before)}`
]

const ordered = (id: string, page: Storage.Page): string => page.order === "ascending" ? id : `${id} DESC`

const firstBy = (id: string, page: Storage.Page): Statement =>
  sql`ORDER BY ${ordered(id, page)} LIMIT ${integer(page.limit)}`

/** Sorts here, so that the database does not have to sort whole documents. */
const inOrder = <A extends { readonly id: string }>(page: Storage.Page, statement: Statement): Query<Array<A>> => {
  const direction = page.order === "ascending" ? 1 : -1
  return {
    statement,
    decode: (rows) => rows.map(([doc]) => parse<A>(doc)).sort((left, right) => direction * byText(left.id, right.id))
  }
}
