import type { Storage } from "perdure"
import type { Dialect } from "../Dialect.ts"
import { join, sql, type Statement } from "../Statement.ts"
import { integer, parse, type Query } from "./query.ts"

/** What to read of a due row in each table. */
const timed = { runs: "r.id, ''", tokens: "r.id, ''", records: "r.id, r.kind", waitpoints: "r.id, r.doc" }

export const due = (dialect: Dialect, now: number, limit: number): Query<Storage.Due> => {
  const earliest = (
    table: string,
    select: string,
    comparison: string,
    count: Statement | string
  ): Statement => sql`SELECT * FROM (SELECT r.due_at, ${select} FROM ${dialect.scan(table, `${table}_by_due`)}
      WHERE r.due_at ${comparison} ${integer(now)} ORDER BY r.due_at LIMIT ${count}) AS arm`
  const arms = Object.entries(timed).flatMap(([table, columns]) => [
    earliest(table, `'${table}', ${columns}`, "<=", integer(limit)),
    earliest(table, "'next', '', ''", ">", "1")
  ])
  return {
    statement: join(arms, " UNION ALL "),
    decode: (rows) => {
      const sorted = rows.toSorted((left, right) => Number(left[0]) - Number(right[0]))
      const from = (source: string) => sorted.filter((row) => row[1] === source)
      const [next] = from("next")
      return {
        runs: from("runs").map((row) => row[2] as string),
        tokens: from("tokens").map((row) => row[2] as string),
        records: from("records").map((row) => ({ kind: row[3] as string, id: row[2] as string })),
        waitpoints: from("waitpoints").map((row) => parse<Storage.WaitpointRow>(row[3])),
        next: next && Number(next[0])
      }
    }
  }
}
