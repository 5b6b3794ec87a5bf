import * as Effect from "effect/Effect"
import type { Storage } from "perdure"
import { type Driver, Statement } from "perdure/sql"

const { sql } = Statement

const ours = ["runs", "tokens", "records", "waitpoints", "entries", "blobs", "tags"]

/**
 * Drops what an application's ANALYZE recorded about our tables. They fill and drain in seconds, and a planner that
 * remembers a table of one row will scan it when it has a million. With no statistics it always uses the indexes.
 */
export const forgetStatistics = (driver: Driver, prefix: string): Storage.Operation<void> =>
  Effect.gen(function*() {
    const read = (statement: Statement.Statement) => driver.read("find", (session) => session.query(statement))
    const about = driver.dialect.oneOf("lower(tbl)", ours.map((name) => prefix.toLowerCase() + name))
    const kept = yield* read(sql`SELECT name FROM sqlite_schema WHERE name IN ('sqlite_stat1', 'sqlite_stat4')`)
    if (kept.length === 0 || (yield* read(sql`SELECT 1 FROM sqlite_stat1 WHERE ${about}`)).length === 0) return
    yield* driver.transact("migration", (session) =>
      Effect.zipRight(
        Effect.forEach(kept, ([table]) => session.query(sql`DELETE FROM ${String(table)} WHERE ${about}`)),
        // This gathers nothing. It is how SQLite is told to load its statistics again.
        session.execute("ANALYZE sqlite_schema")
      ))
  })
