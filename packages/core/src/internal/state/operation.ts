/** A journal, read as the durable operations that it records. */
import {
  type CallEntry,
  distinctTargets,
  type Entry,
  isOpening,
  isWait,
  type ResultEntry,
  type SleptEntry,
  type StepEntry
} from "./entry.ts"

/** What the journal says of one operation. With no `opening` it has not happened, or a retry has forgotten it. */
export class OperationRecord {
  opening: Entry<StepEntry | CallEntry | SleptEntry> | undefined
  results: Array<Entry<ResultEntry>> = []
  isAbandoned = false
  /** The key of the failure that it came after, if that ended an attempt. It is empty if no operation failed. */
  detourFrom: string | undefined
  isRedone = false
  isRefused = false
  /** The entry that ended it, if it has ended. */
  ending: Entry | undefined
  private lacking = 0

  constructor(readonly key: string) {}

  /** Its place in the order of delivery. Ties, which are among plain sleeps, go by `seq`. */
  get order(): number {
    const ending = this.ending!
    if (ending.type !== "slept") return ending.seq
    return ending.seen === undefined ? ending.after + 0.5 : ending.after
  }

  /** Whether it has a record that no retry has set aside. */
  get isStanding(): boolean {
    return this.opening !== undefined && this.detourFrom === undefined && !this.isRedone
  }

  /** Whether it has yet to be started, or to be opened again. */
  get needsStart(): boolean {
    return this.ending === undefined && (this.opening === undefined || this.isAbandoned)
  }

  get isReceive(): boolean {
    return this.opening?.type === "call" && this.opening.kind === "receive"
  }

  /** A message that was offered to the wait is not its own any more. */
  abandon(): void {
    this.isAbandoned = true
    if (!this.isReceive) return
    this.ending = undefined
    this.results = []
  }

  add(entry: Exclude<Entry, { type: "attempt" }>): void {
    switch (entry.type) {
      case "step":
      case "slept":
        return this.open(entry, 0)
      case "call":
        return this.open(entry, !isWait(entry.kind) ? 0 : entry.targets ? distinctTargets(entry).length : 1)
      case "result":
        if (!this.opening || (this.isAbandoned && this.isReceive)) return
        this.results.push(entry)
        if (--this.lacking === 0 || entry.target === undefined) this.ending = entry
        return
      case "abandon":
        return this.abandon()
      case "detour":
        this.detourFrom = entry.cause ?? ""
        return
      case "refuse":
        this.isRefused = true
        return
      case "redo":
        this.isRedone = true
        return
      case "forget":
        this.opening = this.ending = undefined
    }
  }

  private open(entry: NonNullable<OperationRecord["opening"]>, lacking: number): void {
    this.opening = entry
    this.results = []
    this.isAbandoned = false
    this.lacking = lacking
    this.ending = lacking === 0 ? entry : undefined
  }
}

/** The operations of a whole journal, in the order in which they began. One that was forgotten and redone is there twice. */
export const operationsOf = (
  entries: ReadonlyArray<Entry>
): Array<{ readonly record: OperationRecord; isForgotten: boolean; closedAt?: number }> => {
  const all: ReturnType<typeof operationsOf> = []
  const current = new Map<string, (typeof all)[number]>()
  for (const entry of entries) {
    if (entry.type === "attempt") continue
    let operation = current.get(entry.key)
    if (entry.type === "forget" || entry.type === "redo") {
      if (operation) operation.isForgotten = true
      current.delete(entry.key)
      continue
    }
    if (!operation && isOpening(entry)) {
      operation = { record: new OperationRecord(entry.key), isForgotten: false }
      current.set(entry.key, operation)
      all.push(operation)
    }
    operation?.record.add(entry)
    if (operation && entry.type === "abandon") operation.closedAt = entry.at
  }
  return all
}
