/**
 * The rule: an operation gets its own record, or runs as new, or the run stops. These functions only judge. With
 * unchanged code `exactRecord` finds every record, and `judge` is left with edits, error paths and forks that came or went.
 */
import type { Identity } from "../../state/entry.ts"
import type { Branch } from "../execution/branch.ts"
import { descendsFrom, type ErrorPath, scopeOfFailure } from "../execution/failureTracker.ts"
import { compareForks, leadsTo, type Link } from "../execution/place.ts"
import type { OperationState } from "../journal.ts"
import * as Doubts from "./doubts.ts"
import { labelOf, type RecordIndex, signatureOf } from "./recordIndex.ts"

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
  /** The `seq` at which the present attempt began. */
  readonly attemptFrom: number
}

const NEW: Finding = { record: undefined }

const was = (record: OperationState): Identity => record.recordedAs!

/** Waiting again does no harm, and a wait that ends early does. */
const isTimer = ({ kind }: Identity): boolean => kind === "timer" || kind === "sleep"

/** A wait for a run or a token has that one's id for its name, so it cannot be another's. */
const namesItsTarget = ({ kind }: Identity): boolean => kind === "signal" || kind === "run"

export const startsWith = (names: ReadonlyArray<string> = [], start: ReadonlyArray<string> = []): boolean =>
  start.every((name, depth) => name === names[depth])

const areNested = (a: Identity["scope"], b: Identity["scope"]): boolean => startsWith(a, b) || startsWith(b, a)

/** Whether one list of scopes is the other with some added. */
const isRewrapped = (a: Identity["scope"] = [], b: Identity["scope"] = []): boolean => {
  const [fewer, more] = a.length < b.length ? [a, b] : [b, a]
  return fewer.length < more.length &&
    more.reduce((found, name) => found + Number(name === fewer[found]), 0) === fewer.length
}

/**
 * Whether a record was made after a failure that this operation does not come after. It may have been part of handling
 * that failure, unless the failure was in a scope beside its own, or it follows on from a record that has been accepted.
 */
const isOffPath = (records: RecordIndex, record: OperationState, { identity, errorPath }: Arrival): boolean => {
  const cause = record.detourFrom
  if (cause === undefined || namesItsTarget(identity) || descendsFrom(errorPath, cause)) return false
  if (was(record).follows === identity.follows && records.get(identity.follows)?.detourFrom === cause) return false
  return areNested(was(record).scope, records.get(cause)?.recordedAs!.scope ?? scopeOfFailure(cause))
}

/** The record of this very operation at this very position. */
export const exactRecord = (records: RecordIndex, arrival: Arrival): OperationState | undefined => {
  const sightings = records.at(arrival.identity).filter(({ record }) => !record.isTaken)
  const exact = sightings.findLast(({ isSettled }) => isSettled) ??
    sightings.find(({ record, print }) => print === arrival.identity.print && !isOffPath(records, record, arrival))
  return exact?.record
}

