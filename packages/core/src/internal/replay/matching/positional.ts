/**
 * Finds records by their positions. An operation that is exactly where it was gets its record at once. Any other waits
 * until the replay can go no further, when every record that has an exact owner is taken, and is judged by the rule.
 */
import * as Effect from "effect/Effect"
import { waitForEngine } from "../../runtime/fiber.ts"
import type { Description, Entry, NewEntry } from "../../state/entry.ts"
import { tagIn } from "../../state/turns.ts"
import type { Branch } from "../execution/branch.ts"
import { leadsTo } from "../execution/place.ts"
import type { Journal, OperationState } from "../journal.ts"
import type { RunSession } from "../session/session.ts"
import { deleteWhere, type IsFinished } from "../turns.ts"
import * as Doubts from "./doubts.ts"
import { type Arrival, type Finding, hasMoved } from "./evidence.ts"
import type { Matcher, ScopeUse } from "./matcher.ts"
import { type Patch, showsPassing } from "./patches.ts"
import { Keys, labelOf, RecordIndex, signatureOf } from "./recordIndex.ts"
import { exactRecord, isLeftOver, judge, startsWith } from "./rule.ts"
import { isFiringLeftOver, objectionToFiring } from "./sleeps.ts"

interface Question extends Arrival {
  answer(operation: OperationState | undefined): void
}

/** A plain sleep of up to this long, on the way to a record, is taken for part of work that has become slower. */
const SHORT_SLEEP = 30_000

const seenBy = (record: OperationState): number => record.recordedAs!.seen!

/** Findings that are sure come first, since the records that they take are then out of the others' way. */
const rankOf = ({ record, doubt }: Finding): number => doubt ? (doubt.stops ? 2 : 1) : record ? 0 : 3

export class PositionalMatcher implements Matcher {
  readonly hasPositions = true
  private readonly journal: Journal
  private readonly records: RecordIndex
  private readonly keys: Keys
  /** The records that the replay should come to, and has not yet. The next is last. */
  private awaited: Array<OperationState>
  private readonly questions = new Set<Question>()
  private readonly patches = new Map<(hasPassed: boolean) => void, Patch>()
  private readonly moved = new Set<OperationState>()
  /** The signatures of the sleeps that the replay has come to, each with a key. Most have no record to show it. */
  private readonly sleepsMet = new Map<string, string>()
  /** The fibers that have had no answer, refused ones too. Interruption does not reach those inside a finalizer. */
  private readonly unanswered = new Set<(result: Effect.Effect<never>) => void>()
  private isClosed = false

  constructor(private readonly session: RunSession, entries: ReadonlyArray<Entry>) {
    this.journal = session.journal
    this.records = new RecordIndex(this.journal, entries)
    this.keys = new Keys(new Set(entries.flatMap((entry) => "key" in entry ? entry.key : [])))
    this.awaited = [...this.records.untaken].filter(({ detourFrom }) => detourFrom === undefined)
      .sort((a, b) => seenBy(a) - seenBy(b)).reverse()
  }

  get isSpent(): boolean {
    return this.records.untaken.size === 0 && this.questions.size === 0
  }

  find(branch: Branch, { kind, name, print }: Description): Effect.Effect<OperationState | undefined> {
    const { place: { after, path }, scope, errorPath } = branch
    const seen = this.session.sequencer.delivered
    const identity = { key: "", kind, name, print, scope: scope?.names, follows: after?.identity.key, fork: path, seen }
    const arrival = { identity, branch, after, errorPath }
    const exact = this.isSpent ? undefined : exactRecord(this.records, arrival)
    if (exact) return Effect.succeed(this.give(arrival, exact))
    identity.key = this.keys.next(identity, scope?.turn ?? "")
    if (this.isSpent) return Effect.succeed(this.give(arrival, undefined))
    if (kind === "sleep") this.sleepsMet.set(signatureOf(identity), identity.key)
    return this.ask((answer) => {
      const question = { ...arrival, answer }
      this.questions.add(question)
      return () => this.questions.delete(question)
    })
  }

  hasPassed({ place }: Branch): Effect.Effect<boolean> {
    if (this.isSpent) return Effect.succeed(false)
    return this.ask((answer) => {
      this.patches.set(answer, { seen: this.session.sequencer.delivered, fork: place.path })
      return () => this.patches.delete(answer)
    })
  }

  restOfScope({ names, entry, keys }: ScopeUse): Array<string> {
    const isInside = ({ recordedAs }: OperationState): boolean => startsWith(recordedAs!.scope, names)
    const after = (key: string | undefined): Array<OperationState> => this.records.following(key).filter(isInside)
    // A deploy may have added a step before the scope, which its records do not follow.
    const first = [...new Set([entry.after?.identity.key, entry.after?.base])].flatMap(after).filter(({ recordedAs }) =>
      leadsTo(entry.path, recordedAs!.fork)
    )
    // What looks like the start of this use is the start of the next.
    const starts = new Set([...first, this.records.get(keys[0]) ?? []].flat().map((one) => labelOf(one.recordedAs!)))
    const onward = (key: string): Array<OperationState> =>
      after(key).filter((one) => !starts.has(labelOf(one.recordedAs!)))
    const rest = new Set([...first, ...keys.flatMap(onward)])
    for (const { key } of rest) for (const record of onward(key)) rest.add(record)
    return [...rest].map(({ key }) => key)
  }

