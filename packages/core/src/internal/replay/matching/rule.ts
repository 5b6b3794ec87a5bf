/**
 * The rule: an operation gets its own record, or runs as new, or the run stops. These functions only judge. With
 * unchanged code `exactRecord` finds every record, and `judge` is left with edits, error paths and forks that came or went.
 */
import type { Identity } from "../../state/entry.ts"
import { descendsFrom, scopeOfFailure } from "../execution/failureTracker.ts"
import { compareForks, depthOf } from "../execution/place.ts"
import type { OperationState } from "../journal.ts"
import * as Doubts from "./doubts.ts"
import {
  type Arrival,
  byOrder,
  type Evidence,
  type Finding,
  gapBefore,
  isTimer,
  mayWaitAgain,
  NEW,
  standsIn,
  was
} from "./evidence.ts"
import { labelOf, type RecordIndex, signatureOf } from "./recordIndex.ts"
import { judgeSleep } from "./sleeps.ts"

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

/** Whether a record that nothing has come to has a look-alike that something has, which may have been the wrong one. */
export const isLeftOver = (records: RecordIndex, record: OperationState): boolean => {
  const identity = was(record)
  if (isTimer(identity) || namesItsTarget(identity) || !record.opening) return false
  if (record.detourFrom !== undefined || record.cutBy) return false
  // The step that hands a token out says whose it is.
  if (identity.kind === "token" && records.following(record.key).some((next) => was(next).kind === "step")) return false
  return [...records.like(identity)].some(({ isTaken }) => isTaken)
}

/** A step that a retry has made again may follow one that first followed it, so the way back can be a circle. */
const firstStepInRow = (records: RecordIndex, record: OperationState): OperationState => {
  const row = new Set([record])
  for (const step of row) {
    const before = records.get(was(step).follows)
    if (before && was(before).kind === "step") row.add(before)
  }
  return [...row].at(-1)!
}

const lastCallBefore = (records: RecordIndex, record: OperationState): OperationState | undefined => {
  const before = records.get(was(firstStepInRow(records, record)).follows)
  return before && was(before).kind !== "step" ? before : undefined
}

/** The step that came after a token, and so may have handed it out, if nothing has come to it this time. */
const skippedStepAfter = (records: RecordIndex, call: Identity | undefined): OperationState | undefined => {
  const step = call?.kind === "token" && records.following(call.key).find((next) => was(next).kind === "step")
  return step && step.detourFrom === undefined ? step : undefined
}

/**
 * Whether a look-alike has a record from the other side of this one. When one fork has gone and another has come, a
 * shifted operation can stand exactly where its neighbour stood.
 */
const hasCrossed = (other: OperationState, record: OperationState, { follows, fork }: Identity): boolean =>
  other.isTaken && other.identity!.follows === follows && was(other).follows === was(record).follows &&
  compareForks(other.identity!.fork, fork) * compareForks(was(other).fork, was(record).fork) < 0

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
  const crossed = [...records.like(identity)].find((other) => hasCrossed(other, record, identity))
  if (crossed) return Doubts.takenAway(identity, crossed)
  if (token && token.key !== held!.key && skippedStepAfter(records, held)) return Doubts.elsewhere(identity, record)
  const { gap } = gapBefore(records, record)
  const leftOver = gap.find((skipped) => isLeftOver(records, skipped))
  if (leftOver) return Doubts.leftOver(leftOver)
  // A scope that seems to be gone may only have been taken off.
  const skippedAlike = records.inAnyScope(identity).filter((other) => gap.includes(other))
  if (skippedAlike.some((other) => isRewrapped(was(other).scope, identity.scope))) {
    return Doubts.elsewhere(identity, record)
  }
  // What came before a failure and now comes after it may be of the next try.
  const failure = records.get(arrival.errorPath?.key)
  const wasBeforeFailure = record.ending && failure && was(failure).seen! >= record.order
  if (wasBeforeFailure && (identity.kind === "timer" || arrival.branch.isInLaterTry)) {
    return Doubts.elsewhere(identity, record)
  }
  // A timer from a fork that this one is not in may have lost a race.
  if (identity.kind === "timer" && depthOf(was(record).fork) > depthOf(identity.fork)) {
    return Doubts.elsewhere(identity, record)
  }
  const isOnAnotherPath = gap.length > 0 && after?.base !== after?.identity.key
  const isOfEarlierAttempt = identity.kind === "timer" && (record.opening?.seq ?? Infinity) < attemptFrom
  return isOnAnotherPath && (identity.kind === "token" || isOfEarlierAttempt)
    ? Doubts.elsewhere(identity, record)
    : undefined
}

/** A token that was handed out by one step is now waited for after another. */
const handedOutAnew = ({ records }: Evidence, { identity, after }: Arrival): Doubts.Doubt | undefined => {
  const step = identity.kind === "signal" && after?.identity.kind === "step" && skippedStepAfter(records, after.call)
  if (!step) return undefined
  // The other step may have a record by now, from a replay that did not get as far as this.
  const last = records.get(after.identity.key)
  const first = last && firstStepInRow(records, last)
  const isInItsPlace = !first || (first !== step && was(first).fork === was(step).fork)
  return isInItsPlace ? Doubts.handedOutAnew(identity, after.call!, step) : undefined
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
  // If a step that failed is this one after all, it would be tried again under another `Step.key`.
  const hasFailed = identity.kind === "step" && !record.opening
  return isNameless || hasFailed ? { record: undefined, doubt: Doubts.afterFailure(identity, record) } : NEW
}

/** What speaks against running an operation as new, in a place that the run had gone past. */
const objectionToNew = ({ records }: Evidence, arrival: Arrival): Doubts.Doubt | undefined => {
  const { identity, after } = arrival
  if (namesItsTarget(identity)) return undefined
  const rescoped = records.inAnyScope(identity).find((record) =>
    !isOffPath(records, record, arrival) && isRewrapped(was(record).scope, identity.scope) &&
    standsIn(records, record, arrival)
  )
  if (rescoped) return Doubts.rescoped(identity, rescoped)
  if (isTimer(identity)) return undefined
  const later = records.following(after?.base).filter(({ isStanding }) => isStanding)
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
  const usable = isTimer(identity) ? candidates.filter((record) => mayWaitAgain(record, arrival)) : candidates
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
