import type { Storage } from "perdure"
import type { Column, Value, Write } from "../Dialect.ts"
import { encodeBlob } from "./blobText.ts"
import { byRecordKey } from "./query.ts"

/** Some columns of a table, and how to get their values from a row, key first. */
interface Shape<Row> extends Pick<Write, "table" | "key" | "columns"> {
  readonly values: (row: Row) => ReadonlyArray<Value>
}

const text = (...names: Array<string>): Array<Column> => names.map((name) => [name, "text"])
const integer = (...names: Array<string>): Array<Column> => names.map((name) => [name, "integer"])
const doc: Column = ["doc", "document"]

/** A run whose indexed fields are as they were. SQLite rewrites the indexes of every column that an update names. */
const touchedRun: Shape<Storage.RunRow> = {
  table: "runs",
  key: text("id"),
  columns: [...integer("updated_at"), doc],
  values: (run) => [run.id, run.updatedAt, JSON.stringify(run)]
}

const movedRun: Shape<Storage.RunRow> = {
  ...touchedRun,
  columns: [
    ...touchedRun.columns,
    ...text("queue", "key", "status", "version", "lane", "holder"),
    ...integer("rank", "due_at")
  ],
  values: (run) => [
    run.id,
    run.updatedAt,
    JSON.stringify(run),
    run.queue,
    run.key,
    run.status,
    run.version ?? null,
    run.lane ?? null,
    run.holder ?? null,
    run.rank,
    run.dueAt ?? null
  ]
}

const newRun: Shape<Storage.RunRow> = {
  ...movedRun,
  columns: [...movedRun.columns, ...text("task", "parent_id")],
  values: (run) => [...movedRun.values(run), run.task, run.parentId ?? null]
}

const token: Shape<Storage.TokenRow> = {
  table: "tokens",
  key: text("id"),
  columns: [...text("status"), ...integer("due_at"), doc],
  values: (row) => [row.id, row.status, row.dueAt ?? null, JSON.stringify(row)]
}

const record: Shape<Storage.RecordRow> = {
  table: "records",
  key: text("kind", "id"),
  columns: [...integer("due_at"), doc],
  values: (row) => [row.kind, row.id, row.dueAt ?? null, JSON.stringify(row)]
}

const recordKey: Shape<Storage.RecordKey> = { ...record, columns: [], values: (key) => [key.kind, key.id] }

const waitpoint: Shape<Storage.WaitpointRow> = {
  table: "waitpoints",
  key: text("id"),
  columns: [...text("run_id", "target"), ...integer("due_at"), doc],
  values: (row) => [row.id, row.runId, row.target ?? null, row.dueAt ?? null, JSON.stringify(row)]
}

const entry: Shape<Storage.EntryRow> = {
  table: "entries",
  key: [...text("run_id"), ...integer("seq")],
  columns: [...text("type"), doc],
  values: (row) => [row.runId, row.seq, row.type, JSON.stringify(row)]
}

const blob: Shape<Storage.BlobRow> = {
  table: "blobs",
  key: text("owner", "name"),
  columns: [["content", "document"]],
  values: (row) => [row.owner, row.name, encodeBlob(row.text)]
}

const tag: Shape<Storage.TagRow> = {
  table: "tags",
  key: text("tag", "id"),
  columns: [],
  values: (row) => [row.tag, row.id]
}

const by = (table: string, column: string): Shape<string> => ({
  table,
  key: text(column),
  columns: [],
  values: (value) => [value]
})

const staysPut = (old: Storage.RunRow | undefined, run: Storage.RunRow): boolean =>
  old !== undefined && old.status === run.status && old.lane === run.lane && old.holder === run.holder &&
  old.dueAt === run.dueAt && old.rank === run.rank && old.queue === run.queue && old.key === run.key &&
  old.version === run.version

/** The writes that make these changes. `locked` has the runs as the transaction read them. */
export const writesOf = (changes: Storage.Changes, locked: ReadonlyMap<string, Storage.RunRow>): Array<Write> => {
  const { blobs, entries, purged, records, runs, tags, tokens, waitpoints } = changes
  const writes: Array<Write> = []
  const add = <Row>(action: Write["action"], { columns, key, table, values }: Shape<Row>, rows: ReadonlyArray<Row>) => {
    if (rows.length > 0) writes.push({ action, table, key, columns, rows: rows.map(values) })
  }
  // An insert waits for another of the same name, so two transactions that name records in one order cannot deadlock.
  add("insert", record, records.inserted.toSorted(byRecordKey))
  add("put", record, records.put.toSorted(byRecordKey))
  add("delete", recordKey, records.deleted.toSorted(byRecordKey))
  add("update", touchedRun, runs.updated.filter((run) => staysPut(locked.get(run.id), run)))
  add("update", movedRun, runs.updated.filter((run) => !staysPut(locked.get(run.id), run)))
  add("insert", newRun, runs.inserted)
  add("update", token, tokens.updated)
  add("insert", token, tokens.inserted)
  add("delete", by("waitpoints", "id"), waitpoints.deleted)
  add("insert", waitpoint, waitpoints.inserted)
  add("delete", tag, tags.removed)
  add("add", tag, tags.added)
  add("insert", entry, entries)
  add("insert", blob, blobs)
  add("delete", by("runs", "id"), purged)
  add("delete", by("tokens", "id"), purged)
  add("delete", by("entries", "run_id"), purged)
  add("delete", by("blobs", "owner"), purged)
  return writes
}
