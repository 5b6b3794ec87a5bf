import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { StorageError } from "../../../StorageError.ts"
import type { Engine } from "../../engine/engine.ts"
import * as Eager from "../../runtime/eager.ts"
import { type AnyFiber, interruptSoon, onExit } from "../../runtime/fiber.ts"
import type { RunScheduler } from "../../runtime/scheduler.ts"
import type { Entry } from "../../state/entry.ts"
import type { Ref } from "../../state/outcome.ts"
import { isParked, type RunState, type SlowStep } from "../../state/run.ts"
import { type BufferedWrites, type Fence, LOST, type Lost } from "../../transitions/fence.ts"
import { flushBuffer } from "../../transitions/journal.ts"
import { wake } from "../../transitions/park.ts"
import type { Transition } from "../../transitions/transition.ts"
import { sleepUntil } from "../../util/time.ts"
import { BranchTracker } from "../execution/branchTracker.ts"
import { MAX_UNWRITTEN_READS, RecordedReads } from "../execution/recordedReads.ts"
import { Journal, OperationState } from "../journal.ts"
import { Format1Matcher, isFormat1 } from "../matching/format1.ts"
import type { Matcher } from "../matching/matcher.ts"
import { PositionalMatcher } from "../matching/positional.ts"
import { ActiveTime } from "./activeTime.ts"
import type { WriteBuffer } from "./buffer.ts"
import { Diagnostics } from "./diagnostics.ts"
import type { SessionHost, SessionPolicy } from "./host.ts"
import type { Parker } from "./parker.ts"
import { DurableParts } from "./parts.ts"
import type { JournalReader } from "./reader.ts"
import type { Sequencer } from "./sequencer.ts"
import { SLOW_AFTER } from "./slowSteps.ts"
import { SessionState } from "./state.ts"

const TOO_MANY_READS = `The run read the clock or a random number more than ${MAX_UNWRITTEN_READS} times between two ` +
  "records, and a replay will read the rest afresh. Move that work into a step."

/**
 * An executor's hold on one run, from a claim until its fibers leave memory. It keeps the journal up to date, makes
 * the run's writes, and decides what happens next each time that the run's fibers have nothing to do.
 */
export class RunSession {
  readonly engine: Engine
  readonly policy: SessionPolicy
  readonly state: SessionState
  readonly scheduler: RunScheduler
  readonly journal = new Journal()
  readonly activeTime: ActiveTime
  readonly branches = new BranchTracker()
  #parts: DurableParts | undefined
  #run: RunState
  #payload: Ref | undefined
  #reads: RecordedReads | undefined
  private ownMatcher: Matcher | undefined
  private ownDiagnostics: Diagnostics | undefined
  /** How many flushes have been required, and how many of those are done. */
  private urgent = 0
  private stored = 0
  private onReplayStalled: (() => void) | undefined
  private onCanceled: (() => void) | undefined
  private onSettled: (() => void) | undefined
  private heard = 0
  private helpers: Set<Fiber.RuntimeFiber<void>> | undefined

  constructor(private readonly host: SessionHost, run: RunState) {
    this.#run = run
    this.engine = host.engine
    this.policy = host.policy
    this.state = new SessionState(run.epoch)
    this.scheduler = host.launcher.schedulerFor(this)
    this.activeTime = new ActiveTime(host.engine.clock, run.activeTime ?? 0)
  }

  /** The latest state of the run that has been seen. */
  get run(): RunState {
    return this.#run
  }

  /** The payload with its defaults, if an earlier execution recorded it. */
  get payload(): Ref | undefined {
    return this.#payload
  }

  get reads(): RecordedReads | undefined {
    return this.#reads
  }

  /** A run that records nothing never makes these. */
  get parts(): DurableParts {
    return this.#parts ??= new DurableParts(this)
  }

  get sequencer(): Sequencer {
    return this.parts.sequencer
  }

  get buffer(): WriteBuffer {
    return this.parts.buffer
  }

  get parker(): Parker {
    return this.parts.parker
  }

  get reader(): JournalReader {
    return this.parts.reader
  }

  get isOver(): boolean {
    return this.state.isOver
  }

  get isReplayOnly(): boolean {
    return this.onReplayStalled !== undefined
  }

  get diagnostics(): Diagnostics {
    return this.ownDiagnostics ??= new Diagnostics(this, this.host)
  }

  get matcher(): Matcher {
    return this.ownMatcher ??= new PositionalMatcher(this, [])
  }

  /** Gives nothing if the run's reads are not repeated. */
  openReads(): RecordedReads | undefined {
    if (this.isOver || this.ownMatcher?.hasPositions === false) return undefined
    return this.#reads ??= new RecordedReads([])
  }

