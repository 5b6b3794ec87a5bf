import { type Entry, type Identity, isOpening } from "../state/entry.ts"
import { OperationRecord } from "../state/operation.ts"
import { tagIn, tagOfEntry } from "../state/turns.ts"
import type { Branch } from "./execution/branch.ts"
import { deleteWhere, type IsFinished, Turns } from "./turns.ts"

/** An operation, as one execution of the run sees it. */
export class OperationState extends OperationRecord {
  /** What it is and where, once this execution has come to it. */
  identity: Identity | undefined
  /** What it was and where, if an earlier execution came to it. */
  recordedAs: Identity | undefined
  branch: Branch | undefined
  /** Whether this execution has reached it. */
  isTaken = false
  isDelivered = false
  /** Whether this execution has written its position, ahead of any record. */
  isReserved = false
  /** Whether it is a wait that keeps the run's slot in its queue, if it says. */
  holdsSlot: boolean | undefined
  /** The result for which an earlier execution gave it up, if that still stands. */
  cutBy: OperationState | undefined
}

const isUndoable = ({ opening }: OperationState): boolean => opening?.type === "step" && opening.undoable === true

/** A run's journal in memory. */
export class Journal {
  /** The `seq` of the last entry that has been read. */
  length = 0
  /** The attempts that failed before this one. */
  readonly attempts: Array<Entry & { type: "attempt" }> = []
  /** Whether what earlier executions recorded has all been read. */
  isLoaded = false
  loadedLength = 0
  /** The order of the last result after which an earlier execution came to another operation. */
  lastSeen = 0
  /** What earlier executions recorded, until the replay begins. */
  private past: Array<Entry> = []
  private readonly operations = new Map<string, OperationState>()
  /** What earlier executions recorded and this one has not reached. */
  private unreached: Set<OperationState> | undefined
  /** The `seq` of the last entry that shows new work: any operation but a plain sleep or a wait for what exists. */
  lastWork = 0
  /** How many plain sleeps have become timers since any other operation began. */
  sleepsInARow = 0

  #turns: Turns | undefined

  get turns(): Turns {
    return this.#turns ??= new Turns()
  }

  readonly isFinished: IsFinished = (key) => key !== undefined && this.#turns?.isFinished(tagIn(key)) === true

  /**
   * Takes the next entry, and gives the operation that it is about. Any other entry is ignored. After a gap, an entry is
   * the next only if it `wasRead` as that from the storage.
   */
  add(entry: Entry, wasRead: boolean): OperationState | undefined {
    if (wasRead ? entry.seq <= this.length : entry.seq !== this.length + 1) return undefined
    this.length = entry.seq
    if (entry.type === "attempt") return void this.attempts.push(entry)
    const tag = tagOfEntry(entry)
    if (tag !== "" && this.turns.add(entry, tag) && !this.operations.has(entry.key)) return undefined
    if (!this.isLoaded) this.past.push(entry)
    // This execution has had its own sleeps delivered before they are written.
    else if (entry.type === "slept" || entry.type === "place") return undefined
    const opens = isOpening(entry)
    if (opens) this.count(entry)
    const operation = opens || entry.type === "place" ? this.operation(entry.key) : this.operations.get(entry.key)
    operation?.add(entry)
    return operation
  }

  /** Marks the end of what earlier executions recorded, and gives it. */
  beginReplay(): Past {
    const entries = this.past
    this.isLoaded = true
    this.loadedLength = this.length
    if (entries.length === 0) return NO_PAST
    this.past = []
    this.unreached = new Set([...this.operations.values()].filter(({ isStanding }) => isStanding))
    let lastBegun = 0
    for (const { opening } of this.unreached) lastBegun = Math.max(lastBegun, opening!.seq)
    for (const entry of entries) {
      if ("seen" in entry) this.lastSeen = Math.max(this.lastSeen, entry.seen ?? 0)
      if (entry.type !== "cut") continue
      const cause = this.operations.get(entry.cause!)
      this.operation(entry.key).cutBy = cause?.isStanding && cause.opening!.seq < entry.seq ? cause : undefined
    }
    return { entries, lastBegun }
  }

  /** Whether any record that meets `test` has yet to be reached. */
  hasUnreached(test: (operation: OperationState) => boolean = () => true): boolean {
    for (const operation of this.unreached ?? []) if (test(operation)) return true
    return false
  }

  get hasUnreachedUndos(): boolean {
    return this.hasUnreached(isUndoable)
  }

  /** The names of the recorded steps that have an undo, and that this execution has not reached. */
  unreachedUndos(test: (key: string) => boolean = () => true): Array<string> {
    const isDue = ({ key }: OperationState): boolean => test(key) && !this.isFinished(key)
    return [...this.unreached ?? []].filter(isUndoable).filter(isDue).map(({ opening }) => opening!.name)
  }

  recorded(key: string): OperationState | undefined {
    const operation = this.operations.get(key)
    return operation?.opening ? operation : undefined
  }

  /** The operation with this key, recorded or not, which this execution has now reached. */
  take(key: string): OperationState {
    const operation = this.operation(key)
    operation.isTaken = true
    this.unreached?.delete(operation)
    return operation
  }

  /** Lets go of an operation whose result has been delivered, so that a long run does not hold them all. */
  release(operation: OperationState): void {
    this.operations.delete(operation.key)
  }

  /** Lets go of the operations of finished turns, but for those that a fiber still waits for. */
  forgetFinished(isAwaited: (operation: OperationState) => boolean): void {
    deleteWhere(this.operations, (operation) => this.isFinished(operation.key) && !isAwaited(operation))
    this.#turns?.forgetFinished()
    if (this.unreached) deleteWhere(this.unreached, ({ key }) => this.isFinished(key))
  }

  operation(key: string): OperationState {
    let operation = this.operations.get(key)
    if (!operation) this.operations.set(key, operation = new OperationState(key))
    return operation
  }

  private count(entry: NonNullable<OperationState["opening"]>): void {
    const kind = entry.type === "step" ? "step" : entry.kind
    if (kind !== "sleep") this.sleepsInARow = 0
    else if (entry.type === "call") this.sleepsInARow++
    if (kind !== "sleep" && kind !== "signal" && kind !== "run") this.lastWork = entry.seq
  }
}

/** What earlier executions recorded. */
export interface Past {
  readonly entries: ReadonlyArray<Entry>
  /** The `seq` of the last operation that they began. */
  readonly lastBegun: number
}

const NO_PAST: Past = { entries: [], lastBegun: 0 }
