/** The rule for plain sleeps, which is also how timeouts keep their outcomes. Most sleeps leave no record. */
import type { Identity } from "../../state/entry.ts"
import { isInForkAfter, isInForkBefore, isLastFork, leadsTo } from "../execution/place.ts"
import type { OperationState } from "../journal.ts"
import * as Doubts from "./doubts.ts"
import {
  type Arrival,
  byOrder,
  type Evidence,
  type Finding,
  hasMoved,
  mayWaitAgain,
  NEW,
  standsIn,
  was,
  wasTimeout
} from "./evidence.ts"
import { type RecordIndex, signatureOf } from "./recordIndex.ts"

/** A timeout's sleep is the first thing that a fork does. */
const mayBeTimeout = ({ branch }: Arrival): boolean => branch.isAtStartOfFork

/** A record with nothing after it may be of a short sleep that is gone. */
const ledSomewhere = (records: RecordIndex, record: OperationState): boolean =>
  record.opening?.type !== "slept" ||
  records.all.some((later) => !later.isDelivered && was(later).seen! >= record.order)

/** Leaves out the timeouts whose bodies have turned up somewhere other than beside this sleep. */
const withTheirBodies = (
  records: RecordIndex,
  { identity }: Arrival,
  sleeps: Array<OperationState>
): Array<OperationState> => {
  if (sleeps.length === 0) return sleeps
  const strays = records.all.filter((other) => hasMoved(other) && other.identity!.follows !== identity.follows).map(was)
  return sleeps.filter((sleep) =>
    !strays.some(({ follows, fork }) => follows === was(sleep).follows && isInForkBefore(was(sleep).fork, fork))
  )
}

/** A timeout that fired is found by the operations that it cut off, whatever its length is now. */
const firedTimeout = ({ records, peers }: Evidence, arrival: Arrival, record: OperationState): boolean => {
  const covers = ({ branch }: Arrival): boolean =>
    records.cutBy(record).some((cut) => cut.branch?.isWithin(branch.parent!) && !cut.branch.isWithin(branch))
  const likeness = ({ identity }: Arrival): number =>
    (identity.fork?.split(".").length === was(record).fork?.split(".").length ? 2 : 0) +
    (identity.print === was(record).print ? 1 : 0)
  return peers.filter(mayBeTimeout).filter(covers).sort((a, b) => likeness(b) - likeness(a))[0] === arrival
}

/** Each has the better claim to a record that was made just where it stands. */
const timeoutsAround = ({ peers }: Evidence, { branch }: Arrival): Array<Arrival> =>
  peers.filter((peer) =>
    peer.branch !== branch && mayBeTimeout(peer) && !peer.branch.group && branch.isWithin(peer.branch.parent!)
  )

/** Sleeps of one length. Where there are not as many as records, one that is in a record's very fork has it. */
const amongSleeps = (group: ReadonlyArray<OperationState>, arrival: Arrival, all: ReadonlyArray<Arrival>): Finding => {
  const forks = new Set(group.map((record) => was(record).fork))
  const peers = all.filter(({ identity: { print, fork } }) =>
    print === arrival.identity.print && (fork !== undefined || forks.has(undefined))
  )
  if (peers.length === forks.size) return byOrder(group, arrival, peers)
  const own = group.find((record) => was(record).fork === arrival.identity.fork)
  if (own) return { record: own }
  const unowned = group.filter((record) => !peers.some(({ identity }) => identity.fork === was(record).fork))
  const strays = peers.filter(({ identity }) => !forks.has(identity.fork))
  // A timeout's record is not for a sleep in its body.
  const timeouts = strays.filter(({ identity }) => isLastFork(identity.fork))
  const areTimeouts = timeouts.length > 0 && unowned.every(wasTimeout)
  return byOrder(unowned, arrival, areTimeouts ? timeouts : strays)
}

