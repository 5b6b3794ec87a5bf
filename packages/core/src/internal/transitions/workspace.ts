import type { BlobRow, Changes, EntryRow, Hint, RecordKey, RecordRow, TagRow } from "../../Storage.ts"
import type { Entry, NewEntry } from "../state/entry.ts"
import type { KeyOf, Kind, RecordOf } from "../state/records.ts"
import { isHeld, type RunState } from "../state/run.ts"
import { runOf } from "../state/runShape.ts"
import type { TokenState } from "../state/token.ts"
import { type Change, TrackedRows, type Writable } from "./trackedRows.ts"
import { TrackedWaitpoints } from "./trackedWaitpoints.ts"
import type { Transition } from "./transition.ts"

export type RunDraft = Writable<RunState>
export type TokenDraft = Writable<TokenState>

export const nameOf = ({ kind, id }: RecordKey): string => `${kind}:${id}`

export const freesSlot = ({ before, after }: Change<RunState>): boolean =>
  before?.holder !== undefined && before.holder !== after?.holder

/** The rows that one transaction has read, and what it has done to them. Transitions see nothing else. */
export class Workspace {
  readonly runs = new TrackedRows<RunState>((stored) => {
    const run = runOf(stored)
    run.revision++
    run.updatedAt = this.now
    return run
  })
  readonly tokens = new TrackedRows<TokenState>((token) => ({ ...token }))
  readonly records = new TrackedRows<RecordRow>((record) => ({ ...record }))
  readonly waitpoints = new TrackedWaitpoints()
  /** The ids of each run's children, and of each executor's runs, as they were read. */
  readonly children = new Map<string, Array<string>>()
  readonly held = new Map<string, Array<string>>()

  readonly entries: Array<Entry> = []
  readonly blobs: Array<BlobRow> = []
  readonly spentEntries: Array<Pick<EntryRow, "runId" | "seq">> = []
  readonly addedTags: Array<TagRow> = []
  readonly removedTags: Array<TagRow> = []
  readonly hints = new Set<Hint>()
  /** To delete from the store of large values once this is committed. */
  readonly unneededValues: Array<string> = []
  /** To log once this is committed. */
  readonly warnings: Array<string> = []
  /** Transitions that follow from those applied so far, and belong to the same transaction. */
  readonly consequences: Array<Transition<unknown>> = []

  constructor(public now: number) {}

  record<K extends Kind>(key: KeyOf<K>): RecordOf<K> | undefined {
    return this.records.get(nameOf(key)) as RecordOf<K> | undefined
  }

  putRecord<K extends Kind>(record: RecordOf<K>): void {
    this.records.set(nameOf(record), record)
  }

  deleteRecord(key: RecordKey): void {
    this.records.set(nameOf(key), undefined)
  }

  /** Deletes a record that is known to exist, and that a run's lock guards, without reading it. */
  dropRecord(key: RecordKey): void {
    this.records.load(nameOf(key), key)
    this.deleteRecord(key)
  }

  follow(transition: Transition<unknown>): void {
    this.consequences.push(transition)
  }

  append<E extends NewEntry>(run: RunDraft, entry: E, at: number = this.now): Entry<E> {
    const stored = Object.assign({}, entry, { runId: run.id, seq: ++run.journal, at })
    this.entries.push(stored)
    return stored
  }

  /** Has an executor that holds the run look at it again. */
  tellHolder(run: RunState): void {
    if (isHeld(run)) this.hints.add("held")
  }

  /** What to write, and the earliest `dueAt` that is new in it. */
  changes(origin: string | undefined): Changes & { readonly earliestDue: number } {
    const runs = this.runs.changes()
    const tokens = this.tokens.changes()
    const records = this.records.changes()
    const waitpoints = this.waitpoints.changes()
    let earliestDue = Math.min(runs.earliestDue, tokens.earliestDue, records.earliestDue)
    for (const { dueAt = Infinity } of waitpoints.inserted) earliestDue = Math.min(earliestDue, dueAt)
    if (earliestDue < Infinity) this.hints.add("timers")
    for (const change of this.runs.changed) {
      const { before, after } = change
      this.hints.add("runs")
      const freedLimitedSlot = before?.limited && freesSlot(change)
      // A run that was queued already counts too, since a claim may have passed over it while it was locked.
      if (freedLimitedSlot || after?.lane !== undefined) this.hints.add("work")
    }
    return {
      runs,
      tokens,
      records: { inserted: records.inserted, put: records.updated, deleted: records.deleted },
      waitpoints,
      tags: { added: this.addedTags, removed: this.removedTags },
      entries: this.entries,
      blobs: this.blobs,
      spentEntries: this.spentEntries,
      purged: [...runs.deleted, ...tokens.deleted].map((row) => row.id),
      hints: [...this.hints],
      origin,
      earliestDue
    }
  }

  get isUnchanged(): boolean {
    return this.runs.changed.length + this.tokens.changed.length + this.records.changed.length === 0
  }
}
