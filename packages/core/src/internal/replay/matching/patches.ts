/** The rule for `Step.patched`: a run had passed a patch if a replay cannot come to some record without passing it. */
import { leadsTo } from "../execution/place.ts"
import type { OperationState } from "../journal.ts"
import { type Arrival, was, wasTimeout } from "./evidence.ts"
import { signatureOf } from "./recordIndex.ts"

/** Where a branch has come to a patch. */
export interface Patch {
  readonly seen: number
  readonly fork: string | undefined
}

/** A timeout that was running when the run parked may have been around a promise that is absent this time. */
const isPendingTimeout = (record: OperationState): boolean => record.opening?.type === "call" && wasTimeout(record)

/** `waiting` are the operations that have yet to be given their records, as when their forks have shifted. */
export const showsPassing = (record: OperationState, patch: Patch, waiting: Iterable<Arrival>): boolean => {
  const { seen, follows, fork } = was(record)
  if (record.isTaken || seen! < patch.seen || !(record.opening || record.cutBy) || isPendingTimeout(record)) {
    return false
  }
  const isAskedFor = ({ identity }: Arrival): boolean =>
    identity.follows === follows && signatureOf(identity) === signatureOf(was(record))
  return (patch.fork === undefined ? fork === undefined : leadsTo(patch.fork, fork)) || ![...waiting].some(isAskedFor)
}
