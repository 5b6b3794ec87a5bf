import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scheduler from "effect/Scheduler"
import type { StorageError } from "../../StorageError.ts"
import type { Engine } from "../client/engine.ts"
import { readJournal } from "../client/history.ts"
import type { Entry } from "../state/entry.ts"
import type { Ref } from "../state/outcome.ts"
import { type Divergence, isParked, type RunState } from "../state/run.ts"
import { type Fence, LOST, type Lost, type Notes } from "../transitions/fence.ts"
import { wake } from "../transitions/park.ts"
import { recordNotes } from "../transitions/record.ts"
import type { Transition } from "../transitions/transition.ts"
import { untilAvailable } from "../util/background.ts"
import * as Eager from "../util/eager.ts"
import type { AnyFiber } from "./branch.ts"
import { Census } from "./census.ts"
import { Journal, Slot } from "./journal.ts"
import { Format1Matcher, isFormat1 } from "./matching/format1.ts"
import type { Matcher } from "./matching/matcher.ts"
import { PositionalMatcher } from "./matching/positional.ts"
import { Meter } from "./meter.ts"
import { Notebook } from "./notebook.ts"
import { Pacer } from "./pacer.ts"
import { Parker } from "./parker.ts"
import { MAX_UNWRITTEN_READS, Readings } from "./readings.ts"
import { RunScheduler } from "./scheduler.ts"
import { Turnstile } from "./turnstile.ts"

/** What a session needs of its executor. */
export interface SessionHost {
  readonly engine: Engine
  readonly scheduler: Scheduler.Scheduler
  /** A timer of at most this long keeps the run from parking. */
  readonly shortWait: number
  /** How long a replay waits for a branch that may be on its way to a record. */
  readonly patience: number
  readonly cancelTimeout: number
  /** Whether a run diverges where it would otherwise guess and warn. */
  readonly isStrict: boolean
  /** Whether the executor's lease is sure to hold. Nothing new starts while it may have run out. */
  hasLease(): boolean
  fork(effect: Effect.Effect<void>): Fiber.RuntimeFiber<void>
  parked(session: Session): void
  /** Stops the run here. Unless it is another executor's by now, `write` lets go of it: by default, by handing it back. */
  lost(session: Session, write?: (fence: Fence) => Transition<void | Lost>): void
  diverged(session: Session, divergence: Divergence): void
  /** Logs a doubt that the run has not had before. */
  warned(session: Session, message: string): void
  broke(session: Session, error: StorageError): void
}

const MAX_DOUBTS = 20
const SLEEP_STEP = 2 ** -20

const TOO_MANY_READS = `The run read the clock or a random number more than ${MAX_UNWRITTEN_READS} times between two ` +
  "records, and a replay will read the rest afresh. Move that work into a step."

/** `over` is for good: the run has ended, gone cold, been handed back or been lost. */
type State = "active" | "parking" | "parked" | "over"

/**
 * An executor's hold on one run, from a claim until its fibers leave memory. It keeps the journal up to date, makes
 * the run's writes, and decides what happens next each time that the run's fibers have nothing to do.
 */
