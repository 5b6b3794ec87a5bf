import type { Storage } from "perdure"
import type { Field, Write } from "../Dialect.ts"
import { encodeBlob } from "./blobText.ts"
import { byRecordKey } from "./query.ts"

/** Some columns of a table. */
type Shape<Row> = Pick<Write<Row>, "table" | "key" | "fields">

const text = <Row>(name: string, of: (row: Row) => string | undefined): Field<Row> => ({ name, type: "text", of })
const integer = <Row>(name: string, of: (row: Row) => number | undefined): Field<Row> => ({ name, type: "integer", of })

const id = text<{ readonly id: string }>("id", (row) => row.id)
const status = text<{ readonly status: string }>("status", (row) => row.status)
const runId = text<{ readonly runId: string }>("run_id", (row) => row.runId)
const dueAt = integer<{ readonly dueAt?: number | undefined }>("due_at", (row) => row.dueAt)
const doc: Field<unknown> = { name: "doc", type: "document", of: (row) => JSON.stringify(row) }

const runWith = (fields: ReadonlyArray<Field<Storage.RunRow>>): Shape<Storage.RunRow> => ({
  table: "runs",
  key: [id],
  fields
})

// An update names no more columns than it must, because SQLite rewrites the indexes of all that it names.
const touchedRun = runWith([integer("updated_at", (run) => run.updatedAt), doc])
const advancedRun = runWith([
  ...touchedRun.fields,
  status,
  text("lane", (run) => run.lane),
  text("holder", (run) => run.holder),
  dueAt
])
const movedRun = runWith([
  ...advancedRun.fields,
  text("queue", (run) => run.queue),
  text("key", (run) => run.key),
  text("version", (run) => run.version),
  integer("rank", (run) => run.rank)
])
const newRun = runWith([...movedRun.fields, text("task", (run) => run.task), text("parent_id", (run) => run.parentId)])

const updateFor = (old: Storage.RunRow | undefined, run: Storage.RunRow): Shape<Storage.RunRow> => {
  if (!old || old.queue !== run.queue || old.key !== run.key || old.version !== run.version || old.rank !== run.rank) {
    return movedRun
  }
  return old.status === run.status && old.lane === run.lane && old.holder === run.holder && old.dueAt === run.dueAt
    ? touchedRun
    : advancedRun
}

const token: Shape<Storage.TokenRow> = { table: "tokens", key: [id], fields: [status, dueAt, doc] }

const recordKey: Shape<Storage.RecordKey> = { table: "records", key: [text("kind", (row) => row.kind), id], fields: [] }

const record: Shape<Storage.RecordRow> = { ...recordKey, fields: [dueAt, doc] }

const waitpoint: Shape<Storage.WaitpointRow> = {
  table: "waitpoints",
  key: [id],
  fields: [runId, text("target", (row) => row.target), dueAt, doc]
}

const entryKey: Shape<Pick<Storage.EntryRow, "runId" | "seq">> = {
  table: "entries",
  key: [runId, integer("seq", (row) => row.seq)],
  fields: []
}

const entry: Shape<Storage.EntryRow> = { ...entryKey, fields: [text("type", (row) => row.type), doc] }

const blob: Shape<Storage.BlobRow> = {
  table: "blobs",
  key: [text("owner", (row) => row.owner), text("name", (row) => row.name)],
  fields: [{ name: "content", type: "document", of: (row) => encodeBlob(row.text) }]
}

const tag: Shape<Storage.TagRow> = { table: "tags", key: [text("tag", (row) => row.tag), id], fields: [] }

const by = (table: string, column: string): Shape<string> => ({
  table,
  key: [text(column, (name) => name)],
  fields: []
})

/** The writes that make these changes. `locked` has the runs as the transaction read them. */
export const writesOf = (changes: Storage.Changes, locked: ReadonlyMap<string, Storage.RunRow>): Array<Write> => {
  const { blobs, entries, purged, records, runs, tags, tokens, waitpoints } = changes
  const writes: Array<Write> = []
  const add = <Row>(action: Write["action"], shape: Shape<Row>, rows: ReadonlyArray<Row>): void => {
    if (rows.length > 0) writes.push({ action, ...shape, rows } as Write)
  }
  // An insert waits for another of the same name, so two transactions that name records in one order cannot deadlock.
  add("insert", record, records.inserted.toSorted(byRecordKey))
  add("put", record, records.put.toSorted(byRecordKey))
  add("delete", recordKey, records.deleted.toSorted(byRecordKey))
  const updates = runs.updated.map((run) => updateFor(locked.get(run.id), run))
  for (const shape of [touchedRun, advancedRun, movedRun]) {
    add("update", shape, runs.updated.filter((_, at) => updates[at] === shape))
  }
  add("insert", newRun, runs.inserted)
  add("update", token, tokens.updated)
  add("insert", token, tokens.inserted)
  add("delete", by("waitpoints", "id"), waitpoints.deleted)
  add("insert", waitpoint, waitpoints.inserted)
  add("delete", tag, tags.removed)
  add("add", tag, tags.added)
  add("insert", entry, entries)
  add("delete", entryKey, changes.spentEntries ?? [])
  add("insert", blob, blobs)
  add("delete", by("runs", "id"), purged)
  add("delete", by("tokens", "id"), purged)
  add("delete", by("entries", "run_id"), purged)
  add("delete", by("blobs", "owner"), purged)
  return writes
}