/** The length may be jittered, or edited. But a timeout around a promise may be gone, and this one be another. */
const ofOtherLength = (records: RecordIndex, arrival: Arrival, record: OperationState): Finding => {
  const { branch, identity } = arrival
  // The two sides of a race or a timeout are forked one after the other. An earlier fork is no part of it.
  const wasRival = ({ fork }: Identity): boolean =>
    branch.group !== undefined || isInForkBefore(was(record).fork, fork) || isInForkAfter(was(record).fork, fork)
  const wasInside = (other: OperationState): boolean =>
    other.isTaken && other.branch!.isWithin(branch.parent!) && other.identity!.follows === identity.follows &&
    wasRival(was(other)) &&
    (!record.ending || was(other).seen! < record.order)
  if (!mayBeTimeout(arrival) || records.all.some(wasInside)) return { record }
  // If the recorded one has not fired, nothing is lost by starting afresh.
  return record.ending ? { record, doubt: Doubts.otherArguments(identity, record) } : NEW
}

/** A plain sleep that has no record sleeps again, so it is in doubt only where it may be a timeout that fired. */
export const judgeSleep = (
  evidence: Evidence,
  arrival: Arrival,
  candidates: ReadonlyArray<OperationState>
): Finding => {
  const { records } = evidence
  const { identity } = arrival
  const fired = candidates.find((record) => firedTimeout(evidence, arrival, record))
  if (fired) return { record: fired }

  const around = timeoutsAround(evidence, arrival)
  const others = candidates.filter((record) =>
    records.cutBy(record).every((cut) => signatureOf(was(cut)) === signatureOf(was(record))) &&
    mayWaitAgain(record, arrival) &&
    !around.some(({ identity: { follows, fork } }) => follows === was(record).follows && fork === was(record).fork) &&
    (identity.fork !== undefined || was(record).fork === undefined)
  )
  const hasSameLength = (record: OperationState): boolean => was(record).print === identity.print
  const near = withTheirBodies(records, arrival, others.filter((record) => standsIn(records, record, arrival)))
  if (near.some(hasSameLength)) return amongSleeps(near.filter(hasSameLength), arrival, evidence.peers)

  const isInSameFork = (record: OperationState): boolean =>
    was(record).fork === identity.fork && ledSomewhere(records, record)
  // A record that this execution has put back has an identity, and has not been edited: its length has been seen.
  const changed = near.find((record) => !record.identity && isInSameFork(record))
  if (changed) return ofOtherLength(records, arrival, changed)

  const moved = mayBeTimeout(arrival) &&
    others.find((record) =>
      record.ending && was(record).seen! <= evidence.delivered && hasSameLength(record) && isInSameFork(record)
    )
  return moved ? { record: moved, doubt: Doubts.elsewhere(identity, moved) } : NEW
}

/** Whether a timeout fired and led to other work, and the run has come to neither. */
export const isFiringLeftOver = (records: RecordIndex, record: OperationState): boolean =>
  record.ending !== undefined && record.isStanding && wasTimeout(record) &&
  records.following(was(record).follows).some((later) =>
    later.isStanding && was(later).seen! >= record.order && leadsTo(was(later).fork, was(record).fork)
  )

/** The records that the run has not come to, and that were next in a timeout's body or followed on from it. */
const aheadOfBody = (records: RecordIndex, fired: OperationState, cut: OperationState): Array<OperationState> => {
  const timeout = fired.identity!
  let body = cut.branch
  while (body && body.parent !== fired.branch!.parent) body = body.parent
  if (!body) return []
  const reached = records.all.filter(({ isTaken, branch }) => isTaken && branch!.isWithin(body))
  return [
    ...records.following(timeout.follows).filter((record) => isInForkBefore(timeout.fork, was(record).fork)),
    ...reached.flatMap(({ key }) => records.following(key))
  ]
}

/** What speaks against a timeout's cutting off an operation: an earlier record of what lies beyond that operation. */
export const objectionToFiring = (
  records: RecordIndex,
  fired: OperationState,
  cut: OperationState
): Doubts.Doubt | undefined => {
  const timeout = fired.identity!
  const after = records.following(timeout.follows).find((record) =>
    record.isStanding && record.opening!.seq < fired.opening!.seq && was(record).fork !== timeout.fork &&
    leadsTo(was(record).fork, timeout.fork) && !wasTimeout(record)
  )
  if (after) return Doubts.newlyLate(timeout, after)
  const hasFiredBefore = records.cutBy(fired).length > 0
  if (hasFiredBefore || records.untaken.size === 0) return undefined
  const ahead = aheadOfBody(records, fired, cut).find((record) =>
    record.isStanding && was(record).kind !== "sleep" && was(record).seen! < fired.order
  )
  return ahead && Doubts.newlyLate(timeout, ahead)
}