export class Session {
  readonly journal = new Journal()
  readonly notebook = new Notebook()
  readonly scheduler: RunScheduler
  readonly turnstile: Turnstile
  readonly meter: Meter
  readonly parker = new Parker(this)
  readonly census = new Census()
  /** What `Step.patched` has said, by the key of its entry. */
  readonly patches = new Map<string, boolean>()
  /** The payload with its defaults, if an earlier execution recorded it. */
  payload: Ref | undefined
  readings: Readings | undefined
  private ownMatcher: Matcher | undefined
  private warnings: Set<string> | undefined
  private readonly pacer = new Pacer(this)
  state: State = "active"
  /** The epoch of the latest claim. */
  epoch: number
  /** Steps, hooks, reads and writes under way. The run does not park until they are done. */
  busy = 0
  /** While above zero nothing is delivered, because the last result has not yet reached the run's code. */
  holds = 0
  /** The highest order of a result that has been delivered. */
  delivered = 0
  /** The result that the run's fibers are acting on, until they are next idle. */
  lastResult: Slot | undefined
  private lastSleep = 0
  /** Rises when a note is made that must be stored before anything more starts. */
  private urgent = 0
  private stored = 0
  /** Whether the run is going over ground that an earlier execution covered. */
  isReplaying = false
  /** Whether a branch of the run woke it, and not the end of a wait. */
  wokeItself = false
  /** Whether this session's writes are part of cleaning up after a cancel. */
  isCleanup = false
  /** While set, nothing new starts. It is called each time that the replay can go no further. */
  onReplayStalled: (() => void) | undefined
  /** Called while the run is held and has been canceled, until it is unset. */
  onCanceled: (() => void) | undefined
  private onSettled: (() => void) | undefined
  private heard = 0
  private isReading = false
  private helpers: Set<Fiber.RuntimeFiber<void>> | undefined

  constructor(readonly host: SessionHost, public run: RunState) {
    this.epoch = run.epoch
    this.scheduler = new RunScheduler(host.scheduler, this)
    this.turnstile = new Turnstile(() => this.scheduler.nudge(), (slot) => this.isOver || this.notebook.drop(slot))
    this.meter = new Meter(host.engine.clock, run.activeTime ?? 0)
  }

  get isOver(): boolean {
    return this.state === "over"
  }

  /** A run that records nothing never needs one. */
  get matcher(): Matcher {
    return this.ownMatcher ??= new PositionalMatcher(this, [])
  }

  /** Gives nothing if the run's reads are not repeated. */
  openReadings(): Readings | undefined {
    if (this.isOver || this.ownMatcher?.hasPositions === false) return undefined
    return this.readings ??= new Readings([])
  }

  /** Reads what earlier executions recorded. */
  load(): Effect.Effect<void, StorageError> {
    if (this.run.journal === 0) return Effect.succeed(void this.journal.beginReplay())
    return Effect.map(this.readOn(), () => {
      const { entries, lastBegun } = this.journal.beginReplay()
      this.ownMatcher = isFormat1(entries)
        ? new Format1Matcher(this.journal, entries)
        : new PositionalMatcher(this, entries)
      if (entries.some(({ type }) => type === "reads")) this.readings = new Readings(entries)
      for (const entry of entries) {
        if (entry.type === "patch") this.patches.set(entry.key, entry.isPatched)
        if (entry.type === "payload") this.payload = entry.outcome.value
      }
      // The code after the last operation may or may not have run, so it is heard again.
      this.heard = Math.max(this.run.heardSeq ?? 0, lastBegun - 1)
      this.isReplaying = lastBegun > 0
    })
  }

  /** Takes in a later state of the run, with the entries that came with it if they are at hand. */
  observe(run: RunState, entries: ReadonlyArray<Entry> | undefined): void {
    if (this.isOver || run.revision <= this.run.revision) return
    this.run = run
    if (entries) this.ingest(entries)
    this.catchUp()
  }

  /** Goes on where it parked, under a new claim. */
  resume(run: RunState): void {
    this.epoch = run.epoch
    this.state = "active"
    this.wokeItself = false
    this.observe(run, undefined)
    this.catchUp()
  }

  fence(notes: Notes | undefined): Fence {
    const { run, epoch, isCleanup, meter } = this
    return { runId: run.id, epoch, isCleanup, activeTime: meter.elapsed, notes }
  }