  drop(operation: OperationState): void {
    const { buffer, sequencer: { lastResult, delivered } } = this.session
    const { identity, key, recordedAs } = operation
    if (lastResult?.identity?.kind === "sleep") {
      const doubt = objectionToFiring(this.records, lastResult, operation)
      if (doubt && !this.accept(doubt)) return
    }
    if (identity?.kind === "sleep") {
      // A timeout that lost to a promise left no record, so this one is of a later timeout in the same place.
      if (recordedAs && identity.seen === delivered && !operation.isAbandoned) return this.records.putBack(operation)
      // A sleep that is cut off leaves no trace, unless it could be taken for the one that cut it off.
      if (!operation.opening && !(lastResult?.identity && signatureOf(lastResult.identity) === signatureOf(identity))) {
        return
      }
    }
    if (identity && !operation.opening) this.reserve(operation)
    if (lastResult && lastResult !== operation.cutBy) buffer.add({ type: "cut", key, cause: lastResult.key })
  }

  reserve(operation: OperationState): void {
    if (operation.recordedAs || operation.isReserved) return
    operation.isReserved = true
    this.session.buffer.add({ ...operation.identity!, type: "place" })
  }

  holdsBack(): boolean {
    const next = this.session.sequencer.next?.order ?? Infinity
    const due = this.dueBefore(next)
    if (!due && (next < Infinity || this.questions.size + this.patches.size === 0)) return false
    const isAnyBlockedOutside = due && this.session.branches.blockedOutside().length > 0
    if (isAnyBlockedOutside && this.session.parker.isPatient()) return true
    if (this.answerPatches(next) || this.answerQuestions(next, due)) return true
    // Changed code does not come to these.
    const passed = next < this.journal.loadedLength + 1 ? next : Number.isInteger(next) ? seenBy(due!) + 1e-9 : 0
    while (!isAnyBlockedOutside && this.dueBefore(passed)) this.awaited.pop()
    return false
  }

  unblock(): boolean {
    const { sequencer, branches, parker } = this.session
    const loser = sequencer.blocked.values().next().value
    if (!loser) return false
    if (branches.blockedOutside().length > 0 && parker.isPatient()) return true
    if (this.accept(Doubts.winnerGone(loser))) {
      loser.cutBy = undefined
      this.session.nudge()
    }
    return true
  }

  /** A timeout that lost must lose again, however long the promise that it covers takes this time. */
  withholds({ identity, branch }: OperationState): boolean {
    const due = identity?.kind === "sleep" && branch!.isAtStartOfFork && this.dueBefore(Infinity)
    const parent = due && identity.seen! <= seenBy(due) && branch!.parent
    return !!parent &&
      this.session.branches.blockedOutside().some((other) => other !== parent && other.isWithin(parent))
  }

  mayEnd(turn = ""): boolean {
    const { records, sleepsMet } = this
    const isSuspect = (record: OperationState): boolean =>
      isLeftOver(records, record) ||
      (sleepsMet.has(signatureOf(record.recordedAs!)) && isFiringLeftOver(records, record))
    return [...records.untaken].filter(({ key }) => tagIn(key).startsWith(turn))
      .every((record) => !isSuspect(record) || this.accept(Doubts.leftOver(record)))
  }

  /** What the replay has not come to in a finished turn, it never will. */
  forget(isFinished: IsFinished): void {
    for (const record of this.records.untaken) {
      if (!isFinished(record.key)) continue
      this.records.take(record)
      this.awaited = this.awaited.filter((other) => other !== record)
    }
    deleteWhere(this.sleepsMet, isFinished)
    this.keys.forget(isFinished)
  }

  close(): void {
    this.isClosed = true
    for (const resume of this.unanswered) resume(Effect.interrupt)
    this.unanswered.clear()
  }

  /** `put` files a question, and gives what withdraws it. */
  private ask<A>(put: (answer: (value: A) => void) => () => void): Effect.Effect<A> {
    return waitForEngine<A>((resume) => {
      if (this.isClosed) return resume(Effect.interrupt)
      this.unanswered.add(resume)
      const withdraw = put((value) => (this.unanswered.delete(resume), resume(Effect.succeed(value))))
      this.session.nudge()
      return Effect.sync(() => (this.unanswered.delete(resume), withdraw()))
    })
  }

  /** The earliest record that the run had come to before it was given a result of this order. */
  private dueBefore(order: number): OperationState | undefined {
    while (this.awaited.at(-1)?.isTaken) this.awaited.pop()
    const record = this.awaited.at(-1)
    return record && seenBy(record) < order ? record : undefined
  }