  /** Reads what earlier executions recorded. */
  load(): Effect.Effect<void, StorageError> {
    if (this.run.journal === 0 && !this.run.streams) return Effect.succeed(void this.journal.beginReplay())
    return Effect.map(this.reader.readOn(), () => {
      const { entries, lastBegun } = this.journal.beginReplay()
      this.ownMatcher = isFormat1(entries)
        ? new Format1Matcher(this.journal, entries)
        : new PositionalMatcher(this, entries)
      if (entries.some(({ type }) => type === "reads")) this.#reads = new RecordedReads(entries)
      this.parts.load(entries)
      this.#payload = entries.findLast((entry) => entry.type === "payload")?.outcome.value
      // The code after the last operation may or may not have run, so it is heard again.
      this.heard = Math.max(this.run.heardSeq ?? 0, lastBegun - 1)
      if (lastBegun > 0) this.state.replayBegan()
    })
  }

  /** Takes in a later state of the run, with the entries that came with it if they are at hand. */
  observe(run: RunState, entries: ReadonlyArray<Entry> | undefined): void {
    if (this.isOver || run.revision <= this.run.revision) return
    this.#run = run
    if (entries) this.reader.ingest(entries)
    this.catchUp()
  }

  /** Goes on where it parked, under a new claim. */
  resume(run: RunState): void {
    this.state.claimedAgain(run.epoch)
    this.observe(run, undefined)
    this.catchUp()
  }

  fence(buffered: BufferedWrites | undefined): Fence {
    const { run, state, activeTime } = this
    return {
      runId: run.id,
      epoch: state.epoch,
      isCleanup: state.isCleaningUp,
      activeTime: activeTime.elapsed,
      buffered
    }
  }