  /**
   * Submits a write, which is tried until it commits. What it records comes back through the journal. `isRecord` says
   * that a replay will go by it, and so needs what the run has read on the way.
   */
  write<A>(make: (fence: Fence) => Transition<A | Lost>, done?: (result: A | Lost) => void, isRecord = true): void {
    if (isRecord) this.noteReadings()
    this.busy++
    this.host.engine.committer.submit<A | Lost>({
      runId: this.run.id,
      transition: make(this.fence(this.notebook.take())),
      deadline: Infinity,
      done: (result) => {
        this.busy--
        if (result === LOST) this.host.lost(this)
        done?.(result)
        if (!this.isOver) this.scheduler.nudge()
      },
      failed: (error) => this.host.broke(this, error)
    })
  }

  /** Writes, and waits for the commit. */
  commit(make: (fence: Fence) => Transition<void | Lost>): Effect.Effect<void> {
    return Effect.async((resume) =>
      this.write(make, (result) => resume(result === LOST ? Effect.interrupt : Effect.void))
    )
  }

  noteReadings(): void {
    if (!this.readings) return
    if (this.readings.hasOverflowed) this.warn("reads", TOO_MANY_READS)
    for (const entry of this.readings.take()) this.notebook.add(entry)
  }

  /** What has been noted so far must be stored before another operation starts. */
  urge(): void {
    this.urgent++
  }

  storeUrgentNotes(): Effect.Effect<void> {
    const { urgent } = this
    return urgent === this.stored
      ? Effect.void
      : Effect.map(this.commit(recordNotes), () => void (this.stored = urgent))
  }

  /** The place in the order of delivery of a plain sleep that has just ended. */
  orderOfSleep(): number {
    const whole = Math.floor(this.delivered)
    if (!this.matcher.hasPositions) return whole
    return this.lastSleep = Math.min(Math.max(this.delivered, this.lastSleep) + SLEEP_STEP, whole + 1 - SLEEP_STEP)
  }

  /** Nobody waits for this operation any more. */
  drop(slot: Slot): void {
    this.turnstile.drop(slot)
    if (!slot.isDelivered && !this.isOver) this.matcher.drop(slot)
  }

  /** Logs a doubt and keeps it with the run, unless the run has had it before. */
  warn(id: string, message: string): void {
    const known = this.warnings ??= new Set(this.run.doubts?.map((doubt) => doubt.id))
    if (known.has(id) || known.size >= MAX_DOUBTS) return
    known.add(id)
    this.notebook.doubt({ id, message })
    this.host.warned(this, message)
  }

  /** Stops the run until its code or an operator settles it. One that is only cleaning up does what it still can. */
  diverge(message: string, settlements?: Divergence["settlements"]): void {
    if (this.run.cleanup || this.run.ending) return this.warn("diverged", message)
    this.host.diverged(this, { message, foundBy: this.host.engine.id, settlements })
  }

  /** Whether something new can start without waiting for its turn. */
  get isClear(): boolean {
    return this.state === "active" && !this.onReplayStalled && !this.turnstile.hasResults &&
      !this.isReplaying && !this.journal.hasUnreached() && this.matcher.isSpent && this.host.hasLease()
  }

  /** Waits until the run is held and its lease is sure. A run that is parked is woken. */
  untilHeld(): Effect.Effect<void> {
    if (this.state === "active" && this.host.hasLease()) return Effect.void
    const slot = new Slot("")
    const turn = Effect.onInterrupt(
      this.turnstile.enter(slot, false),
      () => Effect.sync(() => this.turnstile.drop(slot))
    )
    return Effect.flatMap(turn, (turn) => turn === "closed" ? Effect.interrupt : Effect.void)
  }

  /** Keeps the run from parking while `effect` runs, and with `hold`, keeps back the next result as well. */
  during<A, E, R>(effect: Effect.Effect<A, E, R>, hold = false): Effect.Effect<A, E, R> {
    if (Eager.isDone(effect)) return effect
    const count = (by: number): void => {
      this.busy += by
      if (hold) this.holds += by
    }
    return Eager.bracket(() => count(1), () => effect, () => count(-1))
  }

