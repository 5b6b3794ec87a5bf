import { type Description, type Entry, type Identity, isOpening, type Position } from "../../state/entry.ts"
import { tagIn } from "../../state/turns.ts"
import { fingerprint } from "../../util/text.ts"
import type { Journal, OperationState } from "../journal.ts"
import { deleteWhere, type IsFinished } from "../turns.ts"
import { stepKey } from "./matcher.ts"

type Described = Description & Position

/** Operations with one label look alike, but for their arguments. */
export const labelOf = ({ kind, name, scope }: Described): string =>
  scope ? `${kind}\t${JSON.stringify(scope)}\t${name}` : `${kind}\t\t${name}`

/** Operations with one signature differ only in where they are. */
export const signatureOf = (operation: Described): string => `${operation.print}\t${labelOf(operation)}`

const unscoped = ({ kind, name, print }: Described): string => signatureOf({ kind, name, print })

const addressOf = (operation: Described): string =>
  JSON.stringify([operation.follows, operation.fork, labelOf(operation)])

const identityIn = (entry: Entry): Identity | undefined => {
  if (entry.type !== "place" && !isOpening(entry)) return undefined
  if (entry.seen === undefined) return undefined
  return entry.type === "step" ? { ...entry, kind: "step", print: "" } : entry
}

/** A position at which the journal has an operation. One that has moved has several. */
export interface Sighting {
  readonly record: OperationState
  readonly print: string
  /** Whether an operator has said so. */
  readonly isSettled: boolean
}

class Groups<K, A> {
  private readonly groups = new Map<K, Set<A>>()

  add(name: K, item: A): void {
    if (!this.groups.get(name)?.add(item)) this.groups.set(name, new Set([item]))
  }

  of(name: K): Set<A> {
    return this.groups.get(name) ?? new Set()
  }
}

/** What earlier executions recorded, by the ways in which a replay looks for it. Each list has the earliest first. */
export class RecordIndex {
  private readonly byKey = new Map<string, OperationState>()
  private readonly byAddress = new Groups<string, Sighting>()
  private readonly bySignature = new Groups<string, OperationState>()
  /** Taken or not. */
  readonly all: Array<OperationState> = []
  readonly untaken = new Set<OperationState>()
  private readonly untakenByLabel = new Groups<string, OperationState>()
  private readonly untakenByPredecessor = new Groups<string | undefined, OperationState>()
  private readonly untakenInAnyScope = new Groups<string, OperationState>()
  private readonly byCutter = new Groups<OperationState, OperationState>()

  constructor(journal: Journal, entries: ReadonlyArray<Entry>) {
    for (const entry of entries) {
      const identity = identityIn(entry)
      if (!identity) continue
      const record = journal.operation(identity.key)
      this.byKey.set(record.key, record)
      const isFirst = record.recordedAs === undefined
      record.recordedAs ??= identity
      if (record.isRedone) continue
      // A record that a retry has made again may be of other arguments, and belongs to them alone.
      if (record.opening === entry) record.recordedAs = identity
      const isSettled = entry.type === "place" && entry.isSettled === true
      // A key that was only reserved may have passed to another operation, and then the result is that one's.
      if (entry.type === "place" && !isSettled && entry.seq < (record.opening?.seq ?? 0)) continue
      if (isFirst || entry.type === "place" || record.opening === entry) {
        this.byAddress.add(addressOf(identity), { record, print: identity.print, isSettled })
      }
    }
    for (const record of this.byKey.values()) {
      if (record.isRedone) continue
      this.all.push(record)
      this.bySignature.add(signatureOf(record.recordedAs!), record)
      if (record.cutBy) this.byCutter.add(record.cutBy, record)
      this.putBack(record)
    }
  }

  get(key: string | undefined): OperationState | undefined {
    return key === undefined ? undefined : this.byKey.get(key)
  }

  /** Taken or not. */
  at(operation: Described): Array<Sighting> {
    return [...this.byAddress.of(addressOf(operation))]
  }

  /** Taken or not. */
  like(operation: Described): ReadonlySet<OperationState> {
    return this.bySignature.of(signatureOf(operation))
  }

  labelled(operation: Described): Array<OperationState> {
    return [...this.untakenByLabel.of(labelOf(operation))]
  }

  inAnyScope(operation: Described): Array<OperationState> {
    return [...this.untakenInAnyScope.of(unscoped(operation))]
  }

  following(key: string | undefined): Array<OperationState> {
    return [...this.untakenByPredecessor.of(key)]
  }

  cutBy(record: OperationState): Array<OperationState> {
    return [...this.byCutter.of(record)]
  }

  take(record: OperationState): void {
    this.untaken.delete(record)
    this.untakenInAnyScope.of(unscoped(record.recordedAs!)).delete(record)
    this.untakenByLabel.of(labelOf(record.recordedAs!)).delete(record)
    this.untakenByPredecessor.of(record.recordedAs!.follows).delete(record)
  }

  putBack(record: OperationState): void {
    record.isTaken = false
    this.untaken.add(record)
    this.untakenInAnyScope.add(unscoped(record.recordedAs!), record)
    this.untakenByLabel.add(labelOf(record.recordedAs!), record)
    this.untakenByPredecessor.add(record.recordedAs!.follows, record)
  }
}

/** Operations of one series are counted together. It has its turn's tag where a key does. */
const seriesOf = (operation: Described, turn: string): string =>
  operation.kind === "step"
    ? `step:${turn}:${labelOf(operation)}`
    : `${operation.kind === "sleep" ? "sleep" : "call"}:${turn}`

/**
 * Gives out the keys of new operations: each the lowest that is free. So a step that was cut off before its record gets
 * the key that it had, and `Step.key` with it.
 */
export class Keys {
  private readonly counts = new Map<string, number>()
  private readonly returned = new Map<string, Array<string>>()

  constructor(private readonly recorded: ReadonlySet<string>) {}

  /** `turn` is the tag of the turn that the operation is in, or empty. */
  next(operation: Described, turn: string): string {
    const { kind, name, scope } = operation
    const series = seriesOf(operation, turn)
    const returned = this.returned.get(series)?.shift()
    if (returned !== undefined) return returned
    const prefix = kind === "step" && scope ? `${fingerprint(JSON.stringify(scope))}-` : ""
    for (let count = (this.counts.get(series) ?? 0) + 1;; count++) {
      const key = kind === "step" ? stepKey("step", `${turn}${prefix}${count}`, 1, name) : `${series}${count}`
      if (this.recorded.has(key)) continue
      this.counts.set(series, count)
      return key
    }
  }

  /** The operation has turned out to have a record. */
  giveBack(identity: Identity): void {
    if (identity.kind !== "step") return
    const series = seriesOf(identity, tagIn(identity.key))
    this.returned.set(series, [...this.returned.get(series) ?? [], identity.key])
  }

  forget(isFinished: IsFinished): void {
    deleteWhere(this.counts, (_, series) => isFinished(series))
    deleteWhere(this.returned, (_, series) => isFinished(series))
  }
}