  /**
   * Submits a write, which is tried until it commits. What it records comes back through the journal. `isRecord` says
   * that a replay will go by it, and so needs what the run has read on the way.
   */
  write<A>(make: (fence: Fence) => Transition<A | Lost>, done?: (result: A | Lost) => void, isRecord = true): void {
    if (isRecord) this.bufferReads()
    this.state.workBegan()
    this.engine.committer.submit<A | Lost>({
      runId: this.run.id,
      transition: make(this.fence(this.#parts?.buffer.take())),
      deadline: Infinity,
      done: (result) => {
        this.state.workEnded()
        if (result === LOST) this.host.lost(this)
        done?.(result)
        if (!this.isOver) this.nudge()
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

  bufferReads(): void {
    if (!this.reads) return
    if (this.reads.hasOverflowed) this.diagnostics.warn("reads", TOO_MANY_READS)
    for (const entry of this.reads.take()) this.buffer.add(entry)
  }

  /** Leaves unwritten what only a replay would need. */
  dropEntries(): void {
    this.#parts?.buffer.dropEntries()
  }

  /** What has been buffered so far must be stored before another operation starts. */
  requireFlush(): void {
    this.urgent++
  }

  /** Work follows, and the commit's answer may come after the lease has ended. */
  flushIfRequired(): Effect.Effect<void> {
    const { urgent } = this
    if (urgent === this.stored) return Effect.void
    return Effect.flatMap(this.commit(flushBuffer), () => {
      this.stored = urgent
      return this.untilHeld()
    })
  }

  stepBegan(step: SlowStep): void {
    this.parts.slowSteps.began(step)
    this.host.reviewStepsAt(step.startedAt + SLOW_AFTER)
  }

  /** Nobody waits for this operation any more. */
  drop(operation: OperationState): void {
    this.sequencer.drop(operation)
    if (!operation.isDelivered && !this.isOver) this.matcher.drop(operation)
  }

  /** Stops the run here, and lets go of it with `write`. By default it is handed back. */
  letGo(write?: (fence: Fence) => Transition<void | Lost>): void {
    this.host.lost(this, write)
  }

  /** The storage has refused something that the run cannot do without, or the engine has a defect. */
  broke(error: StorageError | Cause.Cause<unknown>): void {
    this.host.broke(this, error)
  }

  /** Closes the session with its last write. */
  end(write: (fence: Fence) => Transition<void | Lost>): void {
    if (this.isOver) return
    this.host.ended(this)
    this.close()
    this.write(write, () => this.host.released(this), false)
  }

  /** The park has committed, or a result came first. */
  parkAnswered(isParked: boolean): void {
    if (this.state.phase !== "parking") return
    this.state.parkAnswered(isParked)
    if (isParked) this.host.parked(this)
  }

  /** From now on nothing new starts. `onStalled` is called each time that the replay can go no further. */
  replayOnly(onStalled: () => void): void {
    this.onCanceled = undefined
    this.onReplayStalled = onStalled
    this.nudge()
  }

  /** Calls `listener` while the run is held and has been canceled, until `stopListening`. */
  whenCanceled(listener: () => void): void {
    this.onCanceled = listener
  }

  stopListening(): void {
    this.onCanceled = this.onReplayStalled = undefined
  }

  /** Has the session decide again what happens next. */
  nudge(): void {
    this.scheduler.nudge()
  }

  /** Whether something new can start without waiting for its turn. */
  get isClear(): boolean {
    return this.state.isActive && !this.isReplayOnly && !this.sequencer.hasResults &&
      !this.state.isReplaying && !this.journal.hasUnreached() && this.matcher.isSpent && this.host.hasLease()
  }

  /** Waits until the run is held and its lease is sure. A run that is parked is woken. */
  untilHeld(): Effect.Effect<void> {
    if (this.state.isActive && this.host.hasLease()) return Effect.void
    const operation = new OperationState("")
    const turn = Effect.onInterrupt(
      this.sequencer.enter(operation, false),
      () => Effect.sync(() => this.sequencer.drop(operation))
    )
    return Effect.flatMap(turn, (turn) => turn === "closed" ? Effect.interrupt : Effect.void)
  }

  /** Keeps the run from parking while `effect` runs, and can keep back the next result as well. */
  during<A, E, R>(effect: Effect.Effect<A, E, R>, pausesDelivery = false): Effect.Effect<A, E, R> {
    if (Eager.isDone(effect)) return effect
    const { state } = this
    return Eager.bracket(() => state.workBegan(pausesDelivery), () => effect, () => state.workEnded(pausesDelivery))
  }

  /** Forks a timer or a read that ends with the session. */
  spawn(effect: Effect.Effect<void>): Fiber.RuntimeFiber<void> {
    const fiber = this.host.launcher.fork(effect)
    const helpers = this.helpers ??= new Set()
    helpers.add(fiber)
    onExit(fiber, () => helpers.delete(fiber))
    return fiber
  }

  /** Calls `then` after this long, unless the session ends or the fiber is interrupted first. */
  after(millis: number, then: () => void): Fiber.RuntimeFiber<void> {
    const { clock, now } = this.engine
    return this.spawn(Effect.map(sleepUntil(clock, now() + millis), then))
  }

  /** Ends when the run's fibers next have nothing to do. */
  settled(): Effect.Effect<void> {
    return Effect.async((resume) => {
      this.onSettled = () => resume(Effect.void)
      this.nudge()
    })
  }

  close(): void {
    this.state.ended()
    this.state.replayEnded()
    this.#parts?.sequencer.close()
    this.ownMatcher?.close?.()
    for (const fiber of this.helpers ?? []) interruptSoon(fiber)
  }

  /** Acts on the latest state. */
  private catchUp(): void {
    this.nudge()
    if (!this.state.isActive) return
    if (this.run.cleanup) this.onCanceled?.()
    this.reader.catchUp()
  }

  onFiber(fiber: AnyFiber): void {
    this.branches.meet(fiber)
  }

  onIdle(): void {
    const { state } = this
    if (state.isOver) return this.onSettled?.()
    if (state.phase === "parked") return this.wakeIfNeeded()
    if (!state.isActive || state.isDeliveryPaused || !(this.#parts ?? this.ownMatcher ?? this.onReplayStalled)) return
    this.sequencer.becameIdle()
    if (this.ownMatcher?.holdsBack()) return
    const operation = this.sequencer.deliverNext()
    if (operation) return this.onDelivered(operation)
    if (this.onReplayStalled) return this.onReplayStalled()
    if (this.sequencer.hasStarts && (!this.host.hasLease() || this.startAll())) return
    if (!state.isBusy && this.ownMatcher?.unblock()) return
    this.parts.stalled()
  }

  private onDelivered(operation: OperationState): void {
    this.journal.release(operation)
    this.activeTime.resume()
    if (operation.ending!.seq > this.heard) this.state.replayEnded()
  }

  private startAll(): boolean {
    this.activeTime.resume()
    return this.sequencer.startAll((operation) => !this.ownMatcher?.withholds(operation))
  }

  private wakeIfNeeded(): void {
    const hasWork = this.sequencer.hasResults || this.sequencer.hasStarts || this.buffer.hasProgress
    if (!hasWork || !isParked(this.run)) return
    this.state.wakeRequested()
    this.engine.commitSoon(wake(this.run.id, this.state.epoch), () => this.host.lost(this))
  }
}
