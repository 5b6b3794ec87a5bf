import * as Effect from "effect/Effect"
import type { Changes, Operation, RunRow } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import { recordName, type State } from "./state.ts"

/** Applies all of the changes or none: whatever can fail is done before the first of them. */
export const write = (state: State, changes: Changes): Operation<void> =>
  Effect.suspend(() => {
    const existing = findExisting(state, changes)
    if (existing !== undefined) {
      return Effect.fail(new StorageError({ reason: "conflict", message: `The storage already has ${existing}.` }))
    }
    return Effect.map(
      Effect.try({
        try: () => throughJson(changes),
        catch: (cause) =>
          new StorageError({ reason: "rejected", message: `A row cannot be stored as JSON: ${String(cause)}`, cause })
      }),
      (copy) => apply(state, copy)
    )
  })

const findExisting = (state: State, changes: Changes): string | undefined => {
  for (const { id } of changes.runs.inserted) if (state.runs.get(id)) return `run ${id}`
  for (const { id } of changes.tokens.inserted) if (state.tokens.get(id)) return `token ${id}`
  for (const { id } of changes.waitpoints.inserted) if (state.waitpoints.get(id)) return `waitpoint ${id}`
  for (const row of changes.records.inserted) if (state.records.get(recordName(row))) return `${row.kind} ${row.id}`
  for (const { runId, seq } of changes.entries) {
    if (state.entries.get(runId)?.has(seq)) return `entry ${seq} of ${runId}`
  }
  for (const { name, owner } of changes.blobs) if (state.blobs.get(owner)?.has(name)) return `blob ${name} of ${owner}`
  return undefined
}

/** A value that would not survive a database must not survive here, or tests would pass that production fails. */
const throughJson = (changes: Changes): Changes => {
  const copy = <Row>(rows: ReadonlyArray<Row>): ReadonlyArray<Row> =>
    rows.map((row) => JSON.parse(JSON.stringify(row)) as Row)
  const { entries, records, runs, tokens, waitpoints } = changes
  return {
    ...changes,
    runs: { inserted: copy(runs.inserted), updated: copy(runs.updated) },
    tokens: { inserted: copy(tokens.inserted), updated: copy(tokens.updated) },
    records: { ...records, inserted: copy(records.inserted), put: copy(records.put) },
    waitpoints: { ...waitpoints, inserted: copy(waitpoints.inserted) },
    entries: copy(entries)
  }
}

const apply = (state: State, changes: Changes): void => {
  const { blobs, entries, purged, records, runs, spentEntries = [], tags, tokens, waitpoints } = changes
  for (const row of [...runs.inserted, ...runs.updated]) setRun(state, row.id, row)
  for (const row of [...tokens.inserted, ...tokens.updated]) state.tokens.set(row.id, row)
  for (const row of [...records.inserted, ...records.put]) state.records.set(recordName(row), row)
  for (const key of records.deleted) state.records.set(recordName(key), undefined)
  for (const row of waitpoints.inserted) state.waitpoints.set(row.id, row)
  for (const id of waitpoints.deleted) state.waitpoints.set(id, undefined)
  for (const { id, tag } of tags.added) state.tags.add(tag, id)
  for (const { id, tag } of tags.removed) state.tags.delete(tag, id)
  for (const row of entries) owned(state.entries, row.runId).set(row.seq, row)
  for (const { runId, seq } of spentEntries) state.entries.get(runId)?.delete(seq)
  for (const { name, owner, text } of blobs) owned(state.blobs, owner).set(name, { owner, name, text })
  for (const id of purged) {
    setRun(state, id, undefined)
    state.tokens.set(id, undefined)
    state.entries.delete(id)
    state.blobs.delete(id)
  }
}

const setRun = (state: State, id: string, row: RunRow | undefined): void => {
  const old = state.runs.get(id)
  if (old) state.lanes.delete(old.lane, old)
  if (row) state.lanes.add(row.lane, row)
  state.runs.set(id, row)
}

const owned = <K, V>(owners: Map<string, Map<K, V>>, owner: string): Map<K, V> => {
  const rows = owners.get(owner) ?? new Map<K, V>()
  owners.set(owner, rows)
  return rows
}
