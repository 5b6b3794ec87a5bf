import { type Column, type Dialect, Statement, type Value, type Write } from "perdure/sql"
import { arrayOf } from "./arrays.ts"
import { STALE } from "./errors.ts"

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
  autovacuum_vacuum_insert_scale_factor = 0.02, vacuum_index_cleanup = on, vacuum_truncate = false)`

export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`

const names = (fields: Write["fields"]): Array<string> => fields.map(({ name }) => name)

/** `values` has one list for each column. */
const unnest = (
  columns: ReadonlyArray<Column>,
  values: ReadonlyArray<ReadonlyArray<Value>>
): Statement.Statement => sql`unnest(${join(columns.map(([, type], at) => arrayOf(type, values[at]!)), ", ")})
    AS q (${columns.map(([name]) => name).join(", ")})`

const rows: Dialect["rows"] = (columns, values) =>
  unnest(columns, columns.map((_, at) => values.map((row) => row[at]!)))

export const makeDialect = (schema: string): Dialect => {
  const table = (name: string): string => `${quote(schema)}.${name}`
  return {
    table,
    index: (name) => name,
    refuseInserts: ({ name, table: on, condition, message }) => [
      `CREATE OR REPLACE FUNCTION ${table(name)}() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN RAISE check_violation USING MESSAGE = ''${message}''; END'`,
      `CREATE TRIGGER ${name} AFTER INSERT ON ${table(on)} FOR EACH ROW WHEN (${condition})
      EXECUTE FUNCTION ${table(name)}()`
    ],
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
    comparesDocuments: true,
    exclude: (wanted) => sql`SELECT pg_advisory_xact_lock(hashtextextended(q.name, 0))
        FROM ${rows([["name", "text"]], wanted.map((name) => [`perdure ${quote(schema)} ${name}`]))}`,
    // SQL has no way to raise an error but to make one.
    insist: (condition) => sql`SELECT CAST(CASE WHEN ${condition} THEN '1' ELSE '${STALE}'::text END AS integer)`,
    *write(writes) {
      for (const batch of pack(writes)) {
        const parts = batch.map((part, at) => sql`w${String(at)} AS (${change(table(part.write.table), part)})`)
        yield sql`WITH ${join(parts, ", ")} SELECT`
      }
    }
  }
}

/** Some rows of a write, as one list of values for each of its key columns and other fields. */
interface Part {
  readonly write: Write
  readonly values: ReadonlyArray<Array<Value>>
}

const change = (table: string, { values, write }: Part): Statement.Statement => {
  const [key, columns] = [names(write.key), names(write.fields)]
  const source = unnest([...write.key, ...write.fields].map(({ name, type }) => [name, type]), values)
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
function* pack(writes: ReadonlyArray<Write>): Iterable<Array<Part>> {
  let batch: Array<Part> = []
  let size = 0
  for (const write of writes) {
    const fields = [...write.key, ...write.fields]
    for (const row of write.rows) {
      if (batch.at(-1)?.write !== write) batch.push({ write, values: fields.map(() => []) })
      size += append(batch.at(-1)!, fields, row)
      if (size < charactersPerStatement) continue
      yield batch
      batch = []
      size = 0
    }
  }
  if (batch.length > 0) yield batch
}

/** Adds a row to a part, and says how many characters that was. */
const append = ({ values }: Part, fields: Write["fields"], row: unknown): number => {
  let size = 0
  for (let at = 0; at < fields.length; at++) {
    const value = fields[at]!.of(row) ?? null
    values[at]!.push(value)
    if (typeof value === "string") size += value.length
  }
  return size
}
