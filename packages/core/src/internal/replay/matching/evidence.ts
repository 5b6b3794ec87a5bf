/** What a judgement goes by: an operation, the records, and how their positions compare. */
import type { Identity } from "../../state/entry.ts"
import type { Branch } from "../execution/branch.ts"
import type { ErrorPath } from "../execution/failureTracker.ts"
import { compareForks, isLastFork, type Link } from "../execution/place.ts"
import type { OperationState } from "../journal.ts"
import * as Doubts from "./doubts.ts"
import { type RecordIndex, signatureOf } from "./recordIndex.ts"

/** An operation that a replay has come to. Its key is the one that it will have if it is new. */
export interface Arrival {
  readonly identity: Identity
  readonly branch: Branch
  readonly after: Link | undefined
  readonly errorPath: ErrorPath | undefined
}

/** The record that an operation gets, which is none if it is new, and what speaks against that. */
export interface Finding {
  readonly record: OperationState | undefined
  readonly doubt?: Doubts.Doubt | undefined
}

export interface Evidence {
  readonly records: RecordIndex
  /** The operations that wait for a finding and have this one's label, this one among them. */
  readonly peers: ReadonlyArray<Arrival>
  /** The records that were given to an operation at another position, or with other arguments. */
  readonly moved: ReadonlySet<OperationState>
  /** How far the order of delivery has got. */
  readonly delivered: number
  /** The `seq` at which the present attempt began. */
  readonly attemptFrom: number
}

export const NEW: Finding = { record: undefined }

export const was = (record: OperationState): Identity => record.recordedAs!

/** Whether a record is of a sleep that stood where a timeout's does. */
export const wasTimeout = (record: OperationState): boolean =>
  was(record).kind === "sleep" && isLastFork(was(record).fork)

/** Whether a record has been given to an operation with another predecessor. */
export const hasMoved = (record: OperationState): boolean =>
  record.isTaken && record.identity!.follows !== was(record).follows

/** Waiting again does no harm, and a wait that ends early does. */
export const isTimer = ({ kind }: Identity): boolean => kind === "timer" || kind === "sleep"

/** A timer that the run gave up is no other's. It is this one's only if this one is to lose the same race again. */
export const mayWaitAgain = (record: OperationState, { identity }: Arrival): boolean =>
  !record.isAbandoned || (record.cutBy !== undefined && was(record).follows === identity.follows)

/** The operations that led to a record and have not been reached, the nearest first, and the key of the one before. */
export const gapBefore = (
  records: RecordIndex,
  record: OperationState
): { readonly gap: Array<OperationState>; readonly base: string | undefined } => {
  const gap: Array<OperationState> = []
  let before = records.get(was(record).follows)
  // A longer gap is no edit, and walking it for each turn of a loop would take time that grows with its square.
  while (before && !before.isTaken && gap.length < 32) {
    gap.push(before)
    before = records.get(was(before).follows)
  }
  return { gap, base: before?.key }
}

/** Whether only operations of other labels have come or gone between a record's position and this one. */
export const standsIn = (records: RecordIndex, record: OperationState, { identity, after }: Arrival): boolean => {
  if (was(record).follows === identity.follows) return true
  const { gap, base } = gapBefore(records, record)
  const isInTheWay = (skipped: OperationState): boolean =>
    signatureOf(was(skipped)) === signatureOf(identity) ||
    (identity.kind === "sleep" && was(skipped).fork !== undefined)
  return base === after?.base && !gap.some(isInTheWay)
}

/** Look-alikes in one place go by the order of their forks. That says nothing unless there are as many of each. */
export const byOrder = (
  group: ReadonlyArray<OperationState>,
  arrival: Arrival,
  peers: ReadonlyArray<Arrival>
): Finding => {
  // Forks are counted from the predecessor, so those of a record behind a gap do not compare with these.
  const direct = group.filter((record) => was(record).follows === arrival.identity.follows)
  const comparable = direct.length > 0 ? direct : group
  const firstOfEach = [...new Map(comparable.toReversed().map((record) => [was(record).fork, record])).values()]
    .sort((a, b) => compareForks(was(a).fork, was(b).fork))
  const rivals = peers.filter(({ after }) => after?.base === arrival.after?.base)
    .sort((a, b) => compareForks(a.identity.fork, b.identity.fork))
  const record = firstOfEach[rivals.indexOf(arrival)]
  if (rivals.length === firstOfEach.length) return { record }
  if (!isTimer(arrival.identity)) {
    return { record, doubt: Doubts.lookAlikes(arrival.identity, record ?? firstOfEach.at(-1)!) }
  }
  // A timer that is in a record's very fork has it.
  const isAnothers = record && rivals.some(({ identity }) => identity.fork === was(record).fork)
  return {
    record: firstOfEach.find((one) => was(one).fork === arrival.identity.fork) ?? (isAnothers ? undefined : record)
  }
}
