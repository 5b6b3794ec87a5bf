import type { CallEntry, Entry, SleptEntry } from "../state/entry.ts"
import type { StoredLog } from "../state/log.ts"
import type { MetadataChange } from "../state/metadata.ts"
import type { RunState } from "../state/run.ts"
import type { Notes } from "../transitions/fence.ts"
import type { Slot } from "./journal.ts"

/** A job that only ever sleeps writes nothing. Past this many unwritten sleeps, a replay would take them again. */
const MAX_UNWRITTEN_SLEEPS = 10_000

/** Collects what goes with a run's next write. */
export class Notebook {
  private slept: Array<SleptEntry> = []
  private readonly dropped = new Set<Slot>()
  private metadata = new Map<string, Array<MetadataChange>>()
  private logs: Array<StoredLog> = []
  private tags: ReadonlyArray<string> | undefined
  private fired: RunState["fired"]

  /** Whether it holds something that people may be watching for. */
  get hasProgress(): boolean {
    return this.metadata.size > 0 || this.tags !== undefined
  }

  get isEmpty(): boolean {
    return !this.hasProgress && !this.hasLogs && !this.fired && this.slept.length + this.dropped.size === 0
  }

  get hasLogs(): boolean {
    return this.logs.length > 0
  }

  sleptThrough(entry: SleptEntry): void {
    if (this.slept.length < MAX_UNWRITTEN_SLEEPS) this.slept.push(entry)
  }

  /** Drops the sleeps with these keys, and gives the keys that were not such sleeps. */
  forget(keys: ReadonlyArray<string>): Array<string> {
    const rest = new Set(keys)
    this.slept = this.slept.filter(({ key }) => !rest.delete(key))
    return [...rest]
  }

  forgetSleeps(): void {
    this.slept = []
  }

  drop(slot: Slot): void {
    this.dropped.add(slot)
  }

  /** It will never be opened, so there is nothing to abandon. */
  undrop(slot: Slot): void {
    this.dropped.delete(slot)
  }

  change(runId: string, change: MetadataChange): void {
    const changes = this.metadata.get(runId) ?? []
    const last = changes.at(-1)
    if (last?.key === change.key && last.op === "set" && change.op === "set") changes.pop()
    this.metadata.set(runId, changes)
    changes.push(change)
  }

  log(line: StoredLog): void {
    this.logs.push(line)
  }

  setTags(tags: ReadonlyArray<string>): void {
    this.tags = tags
  }

  fire(name: NonNullable<RunState["fired"]>[number]): void {
    if (!this.fired?.includes(name)) this.fired = [...this.fired ?? [], name]
  }

  /** Empties the notebook. */
  take(): Notes | undefined {
    if (this.isEmpty) return undefined
    const abandoned: Array<Entry<CallEntry>> = []
    for (const slot of this.dropped) {
      // The write that opens it is still on its way.
      if (slot.needsStart) continue
      this.dropped.delete(slot)
      if (!slot.ending && slot.opening?.type === "call") abandoned.push(slot.opening)
    }
    const { slept, metadata, tags, logs, fired } = this
    this.slept = []
    this.logs = []
    this.metadata = new Map()
    this.tags = this.fired = undefined
    return { slept, abandoned, metadata, tags, logs, fired }
  }
}
