import type { CallEntry, ClosingEntry, Entry, NewEntry, SleptEntry } from "../../state/entry.ts"
import type { StoredLog } from "../../state/log.ts"
import type { MetadataChange } from "../../state/metadata.ts"
import { appendOutput, type Output } from "../../state/output.ts"
import type { Doubt, RunState, SlowStep } from "../../state/run.ts"
import type { BufferedWrites } from "../../transitions/fence.ts"
import type { ReceiveEnd } from "../../transitions/mailbox.ts"
import type { OperationState } from "../journal.ts"
import { deleteWhere, type IsFinished } from "../turns.ts"

/** A job that only ever sleeps writes nothing. Past this many unwritten sleeps, a replay would take them again. */
const MAX_UNWRITTEN_SLEEPS = 10_000

/** Collects what goes with a run's next write. */
export class WriteBuffer {
  private entries: Array<NewEntry> = []
  private doubts: Array<Doubt> | undefined
  private readonly dropped = new Set<OperationState>()
  private metadata = new Map<string, Array<MetadataChange>>()
  private logs: Array<StoredLog> = []
  private tags: ReadonlyArray<string> | undefined
  private fired: RunState["fired"]
  private receives: Array<ReceiveEnd> | undefined
  private slowSteps: RunState["slowSteps"]
  private output:
    | { readonly parts: Array<Output>; readonly notes: Map<string, Array<string>>; size: number }
    | undefined

  /** Whether it holds something that people may be watching for. */
  get hasProgress(): boolean {
    return this.metadata.size > 0 || this.tags !== undefined || this.doubts !== undefined ||
      this.receives !== undefined || this.slowSteps !== undefined || this.output !== undefined
  }

  get isEmpty(): boolean {
    return !this.hasProgress && !this.hasLogs && !this.fired && this.entries.length + this.dropped.size === 0
  }

  get hasLogs(): boolean {
    return this.logs.length > 0
  }

  /** About how much is waiting for the streams, in characters. */
  get outputSize(): number {
    return this.output?.size ?? 0
  }

  sleptThrough(entry: SleptEntry): void {
    if (this.entries.length < MAX_UNWRITTEN_SLEEPS) this.entries.push(entry)
  }

  add(entry: NewEntry): void {
    this.entries.push(entry)
  }

  doubt(doubt: Doubt): void {
    this.doubts = [...this.doubts ?? [], doubt]
  }

  /** Drops the unwritten entries that these would forget, and gives those that still have something to close. */
  close(closings: ReadonlyArray<ClosingEntry>): Array<ClosingEntry> {
    const forgotten = new Set(closings.flatMap(({ type, key }) => type === "forget" ? key : []))
    // A detour is judged by the scope of its cause.
    for (const { type, cause } of closings) if (type === "detour") forgotten.delete(cause!)
    const isDropped = (entry: NewEntry): entry is SleptEntry => entry.type === "slept" && forgotten.has(entry.key)
    const dropped = new Set(this.entries.filter(isDropped).map(({ key }) => key))
    this.entries = this.entries.filter((entry) => !isDropped(entry))
    return closings.filter(({ key }) => !dropped.has(key))
  }

  /** Drops what only a replay would need. */
  dropEntries(): void {
    this.entries = []
  }

  drop(operation: OperationState): void {
    if (operation.identity?.kind !== "receive") this.dropped.add(operation)
  }

  /** It will never be opened, so there is nothing to abandon. */
  undrop(operation: OperationState): void {
    this.dropped.delete(operation)
  }

  change(runId: string, change: MetadataChange): void {
    const changes = this.metadata.get(runId) ?? []
    const last = changes.at(-1)
    if (last?.key === change.key && last.op === "set" && change.op === "set") changes.pop()
    this.metadata.set(runId, changes)
    changes.push(change)
  }

  endReceive(end: ReceiveEnd): void {
    ;(this.receives ??= []).push(end)
  }

  showSlowSteps(steps: ReadonlyArray<SlowStep>): void {
    this.slowSteps = steps
  }

  /** `note` is the key and digest by which a replay will know a chunk. The two are never written apart. */
  emit(part: Output, size: number, note?: readonly [key: string, digest: string]): void {
    const output = this.output ??= { parts: [], notes: new Map(), size: 0 }
    appendOutput(output.parts, part)
    output.size += size
    if (note && !output.notes.get(note[0])?.push(note[1])) output.notes.set(note[0], [note[1]])
  }

  /** Operations of finished turns that were dropped and never opened. */
  forget(isFinished: IsFinished): void {
    deleteWhere(this.dropped, ({ key, needsStart }) => needsStart && isFinished(key))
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

  /** Empties the buffer. */
  take(): BufferedWrites | undefined {
    if (this.isEmpty) return undefined
    const abandoned: Array<Entry<CallEntry>> = []
    for (const operation of this.dropped) {
      // The write that opens it is still on its way.
      if (operation.needsStart) continue
      this.dropped.delete(operation)
      if (!operation.ending && operation.opening?.type === "call") abandoned.push(operation.opening)
    }
    const { entries, metadata, tags, logs, fired, doubts, receives, slowSteps, output } = this
    for (const [key, digests] of output?.notes ?? []) entries.push({ type: "wrote", key, digests })
    this.entries = []
    this.logs = []
    this.metadata = new Map()
    this.tags =
      this.fired =
      this.doubts =
      this.receives =
      this.slowSteps =
      this.output =
        undefined
    return { entries, abandoned, metadata, tags, logs, fired, doubts, receives, slowSteps, output: output?.parts }
  }
}
