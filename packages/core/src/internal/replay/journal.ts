import { type CallIdentity, type CallKind, type Entry, isOpening } from "../state/entry.ts"
import { OperationRecord } from "../state/operation.ts"

/** An operation, as one execution of the run sees it. */
export class Slot extends OperationRecord {
  /** Whether this execution has reached it. */
  isTaken = false
  /** Whether it is a wait that keeps the run's slot in its queue, if it says. */
  holdsSlot: boolean | undefined
}

const isUndoable = ({ opening }: Slot): boolean => opening?.type === "step" && opening.undoable === true

/** Recorded calls under some name, earliest first. */
class Index {
  private readonly slots = new Map<string, { readonly list: Array<Slot>; next: number }>()

  add(name: string, slot: Slot): void {
    if (!this.slots.get(name)?.list.push(slot)) this.slots.set(name, { list: [slot], next: 0 })
  }

  /** `takesDetours` must be the same each time for one name. */
  firstUntaken(name: string, takesDetours: boolean): Slot | undefined {
    const queue = this.slots.get(name)
    if (!queue) return undefined
    const isPassed = (slot?: Slot): boolean | undefined => slot?.isTaken || (slot?.isDetour && !takesDetours)
    while (isPassed(queue.list[queue.next])) queue.next++
    return queue.list[queue.next]
  }
}

/** From the closest match to the loosest: same arguments in the same branch, same arguments, same branch. */
const matchNames = ({ kind, name, print, branch }: Omit<CallIdentity, "key">): ReadonlyArray<string> => [
  `${kind}\t${name}\t${print}\t${branch}`,
  `${kind}\t${name}\t${print}\t*`,
  `${kind}\t${name}\t*\t${branch}`
]

const BY_ORDER = 2

/** A run's journal in memory: what has been recorded, and which record each operation of this execution gets. */
export class Journal {
  /** The `seq` of the last entry that has been read. */
  length = 0
  /** The attempts that failed before this one. */
  readonly attempts: Array<Entry & { type: "attempt" }> = []
  private readonly slots = new Map<string, Slot>()
  private calls: Index | undefined
  private callCount = 0
  private sleeps: Map<string, Slot> | undefined
  private sleepCount = 0
  /** Whether what earlier executions recorded has all been read. */
  isLoaded = false
  private occurrences: Map<string, number> | undefined
  /** What earlier executions recorded and this one has not reached. */
  private unreached: Set<Slot> | undefined

  /** Takes the next entry, and gives the operation that it is about. Any other entry is ignored. */
  add(entry: Entry): Slot | undefined {
    if (entry.seq !== this.length + 1) return undefined
    this.length++
    if (entry.type === "attempt") return void this.attempts.push(entry)
    const opens = isOpening(entry)
    // This execution has had its own sleeps delivered before they are written.
    if (entry.type === "slept" && this.isLoaded) return undefined
    const isNew = opens && !this.slots.has(entry.key)
    const slot = opens ? this.slot(entry.key) : this.slots.get(entry.key)
    if (isNew && entry.type === "call" && entry.key.startsWith("call:")) {
      this.callCount = Math.max(this.callCount, Number(entry.key.slice("call:".length)))
      // A call that is forgotten stays in the index, so that doing it again does not take the next call's record.
      for (const name of matchNames(entry)) (this.calls ??= new Index()).add(name, slot!)
    }
    if (opens && entry.type !== "step" && entry.kind === "sleep") this.indexSleep(entry, slot!)
    slot?.add(entry)
    return slot
  }

  /** Marks the end of what earlier executions recorded, and gives the `seq` of the last operation that they began. */
  beginReplay(): number {
    this.isLoaded = true
    if (this.slots.size === 0) return 0
    this.unreached = new Set([...this.slots.values()].filter(({ opening, isDetour }) => opening && !isDetour))
    let last = 0
    for (const { opening } of this.unreached) last = Math.max(last, opening!.seq)
    return last
  }

  /** Whether any record that meets `test` has yet to be reached. */
  hasUnreached(test: (slot: Slot) => boolean = () => true): boolean {
    for (const slot of this.unreached ?? []) if (test(slot)) return true
    return false
  }

  get hasUnreachedUndos(): boolean {
    return this.hasUnreached(isUndoable)
  }

  /** The names of the recorded steps that have an undo, and that this execution has not reached. */
  unreachedUndos(): Array<string> {
    return [...this.unreached ?? []].filter(isUndoable).map(({ opening }) => opening!.name)
  }

  /** Counts uses of a name, from 1. */
  occurrence(name: string): number {
    const count = ((this.occurrences ??= new Map<string, number>()).get(name) ?? 0) + 1
    this.occurrences.set(name, count)
    return count
  }

  recorded(key: string): Slot | undefined {
    const slot = this.slots.get(key)
    return slot?.opening ? slot : undefined
  }

  /** The operation with this key, recorded or not. */
  take(key: string): Slot {
    return this.reach(this.slot(key))
  }

  /**
   * The operation that a call with no name is. It goes by its arguments first, so that parallel calls each get
   * their own. Failing that it goes by its order within its branch, so that an argument which changes on every
   * replay, as the time does, does not make it a new call, and a call never takes another branch's record.
   *
   * A detour is never taken by order, since another call may stand in its place now. One that is a timer is not taken
   * at all: waiting again does no harm, and a wait that ends early does.
   */
  match(kind: CallKind, name: string, print: string, branch: string): Slot {
    for (const [at, candidate] of (this.calls ? matchNames({ kind, name, print, branch }) : []).entries()) {
      const slot = this.calls!.firstUntaken(candidate, at !== BY_ORDER && kind !== "timer")
      if (slot) return this.reach(slot)
    }
    return this.take(`call:${++this.callCount}`)
  }

  /** The sleep that was recorded at this `place` with about this length, or else under the name `length`. */
  matchSleep(place: string, length: string, millis: number): Slot {
    const slot = [this.sleeps?.get(place), this.sleeps?.get(length)].find((slot) => {
      if (!slot?.opening || slot.isTaken) return false
      const recorded = parseInt((slot.opening as CallIdentity).print)
      return recorded <= millis * 2 && millis <= recorded * 2
    })
    return slot ? this.reach(slot) : this.take(`sleep:${++this.sleepCount}`)
  }

  /** Lets go of an operation whose result has been delivered, so that a long run does not hold them all. */
  release(slot: Slot): void {
    this.slots.delete(slot.key)
  }

  private indexSleep({ key, print, branch }: CallIdentity, slot: Slot): void {
    if (this.isLoaded) return
    this.sleepCount = Math.max(this.sleepCount, Number(key.slice("sleep:".length)))
    this.sleeps = (this.sleeps ?? new Map<string, Slot>()).set(branch, slot).set(print, slot)
  }

  private reach(slot: Slot): Slot {
    slot.isTaken = true
    this.unreached?.delete(slot)
    return slot
  }

  private slot(key: string): Slot {
    let slot = this.slots.get(key)
    if (!slot) this.slots.set(key, slot = new Slot(key))
    return slot
  }
}
