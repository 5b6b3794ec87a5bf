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
  // Naming the index keeps claims and writes on it, should the application run ANALYZE while the tables are small.
  const indexed = (table: string, index?: string): string =>
    `INDEXED BY ${index ? named(index) : `"sqlite_autoindex_${prefix}${table}_1"`}`
  const scan = (table: string, index?: string): string => `${named(table)} AS r ${indexed(table, index)}`
  const rows: Dialect["rows"] = (columns, values) => {
    const [select, json] = columns.length === 1
      ? [`value AS ${columns[0]![0]}`, values.map((row) => row[0])]
      : [columns.map(([name], at) => `value ->> ${at} AS ${name}`).join(", "), values]
    return sql`(SELECT ${select} FROM json_each(${param(JSON.stringify(json))})) AS q`
  }
  return {
    table: named,
    index: named,
    refuseInserts: ({ name, table, condition, message }) => [
      `CREATE TRIGGER ${named(name)} AFTER INSERT ON ${named(table)} WHEN ${condition}
      BEGIN SELECT RAISE(ABORT, '${message}'); END`
    ],
    types: { text: "TEXT", integer: "INTEGER", document: "TEXT" },
    tableOptions: (usage) => usage === "keysOnly" ? "STRICT, WITHOUT ROWID" : "STRICT",
    listedId: "",
    existingTables: sql`SELECT lower(substr(name, ${String(prefix.length + 1)})) FROM sqlite_schema
      WHERE type IN ('table', 'view') AND lower(substr(name, 1, ${String(prefix.length)})) = lower(${param(prefix)})`,
    scan,
    rows,
    oneOf: (column, values) => sql`${column} IN (SELECT value FROM json_each(${param(JSON.stringify(values))}))`,
    // CROSS JOIN fixes the order of the loops. There is no LATERAL, but a subquery can see the row on its left.
    lookup: ({ first, index, table, where }) => {
      if (!first) return sql`CROSS JOIN ${scan(table, index)} ON ${where}`
      const found = sql`(SELECT r.rowid AS n FROM ${scan(table, index)}
        WHERE ${where} ORDER BY ${first.order} LIMIT ${first.limit})`
      return first.limit === "1"
        ? sql`CROSS JOIN ${named(table)} AS r ON r.rowid = ${found}`
        : sql`CROSS JOIN json_each((SELECT json_group_array(n) FROM ${found})) AS listed
          CROSS JOIN ${named(table)} AS r ON r.rowid = listed.value`
    },
    limitsByRow: false,
    comparesDocuments: true,
    *write(writes) {
      for (const write of writes) {
        const [table, key] = [named(write.table), write.key]
        if (write.action !== "delete") {
          yield* inChunks(write, (values) => change(table, indexed(write.table), write, values))
        } else {
          const keys = rows(
            key.map(({ name, type }) => [name, type]),
            write.rows.map((row) => key.map(({ of }) => of(row)!))
          )
          yield sql`DELETE FROM ${table} ${indexed(write.table)}
            WHERE (${names(key).join(", ")}) IN (SELECT * FROM ${keys})`
        }
      }
    }
  }
}

const names = (fields: Write["fields"]): Array<string> => fields.map(({ name }) => name)

/** `OR FAIL` spares SQLite a journal for each statement. A failure rolls back the whole transaction anyway. */
const change = (table: string, indexed: string, write: Write, values: string): string => {
  const [key, columns] = [names(write.key), names(write.fields)]
  if (write.action === "update") {
    const pairs = [...key, ...columns].map((name, at) => `${name} = v.column${at + 1}`)
    return `UPDATE OR FAIL ${table} ${indexed} SET ${pairs.slice(key.length).join(", ")}
      FROM (VALUES ${values}) AS v WHERE ${pairs.slice(0, key.length).join(" AND ")}`
  }
  const insert = `INSERT OR FAIL INTO ${table} (${[...key, ...columns].join(", ")}) VALUES ${values}`
  if (write.action === "insert") return insert
  if (write.action === "add") return `${insert} ON CONFLICT DO NOTHING`
  return `${insert} ON CONFLICT DO UPDATE SET ${columns.map((name) => `${name} = excluded.${name}`).join(", ")}`
}

function* inChunks({ fields, key, rows }: Write, text: (values: string) => string): Iterable<Statement.Statement> {
  const all = [...key, ...fields]
  const tuple = `(${all.map(() => "?").join(",")})`
  let at = 0
  for (const size of chunkSizes) {
    if (rows.length - at < size) continue
    const statement = text(tuple + `,${tuple}`.repeat(size - 1))
    for (; rows.length - at >= size; at += size) {
      yield { text: statement, params: valuesOf(all, rows.slice(at, at + size)) }
    }
  }
}

const valuesOf = (fields: Write["fields"], rows: Write["rows"]): Array<unknown> => {
  const values: Array<unknown> = []
  for (const row of rows) for (const field of fields) values.push(field.of(row) ?? null)
  return values
}
