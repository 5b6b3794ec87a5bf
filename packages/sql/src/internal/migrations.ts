import type { Dialect } from "../Dialect.ts"

/** Every table, so that one of the same name that is not ours can be told apart before anything is created. */
export const tableNames = ["format", "runs", "tokens", "records", "waitpoints", "entries", "blobs", "tags"]

/** The statements that lead to each format from the one before. A released migration is never edited: add another. */
export const migrations: ReadonlyArray<(dialect: Dialect) => ReadonlyArray<string>> = [
  (dialect: Dialect): ReadonlyArray<string> => {
    const { document, integer, text } = dialect.types
    const id = `id ${dialect.listedId}`
    const table = (name: string, usage: Parameters<Dialect["tableOptions"]>[0], columns: string): string =>
      `CREATE TABLE ${dialect.table(name)} (${columns}) ${dialect.tableOptions(usage)}`
    const index = (name: string, on: string, columns: string, present?: string): string =>
      `CREATE INDEX ${dialect.index(name)} ON ${dialect.table(on)} (${columns})` +
      (present ? ` WHERE ${present} IS NOT NULL` : "")
    return [
      table("format", "keysOnly", `perdure_format ${integer} NOT NULL PRIMARY KEY`),

      table(
        "runs",
        "churning",
        `id ${text} NOT NULL PRIMARY KEY, task ${text} NOT NULL, queue ${text} NOT NULL, key ${text} NOT NULL,
        status ${text} NOT NULL, version ${text}, parent_id ${text}, lane ${text}, holder ${text},
        rank ${integer} NOT NULL, due_at ${integer}, updated_at ${integer} NOT NULL, doc ${document} NOT NULL`
      ),
      // Each full index costs every change of status, so this one serves any mix of its three filters, and the counts.
      index("runs_by_status", "runs", `status, queue, task, ${id}`),
      index("runs_by_lane", "runs", `lane, key, rank, ${id}`, "lane"),
      index("runs_by_holder", "runs", `holder, ${id}`, "holder"),
      index("runs_by_parent", "runs", `parent_id, ${id}`, "parent_id"),
      index("runs_by_version", "runs", `version, status, queue, task, ${id}`, "version"),
      index("runs_by_due", "runs", "due_at", "due_at"),

      table(
        "tokens",
        "churning",
        `id ${text} NOT NULL PRIMARY KEY, status ${text} NOT NULL, due_at ${integer}, doc ${document} NOT NULL`
      ),
      index("tokens_by_status", "tokens", `status, ${id}`),
      index("tokens_by_due", "tokens", "due_at", "due_at"),

      table(
        "records",
        "churning",
        `kind ${text} NOT NULL, id ${text} NOT NULL, due_at ${integer}, doc ${document} NOT NULL,
        PRIMARY KEY (kind, id)`
      ),
      index("records_by_due", "records", "due_at", "due_at"),

      table(
        "waitpoints",
        "churning",
        `id ${text} NOT NULL PRIMARY KEY, run_id ${text} NOT NULL, target ${text}, due_at ${integer},
        doc ${document} NOT NULL`
      ),
      index("waitpoints_by_run", "waitpoints", "run_id"),
      index("waitpoints_by_target", "waitpoints", "target", "target"),
      index("waitpoints_by_due", "waitpoints", "due_at", "due_at"),

      table(
        "entries",
        "settled",
        `run_id ${text} NOT NULL, seq ${integer} NOT NULL, type ${text} NOT NULL, doc ${document} NOT NULL,
        PRIMARY KEY (run_id, seq)`
      ),
      table(
        "blobs",
        "settled",
        `owner ${text} NOT NULL, name ${text} NOT NULL, content ${document} NOT NULL, PRIMARY KEY (owner, name)`
      ),
      table("tags", "keysOnly", `tag ${text} NOT NULL, id ${text} NOT NULL, PRIMARY KEY (tag, id)`)
    ]
  },

  // Format 2 changes what journals hold. An executor of format 1 may keep its lease, but once that ends it gets no other.
  (dialect: Dialect): ReadonlyArray<string> =>
    dialect.refuseInserts?.({
      name: "refuse_format_1",
      table: "records",
      condition: `NEW.kind = 'executor' AND NEW.doc NOT LIKE '%"format":%'`,
      message: "This storage has been upgraded, and this executor would misread it. Upgrade Perdure."
    }) ?? []
]