  private answerPatches(next: number): boolean {
    const { size } = this.patches
    for (const [answer, patch] of this.patches) {
      const hasPassed = this.awaited.some((record) =>
        seenBy(record) < next && showsPassing(record, patch, this.questions)
      )
      if (!hasPassed && next < Infinity) continue
      this.patches.delete(answer)
      answer(hasPassed)
    }
    return this.patches.size < size
  }

  /** With a result still to deliver, it answers only those whose record must be reached before that. */
  private answerQuestions(next: number, due: OperationState | undefined): boolean {
    const { records, moved } = this
    const { delivered } = this.session.sequencer
    const attemptFrom = this.journal.attempts.at(-1)?.seq ?? 0
    const labels = new Map<string, Array<Question>>()
    for (const question of this.questions) {
      const label = labelOf(question.identity)
      if (!labels.get(label)?.push(question)) labels.set(label, [question])
    }
    const all = [...labels.values()].flatMap((peers) =>
      peers.map((question) => ({ question, ...judge({ records, peers, moved, delivered, attemptFrom }, question) }))
    )
    const pressing = all.filter(({ record, doubt }) =>
      next === Infinity || doubt?.stops || (record && seenBy(record) < next)
    )
    const rank = pressing.reduce((least, finding) => Math.min(least, rankOf(finding)), Infinity)
    const isTimeout = ({ branch }: Arrival): boolean =>
      all.some(({ question }) => question.identity.kind !== "sleep" && question.branch.isWithin(branch.parent!)) ||
      records.all.some((other) => !other.isDelivered && hasMoved(other) && other.branch!.isWithin(branch.parent!))
    const sleep = rank > 2 && due &&
      all.find(({ question, record }) => !record && isOnTheWay(question, due) && !isTimeout(question))
    if (sleep) {
      this.questions.delete(sleep.question)
      sleep.question.answer(undefined)
      return true
    }
    // Once an operation has its record, what followed it may find its own exactly. So the earliest go first.
    const surest = pressing.filter((finding) => rankOf(finding) === rank)
    const earliest = surest.reduce((least, { record }) => Math.min(least, record ? seenBy(record) : Infinity), Infinity)
    for (const finding of surest) {
      const { question, record } = finding
      if (!this.session.isOver && (!record || (!record.isTaken && seenBy(record) === earliest))) {
        this.answer(question, finding)
      }
    }
    if (pressing.length > 0) this.session.nudge()
    return pressing.length > 0
  }

  private answer(question: Question, { record, doubt }: Finding): void {
    this.questions.delete(question)
    if (doubt && !this.accept(doubt)) return
    const { identity } = question
    if (record) {
      const was = record.recordedAs!
      this.keys.giveBack(identity)
      this.moved.add(record)
      // The next replay finds it exactly, whatever has been recorded by then.
      if (was.follows !== identity.follows || was.fork !== identity.fork) {
        this.session.buffer.add({ ...identity, type: "place", key: record.key })
      }
    }
    question.answer(this.give(question, record))
  }

  private give({ identity, branch }: Arrival, record: OperationState | undefined): OperationState {
    if (record) this.records.take(record)
    const operation = this.journal.take(record?.key ?? identity.key)
    operation.identity = record ? { ...identity, key: record.key } : identity
    operation.branch = branch
    return operation
  }

  /** Says whether the run goes on with its guess. */
  private accept(doubt: Doubts.Doubt): boolean {
    const { session } = this
    const isCleaningUp = session.run.cleanup || session.run.ending
    if (!doubt.stops && (!session.policy.isStrict || isCleaningUp)) {
      session.diagnostics.warn(doubt.id, doubt.message)
      return true
    }
    const { rulings } = doubt
    session.diagnostics.diverge(doubt.message, { new: this.entriesFor(rulings.new), own: this.entriesFor(rulings.own) })
    return false
  }

  private entriesFor(rulings: ReadonlyArray<Doubts.Ruling>): Array<NewEntry> {
    const keys = new Map<string | undefined, string>()
    return rulings.map((ruling): NewEntry => {
      if ("key" in ruling) return { type: "redo", key: ruling.key }
      const [operation, record] = ruling
      const isFree = !this.records.get(operation.key)
      const key = record?.key ?? (isFree ? operation.key : this.keys.next(operation, tagIn(operation.key)))
      const follows = keys.get(operation.follows) ?? operation.follows
      keys.set(operation.key, key)
      return { ...operation, type: "place", key, follows, isSettled: true }
    })
  }
}

const isOnTheWay = ({ identity }: Arrival, { recordedAs }: OperationState): boolean =>
  identity.kind === "sleep" && Number(identity.print) <= SHORT_SLEEP && identity.follows === recordedAs!.follows &&
  identity.fork !== undefined && recordedAs!.kind !== "sleep" && leadsTo(identity.fork, recordedAs!.fork)