  /** Forks a timer or a read that ends with the session. */
  spawn(effect: Effect.Effect<void>): Fiber.RuntimeFiber<void> {
    const fiber = this.host.fork(effect)
    const helpers = this.helpers ??= new Set()
    helpers.add(fiber)
    fiber.addObserver(() => helpers.delete(fiber))
    return fiber
  }

  /** Ends when the run's fibers next have nothing to do. */
  settled(): Effect.Effect<void> {
    return Effect.async((resume) => {
      this.onSettled = () => resume(Effect.void)
      this.scheduler.nudge()
    })
  }

  close(): void {
    this.state = "over"
    this.isReplaying = false
    this.turnstile.close()
    for (const fiber of this.helpers ?? []) fiber.unsafeInterruptAsFork(fiber.id())
  }

  private ingest(entries: ReadonlyArray<Entry>): void {
    for (const entry of entries) {
      // These end an attempt, so another executor has had the run while this one was stalled.
      const isForeign = (entry.type === "forget" || entry.type === "attempt") && entry.seq > this.journal.length
      if (isForeign && this.journal.isLoaded) return this.host.lost(this)
      const slot = this.journal.add(entry)
      if (slot) this.turnstile.update(slot)
    }
  }

  /** Reads up to the latest state of the run that has been seen. */
  readOn(): Effect.Effect<void, StorageError> {
    return Effect.gen(this, function*() {
      this.isReading = true
      while (this.journal.length < this.run.journal) {
        const { length } = this.journal
        this.ingest(yield* untilAvailable(readJournal(this.host.engine, this.run.id, length), this.host.engine.clock))
        if (this.journal.length === length) return this.host.lost(this)
      }
      this.isReading = false
    })
  }

  /** Acts on the latest state. Other processes append to the journal too. Their entries are read when a later state shows the gap. */
  private catchUp(): void {
    this.scheduler.nudge()
    if (this.state !== "active") return
    if (this.run.cleanup) this.onCanceled?.()
    if (this.isReading || this.journal.length >= this.run.journal) return
    this.isReading = true
    this.spawn(Effect.match(this.readOn(), {
      onFailure: (error) => this.host.broke(this, error),
      onSuccess: () => this.scheduler.nudge()
    }))
  }

  onFiber(fiber: AnyFiber): void {
    this.census.meet(fiber)
  }

  onIdle(): void {
    if (this.state === "over") return this.onSettled?.()
    if (this.state === "parked") return this.wakeIfNeeded()
    if (this.state !== "active" || this.holds > 0) return
    this.lastResult = undefined
    this.turnstile.admitSurvivors()
    if (this.ownMatcher?.holdsBack()) return
    const slot = this.turnstile.deliverNext()
    if (slot) return this.onDelivered(slot)
    if (this.onReplayStalled) return this.onReplayStalled()
    if (this.turnstile.hasStarts && (!this.host.hasLease() || this.startAll())) return
    if (this.busy === 0 && this.ownMatcher?.unblock()) return
    if (this.busy > 0 || this.isReading || !this.parker.parkIfWaiting()) this.pacer.flushSoon()
  }

  private onDelivered(slot: Slot): void {
    this.journal.release(slot)
    this.meter.resume()
    slot.isDelivered = true
    this.lastResult = slot
    this.delivered = Math.max(this.delivered, slot.order)
    if (slot.ending!.seq > this.heard) this.isReplaying = false
  }

  private startAll(): boolean {
    this.meter.resume()
    return this.turnstile.startAll((slot) => !this.ownMatcher?.withholds(slot))
  }

  private wakeIfNeeded(): void {
    const hasWork = this.turnstile.hasResults || this.turnstile.hasStarts || this.notebook.hasProgress
    if (!hasWork || this.wokeItself || !isParked(this.run)) return
    this.wokeItself = true
    this.host.engine.committer.submit({
      transition: wake(this.run.id, this.epoch),
      deadline: Infinity,
      done: () => {},
      failed: () => this.host.lost(this)
    })
  }
}
