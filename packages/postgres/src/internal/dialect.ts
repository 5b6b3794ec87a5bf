import { type Dialect, Statement, type Write } from "perdure/sql"
import { arrayOf } from "./arrays.ts"

const { join, param, sql } = Statement

/** A message to the server must stay under 1 GB, and a batch of large payloads need not. */
const charactersPerStatement = 32_000_000

const locks = { wait: "FOR UPDATE", fail: "FOR UPDATE NOWAIT", skip: "FOR UPDATE SKIP LOCKED" }

/**
 * Free space lets a step update its run in place, touching no index. Vacuum comes early and always cleans the indexes,
 * because a claim walks over the entries of all the runs that were claimed since the last one. It does not truncate,
 * which would lock the table.
 */
const churning = `WITH (fillfactor = 70, autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 1000,
  vacuum_index_cleanup = on, vacuum_truncate = false)`

export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`

const names = (columns: Write["columns"]): Array<string> => columns.map(([name]) => name)

const rows: Dialect["rows"] = (columns, values) => {
  const arrays = columns.map(([, type], at) => arrayOf(type, values.map((row) => row[at]!)))
  return sql`unnest(${join(arrays, ", ")}) AS q (${names(columns).join(", ")})`
}

export const makeDialect = (schema: string): Dialect => {
  const table = (name: string): string => `${quote(schema)}.${name}`
  return {
    table,
    index: (name) => name,
    types: { text: 'text COLLATE "C"', integer: "bigint", document: "text" },
    tableOptions: (usage) => usage === "churning" ? churning : "",
    // POSIX sorts as C does, but the planner does not know that. So it can neither answer a listing by filtering the
    // primary key nor look for an id by walking some other index, both of which stale statistics would have it do.
    listedId: 'COLLATE "POSIX"',
    existingTables: sql`SELECT c.relname::text FROM pg_catalog.pg_class c
      JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace WHERE n.nspname = ${param(schema)}`,
    scan: (name) => `${table(name)} AS r`,
    rows,
    oneOf: (column, values) => sql`${column} = ANY (${arrayOf("text", values)})`,
    // OFFSET keeps the planner from turning the lookups into a join of its own choosing.
    lookup: (
      { first, lock, table: name, where }
    ) => sql`CROSS JOIN LATERAL (SELECT * FROM ${table(name)} AS r WHERE ${where}
        ${first ? sql`ORDER BY ${first.order} LIMIT ${first.limit}` : "OFFSET 0"} ${lock ? locks[lock] : ""}) AS r`,
    limitsByRow: true,
    exclude: (wanted) => sql`SELECT pg_advisory_xact_lock(hashtextextended(q.name, 0))
        FROM ${rows([["name", "text"]], wanted.map((name) => [`perdure ${quote(schema)} ${name}`]))}`,
    write: (writes) =>
      pack(writes).map((batch) => {
        const parts = batch.map((write, at) => sql`w${String(at)} AS (${change(table(write.table), write)})`)
        return sql`WITH ${join(parts, ", ")} SELECT`
      })
  }
}

const change = (table: string, write: Write): Statement.Statement => {
  const [key, columns] = [names(write.key), names(write.columns)]
  const source = rows([...write.key, ...write.columns], write.rows)
  const insert = sql`INSERT INTO ${table} (${[...key, ...columns].join(", ")}) SELECT * FROM ${source}`
  const assign = (from: string): string => columns.map((name) => `${name} = ${from}.${name}`).join(", ")
  // With a plain "=" the planner could walk a table that it takes to be tiny. This way it can only probe the key.
  const matches = key.map((name, at) => at === 0 ? `t.${name} = ANY (ARRAY[q.${name}])` : `t.${name} = q.${name}`)
  switch (write.action) {
    case "insert":
      return insert
    case "add":
      return sql`${insert} ON CONFLICT DO NOTHING`
    case "put":
      return sql`${insert} ON CONFLICT (${key.join(", ")}) DO UPDATE SET ${assign("excluded")}`
    case "update":
      return sql`UPDATE ${table} AS t SET ${assign("q")} FROM ${source} WHERE ${matches.join(" AND ")}`
    case "delete":
      return sql`DELETE FROM ${table} AS t USING ${source} WHERE ${matches.join(" AND ")}`
  }
}

/** Puts writes together in as few statements as their size allows, which is nearly always one. */
const pack = (writes: ReadonlyArray<Write>): Array<Array<Write>> => {
  const batches: Array<Array<Write>> = writes.length > 0 ? [[]] : []
  let size = 0
  for (const write of writes) {
    let start = 0
    write.rows.forEach((row, at) => {
      if (size > charactersPerStatement) {
        if (at > start) batches.at(-1)!.push({ ...write, rows: write.rows.slice(start, at) })
        batches.push([])
        start = at
        size = 0
      }
      for (const value of row) if (typeof value === "string") size += value.length
    })
    batches.at(-1)!.push({ ...write, rows: write.rows.slice(start) })
  }
  return batches
}
