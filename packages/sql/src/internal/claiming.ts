/** The reads behind a claim. Each hops through an index, so that its cost does not depend on the backlog. */
import type { Storage } from "perdure"
import type { Dialect } from "../Dialect.ts"
import { sql, type Statement } from "../Statement.ts"
import { byText, clamp, documents, integer, type Query, successor } from "./query.ts"

const inLanes = { table: "runs", index: "runs_by_lane" }

/**
 * Hops backwards. A lane's last run has its greatest key, and the hop avoids the
 * lane's head, where PostgreSQL keeps the entries of claimed runs until the next vacuum.
 */
export const lanes = (dialect: Dialect): Query<Array<Storage.Lane>> => {
  const last = (where: string): Statement =>
    dialect.lookup({ ...inLanes, where, first: { order: "r.lane DESC, r.key DESC", limit: "1" } })
  return {
    statement: sql`WITH RECURSIVE found (lane, key) AS (
        SELECT r.lane, r.key FROM (SELECT 1) AS q ${last("r.lane IS NOT NULL")}
        UNION ALL SELECT r.lane, r.key FROM found AS q ${last("r.lane < q.lane")}
      ) SELECT lane, key FROM found`,
    decode: (rows) => rows.map(([lane, key]) => ({ lane: lane as string, lastKey: key as string }))
  }
}

export const keys = (dialect: Dialect, queries: ReadonlyArray<Storage.KeyQuery>): Query<Array<Array<string>>> => {
  const next = (where: string): Statement =>
    dialect.lookup({ ...inLanes, where: `r.lane = q.lane AND ${where}`, first: { order: "r.key", limit: "1" } })
  const starts = dialect.rows(
    [["n", "integer"], ["lane", "text"], ["start", "text"], ["wanted", "integer"]],
    queries.map(({ after, lane, limit }, n) => [n, lane, after === undefined ? "" : after + successor, clamp(limit)])
  )
  return {
    statement: queries.length === 0 ? undefined : sql`WITH RECURSIVE found (n, lane, key, wanted) AS (
        SELECT q.n, r.lane, r.key, q.wanted - 1 FROM ${starts} ${next("r.key >= q.start")} WHERE q.wanted > 0
        UNION ALL SELECT q.n, r.lane, r.key, q.wanted - 1 FROM found AS q ${next("r.key > q.key")} WHERE q.wanted > 0
      ) SELECT n, key FROM found`,
    decode: (rows) => {
      const lists = queries.map((): Array<string> => [])
      for (const [n, key] of rows) lists[Number(n)]!.push(key as string)
      return lists.map((list) => list.sort(byText))
    }
  }
}

/** One read where the dialect allows it, or else one for each distinct limit. */
export const heads = (
  dialect: Dialect,
  queries: ReadonlyArray<Storage.HeadQuery>
): Array<Query<Array<Storage.RunRow>>> => {
  const read = (group: ReadonlyArray<Storage.HeadQuery>, limit: Statement | string): Query<Array<Storage.RunRow>> => {
    const wanted = dialect.rows(
      [["lane", "text"], ["key", "text"], ["wanted", "integer"]],
      group.map((query) => [query.lane, query.key, clamp(query.limit)])
    )
    const first = { order: `r.rank, r.id ${dialect.listedId}`, limit }
    const found = dialect.lookup({ ...inLanes, where: "r.lane = q.lane AND r.key = q.key", first, lock: "skip" })
    return documents(sql`SELECT r.doc FROM ${wanted} ${found}`)
  }
  const open = queries.filter((query) => query.limit > 0)
  if (dialect.limitsByRow) return open.length > 0 ? [read(open, "q.wanted")] : []
  return [...new Set(open.map((query) => query.limit))].map((limit) =>
    read(open.filter((query) => query.limit === limit), integer(limit))
  )
}

export const slots = (dialect: Dialect): Query<Array<Storage.SlotCount>> => ({
  statement: sql`SELECT r.queue, r.key, r.holder, count(*) FROM ${dialect.scan("runs", "runs_by_holder")}
    WHERE r.holder IS NOT NULL GROUP BY r.holder, r.queue, r.key`,
  decode: (rows) =>
    rows.map(([queue, key, holder, count]) => ({
      queue: queue as string,
      key: key as string,
      holder: holder as string,
      count: Number(count)
    }))
})