/** The operations that led to a record and have not been reached, the nearest first, and the key of the one before. */
const gapBefore = (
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
const standsIn = (records: RecordIndex, record: OperationState, { identity, after }: Arrival): boolean => {
  if (was(record).follows === identity.follows) return true
  const { gap, base } = gapBefore(records, record)
  const isInTheWay = (skipped: OperationState): boolean =>
    signatureOf(was(skipped)) === signatureOf(identity) ||
    (identity.kind === "sleep" && was(skipped).fork !== undefined)
  return base === after?.base && !gap.some(isInTheWay)
}

/** Look-alikes in one place go by the order of their forks. That says nothing unless there are as many of each. */
const byOrder = (group: ReadonlyArray<OperationState>, arrival: Arrival, peers: ReadonlyArray<Arrival>): Finding => {
  const firstOfEach = [...new Map(group.toReversed().map((record) => [was(record).fork, record])).values()]
    .sort((a, b) => compareForks(was(a).fork, was(b).fork))
  const rivals = peers.filter(({ after }) => after?.base === arrival.after?.base)
    .sort((a, b) => compareForks(a.identity.fork, b.identity.fork))
  const record = firstOfEach[rivals.indexOf(arrival)]
  if (rivals.length === firstOfEach.length || isTimer(arrival.identity)) return { record }
  return { record, doubt: Doubts.lookAlikes(arrival.identity, record ?? firstOfEach.at(-1)!) }
}

/** A timeout that fired is found by the operations that it cut off, whatever its length is now. */
const firedTimeout = ({ records, peers }: Evidence, arrival: Arrival, record: OperationState): boolean => {
  const covers = ({ branch }: Arrival): boolean =>
    branch.place === branch.origin && branch.parent !== undefined &&
    records.cutBy(record).some((cut) => cut.branch?.isWithin(branch.parent!) && !cut.branch.isWithin(branch))
  const likeness = ({ identity }: Arrival): number =>
    (identity.fork?.split(".").length === was(record).fork?.split(".").length ? 2 : 0) +
    (identity.print === was(record).print ? 1 : 0)
  return peers.filter(covers).sort((a, b) => likeness(b) - likeness(a))[0] === arrival
}

/** A plain sleep that has no record sleeps again, so it is in doubt only where it may be a timeout that fired. */
const judgeSleep = (evidence: Evidence, arrival: Arrival, candidates: ReadonlyArray<OperationState>): Finding => {
  const { records } = evidence
  const { identity } = arrival
  const fired = candidates.find((record) => firedTimeout(evidence, arrival, record))
  if (fired) return { record: fired }
  const others = candidates.filter((record) =>
    records.cutBy(record).every((cut) => signatureOf(was(cut)) === signatureOf(was(record))) &&
    (!record.isAbandoned || (record.cutBy !== undefined && was(record).follows === identity.follows))
  )
  // A record at the start of a fork may be a timeout's, which a sleep that is at the start of none is not.
  const mayBeIt = (record: OperationState): boolean => identity.fork !== undefined || was(record).fork === undefined
  const near = others.filter((record) => mayBeIt(record) && standsIn(records, record, arrival))
  const sameLength = near.filter((record) => was(record).print === identity.print)
  const peers = evidence.peers.filter((peer) => peer.identity.print === identity.print)
  if (sameLength.length > 0) return byOrder(sameLength, arrival, peers)
  // The length may be jittered, or edited. But one that ended with nothing after it may be a short sleep that is gone.
  const ledSomewhere = (record: OperationState): boolean =>
    record.opening?.type !== "slept" || [...records.untaken].some((later) => was(later).seen! >= record.order)
  // A timeout around a promise may be gone too, so one of another length is sure only if it covers a record.
  const { parent, place, origin } = arrival.branch
  // One that this execution has put back has not been edited, since a timeout of its length came to it.
  const record = near.find((record) => was(record).fork === identity.fork && !record.identity && ledSomewhere(record))
  const wasInside = (other: OperationState): boolean =>
    other.branch?.isWithin(parent!) === true && other.identity?.follows === identity.follows &&
    (!record!.ending || was(other).seen! < record!.order)
  const isUnsure = record && parent && place === origin && !records.someTaken(wasInside)
  if (!isUnsure) return { record }
  // If the recorded one has not fired, nothing is lost by starting afresh.
  return record.ending ? { record, doubt: Doubts.otherArguments(identity, record) } : NEW
}

/** Whether a record that nothing has come to has a look-alike that something has, which may have been the wrong one. */
export const isLeftOver = (records: RecordIndex, record: OperationState): boolean => {
  const identity = was(record)
  if (isTimer(identity) || namesItsTarget(identity) || !record.opening) return false
  if (record.detourFrom !== undefined || record.cutBy) return false
  // The step that hands a token out says whose it is.
  if (identity.kind === "token" && records.following(record.key).some((next) => was(next).kind === "step")) return false
  return [...records.like(identity)].some(({ isTaken }) => isTaken)
}

/** What speaks against a timeout that fires for the first time: a record that came after it, with nothing in between. */
export const objectionToFiring = (records: RecordIndex, timeout: Identity): Doubts.Doubt | undefined => {
  const next = records.following(timeout.follows).find((record) =>
    record.opening && record.detourFrom === undefined && was(record).fork !== timeout.fork &&
    leadsTo(was(record).fork, timeout.fork)
  )
  return next && Doubts.newlyLate(timeout, next)
}

const lastCallBefore = (records: RecordIndex, record: OperationState): OperationState | undefined => {
  let before = records.get(was(record).follows)
  while (before && was(before).kind === "step") before = records.get(was(before).follows)
  return before
}

/** What speaks against a record that is not where it was. */
const objection = (
  { records, attemptFrom }: Evidence,
  arrival: Arrival,
  record: OperationState
): Doubts.Doubt | undefined => {
  const { identity, after } = arrival
  const held = after?.call
  const token = identity.kind === "step" && held?.kind === "token" ? lastCallBefore(records, record) : undefined
  if (token && token.key !== held!.key && signatureOf(was(token)) === signatureOf(held!)) {
    return Doubts.otherToken(identity, record, held!, token)
  }
  const { gap } = gapBefore(records, record)
  const leftOver = gap.find((skipped) => isLeftOver(records, skipped))
  if (leftOver) return Doubts.leftOver(leftOver)
  const isOnAnotherPath = gap.length > 0 && after?.base !== after?.identity.key
  const isOfEarlierAttempt = identity.kind === "timer" && (record.opening?.seq ?? Infinity) < attemptFrom
  return isOnAnotherPath && (identity.kind === "token" || isOfEarlierAttempt)
    ? Doubts.elsewhere(identity, record)
    : undefined
}

/** A token that was handed out by one step is now waited for after another. */
const handedOutAnew = ({ records }: Evidence, { identity, after }: Arrival): Doubts.Doubt | undefined => {
  if (identity.kind !== "signal" || after?.call?.kind !== "token" || after.base === after.identity.key) return undefined
  const step = records.following(after.call.key).find((next) => was(next).kind === "step")
  return step && step.detourFrom === undefined ? Doubts.handedOutAnew(identity, after.call, step) : undefined
}

/** Records that are of this operation's kind, name and arguments, and are somewhere else. */
const amongAlike = (evidence: Evidence, arrival: Arrival, alike: ReadonlyArray<OperationState>): Finding => {
  const { records } = evidence
  const { identity } = arrival
  const near = alike.filter((record) => standsIn(records, record, arrival))
  const peers = evidence.peers.filter((peer) => peer.identity.print === identity.print)
  const isOnlyOne = records.like(identity).size === 1 && peers.length === 1 &&
    (identity.kind !== "token" || identity.scope !== undefined)
  const isAfterSameCall = alike.length === 1 && identity.kind !== "step" &&
    lastCallBefore(records, alike[0]!)?.key === arrival.after?.call?.key
  const finding: Finding = near.length > 0 && !namesItsTarget(identity)
    ? byOrder(near, arrival, peers)
    : isOnlyOne || isAfterSameCall || namesItsTarget(identity)
    ? { record: alike[0] }
    : { record: alike[0], doubt: Doubts.elsewhere(identity, alike[0]!) }
  const { record, doubt } = finding
  return { record, doubt: (record && objection(evidence, arrival, record)) ?? doubt }
}

/** Records that were made after a failure that has not happened this time. */
const amongDetours = ({ records }: Evidence, { identity, after }: Arrival, record: OperationState): Finding => {
  if (isTimer(identity) || identity.kind === "token") return NEW
  const before = records.get(was(record).follows)
  const isOfLaterTurn = before && after && !before.isTaken && labelOf(was(before)) === labelOf(after.identity)
  if (!isOfLaterTurn) return { record, doubt: Doubts.afterFailure(identity, record) }
  // A token or a timer has no name, so it does not show which turn this is.
  const isNameless = was(before).kind === "token" || isTimer(was(before))
  return isNameless ? { record: undefined, doubt: Doubts.afterFailure(identity, record) } : NEW
}

/** What speaks against running an operation as new, in a place that the run had gone past. */
const objectionToNew = ({ records }: Evidence, arrival: Arrival): Doubts.Doubt | undefined => {
  const { identity, after } = arrival
  if (namesItsTarget(identity)) return undefined
  const isKept = (record: OperationState): boolean => record.detourFrom === undefined
  const rescoped = records.inAnyScope(identity).find((record) =>
    isKept(record) && isRewrapped(was(record).scope, identity.scope) && standsIn(records, record, arrival)
  )
  if (rescoped) return Doubts.rescoped(identity, rescoped)
  if (isTimer(identity)) return undefined
  const later = records.following(after?.base).filter((record) => record.opening && isKept(record))
  const before = records.get(identity.follows)
  const isRepeat = before && later.length > 0 && signatureOf(was(before)) === signatureOf(identity)
  return isRepeat ? Doubts.repeated(identity, before) : undefined
}

/** Call this once the replay can go no further without it, so that every exact record has been taken. */
export const judge = (evidence: Evidence, arrival: Arrival): Finding => {
  const { records, moved, peers } = evidence
  const { identity } = arrival
  const labelled = records.labelled(identity)
  const candidates = labelled.filter((record) => !isOffPath(records, record, arrival))
  if (identity.kind === "sleep") return judgeSleep(evidence, arrival, candidates)

  const hasSamePrint = (record: OperationState): boolean => was(record).print === identity.print
  const usable = candidates.filter((record) => !(isTimer(identity) && record.isAbandoned))
  const alike = usable.filter(hasSamePrint)
  const doubt = handedOutAnew(evidence, arrival)
  if (doubt) return { record: alike[0], doubt }
  if (alike.length > 0) return amongAlike(evidence, arrival, alike)

  const here = new Set(records.at(identity).map(({ record }) => record))
  const takenAway = [...records.like(identity)].find((record) =>
    moved.has(record) && record.isTaken && (here.has(record) || record.identity!.print !== identity.print)
  )
  if (takenAway && !namesItsTarget(identity)) {
    return { record: undefined, doubt: Doubts.takenAway(identity, takenAway) }
  }

  const near = usable.filter((record) => standsIn(records, record, arrival))
  const changed = near.find((record) => here.has(record)) ?? (near.length > 0 && byOrder(near, arrival, peers).record)
  if (changed) return { record: changed, doubt: changed.opening && Doubts.otherArguments(identity, changed) }

  const detour = labelled.find((record) => hasSamePrint(record) && isOffPath(records, record, arrival))
  if (detour) return amongDetours(evidence, arrival, detour)
  return { record: undefined, doubt: objectionToNew(evidence, arrival) }
}
