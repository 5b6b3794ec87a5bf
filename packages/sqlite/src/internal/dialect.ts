import { type Dialect, Statement, type Write } from "perdure/sql"

const { param, sql } = Statement

/**
 * Rows to a statement. Bound `VALUES` update a run in half the time that `json_each` takes, which has to unescape each
 * document, and a few fixed sizes keep the prepared statements few.
 */
const chunkSizes = [64, 16, 4, 1]

/** The prefix has been checked to need no escaping. */
export const makeDialect = (prefix: string): Dialect => {
  const named = (name: string): string => `"${prefix}${name}"`
  const scan = (table: string, index: string | undefined): string =>
    `${named(table)} AS r${index ? ` INDEXED BY ${named(index)}` : ""}`
  const rows: Dialect["rows"] = (columns, values) => {
    const [select, json] = columns.length === 1
      ? [`value AS ${columns[0]![0]}`, values.map((row) => row[0])]
      : [columns.map(([name], at) => `value ->> ${at} AS ${name}`).join(", "), values]
    return sql`(SELECT ${select} FROM json_each(${param(JSON.stringify(json))})) AS q`
  }
  return {
    table: named,
    index: named,
    types: { text: "TEXT", integer: "INTEGER", document: "TEXT" },
    tableOptions: (usage) => usage === "keysOnly" ? "STRICT, WITHOUT ROWID" : "STRICT",
    listedId: "",
    existingTables: sql`SELECT lower(substr(name, ${String(prefix.length + 1)})) FROM sqlite_schema
      WHERE type IN ('table', 'view') AND lower(substr(name, 1, ${String(prefix.length)})) = lower(${param(prefix)})`,
    scan,
    rows,
    oneOf: (column, values) => sql`${column} IN (SELECT value FROM json_each(${param(JSON.stringify(values))}))`,
    // CROSS JOIN fixes the order of the loops. There is no LATERAL, but a subquery in ON can see the row on the left.
    lookup: ({ first, index, table, where }) =>
      first
        ? sql`CROSS JOIN ${named(table)} AS r ON r.rowid ${first.limit === "1" ? "=" : "IN"}
          (SELECT r.rowid FROM ${scan(table, index)} WHERE ${where} ORDER BY ${first.order} LIMIT ${first.limit})`
        : sql`CROSS JOIN ${scan(table, index)} ON ${where}`,
    limitsByRow: false,
    write: (writes) =>
      writes.flatMap((write) =>
        write.action === "delete"
          ? sql`DELETE FROM ${named(write.table)}
            WHERE (${names(write.key).join(", ")}) IN (SELECT * FROM ${rows(write.key, write.rows)})`
          : inChunks(write, (values) => change(named(write.table), write, values))
      )
  }
}

const names = (columns: Write["columns"]): Array<string> => columns.map(([name]) => name)

/** `OR FAIL` spares SQLite a journal for each statement. A failure rolls back the whole transaction anyway. */
const change = (table: string, write: Write, values: string): string => {
  const [key, columns] = [names(write.key), names(write.columns)]
  if (write.action === "update") {
    const pairs = [...key, ...columns].map((name, at) => `${name} = v.column${at + 1}`)
    return `UPDATE OR FAIL ${table} SET ${pairs.slice(key.length).join(", ")}
      FROM (VALUES ${values}) AS v WHERE ${pairs.slice(0, key.length).join(" AND ")}`
  }
  const insert = `INSERT OR FAIL INTO ${table} (${[...key, ...columns].join(", ")}) VALUES ${values}`
  if (write.action === "insert") return insert
  if (write.action === "add") return `${insert} ON CONFLICT DO NOTHING`
  return `${insert} ON CONFLICT DO UPDATE SET ${columns.map((name) => `${name} = excluded.${name}`).join(", ")}`
}

const inChunks = ({ columns, key, rows }: Write, text: (values: string) => string): Array<Statement.Statement> => {
  const tuple = `(?${",?".repeat(key.length + columns.length - 1)})`
  const statements: Array<Statement.Statement> = []
  let at = 0
  for (const size of chunkSizes) {
    if (rows.length - at < size) continue
    const statement = text(tuple + `,${tuple}`.repeat(size - 1))
    while (rows.length - at >= size) {
      const params: Array<unknown> = []
      for (const end = at + size; at < end; at++) params.push(...rows[at]!)
      statements.push({ text: statement, params })
    }
  }
  return statements
}
