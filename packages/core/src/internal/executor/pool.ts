import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { RunSystemFailure } from "../../Errors.ts"
import type { StorageError } from "../../StorageError.ts"
import type { RunContext } from "../../types/CurrentRun.ts"
import { Attempt } from "../attempt/attempt.ts"
import { live } from "../attempt/lifecycle.ts"
import { type Definition, Registry } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import type { Branch } from "../replay/execution/branch.ts"
import { RunningContext } from "../replay/execution/context.ts"
import type { SessionHost, SessionPolicy } from "../replay/session/host.ts"
import { REPLAY_PATIENCE, SHORT_WAIT } from "../replay/session/parker.ts"
import { RunSession } from "../replay/session/session.ts"
import { exitOf, interruptSoon } from "../runtime/fiber.ts"
import type { Launcher } from "../runtime/launcher.ts"
import type { Entry } from "../state/entry.ts"
import { SUSPECT_AFTER } from "../state/lane.ts"
import { engineFailure } from "../state/outcome.ts"
import { type Divergence, isLive, type RunState } from "../state/run.ts"
import { backfill, mayNeedBackfill } from "../transitions/backfill.ts"
import { conclude } from "../transitions/conclude.ts"
import type { Fence } from "../transitions/fence.ts"
import type { Write } from "../transitions/journal.ts"
import { handBack, unclaim } from "../transitions/park.ts"
import type { Unclaimed } from "../transitions/start.ts"
import type { Workspace } from "../transitions/workspace.ts"
import { Alarm } from "../util/background.ts"
import { messageOf } from "../util/refusal.ts"
import { within } from "../util/time.ts"
import type { Settings } from "./settings.ts"
import { SHORT_RUN, Standby } from "./standby.ts"

/** The runs that an executor has in memory: those that it holds, and those that are parked and still warm. */
export class RunPool implements SessionHost {
  readonly policy: SessionPolicy
  /** The sessions whose runs are stored as this executor's. Each has a slot, unless it is on standby or ending. */
  readonly held = new Map<string, RunSession>()
  readonly standby: Standby
  /** Runs that have only their last write to commit, and whether each was short. */
  private readonly ending = new Map<string, boolean>()
  private readonly members = new Map<string, Attempt>()
  /** When each parked run goes cold, the earliest first. */
  private readonly warm = new Map<string, number>()
  private readonly cooling: Alarm
  private readonly stepReview: Alarm
  /** Runs whose finalizers are still running here. A new execution of one waits for them. */
  readonly leaving = new Map<string, Fiber.RuntimeFiber<void>>()
  readonly tasks = new Registry()
  hasLease: () => boolean = () => false
  /** Called when a slot has been freed. */
  onFreed: () => void = () => {}

  constructor(readonly engine: Engine, private readonly settings: Settings, readonly launcher: Launcher<Branch>) {
    const { replayAtEveryWait, cancelTimeout, isStrict } = settings
    this.policy = { shortWait: replayAtEveryWait ? 0 : SHORT_WAIT, patience: REPLAY_PATIENCE, cancelTimeout, isStrict }
    this.cooling = new Alarm(engine.clock)
    this.stepReview = new Alarm(engine.clock)
    this.standby = new Standby(engine.clock)
  }

  /** A run that has yet to start, and has no version, gets the version that was listed last. */
  taskFor({ task, version, attempt }: RunState): Definition {
    return (attempt === 0 && version === undefined ? this.tasks.latest(task) : this.tasks.find(task, version))!
  }

  /** Whether, as of this transaction, the executor holds a run that may be what has been killing executors. */
  hasSuspect({ runs }: Workspace): boolean {
    for (const { run: known } of this.held.values()) {
      if ((known.crashes ?? 0) < SUSPECT_AFTER) continue
      const run = runs.has(known.id) ? runs.get(known.id) : known
      if (run?.crashes && run.holder === this.engine.id) return true
    }
    return false
  }

  wasShort(runId: string): boolean {
    return this.ending.get(runId) === true
  }

  contexts(): Array<RunContext> {
    return [...this.held.keys()].filter((id) => !this.standby.has(id)).flatMap((id) =>
      this.members.get(id)?.execution.context ?? []
    )
  }

  /** Takes up a run that has just been claimed. A warm one goes on where it is, if nobody has run it since. */
  adopt(run: RunState, before: Unclaimed): void {
    this.vacate(run.id)
    const hasSlot = this.idleSlots > 0 && this.standby.size === 0
    const known = this.members.get(run.id)?.session
    const mayResume = hasSlot && known?.state.isParked && known.state.epoch + 1 === run.epoch
    if (mayResume && (known.state.phase === "waking" || !this.settings.replayAtEveryWait)) {
      this.warm.delete(run.id)
      this.held.set(run.id, known)
      return known.resume(run)
    }
    if (known) this.dismiss(known)
    // A client of format 1 may have made it since the storage was gone through.
    if (run.epoch === 1 && mayNeedBackfill(run)) this.engine.commitSoon(backfill(run))
    const session = new RunSession(this, run)
    const attempt = new Attempt(session, this.taskFor(run), this.settings, this.launcher)
    this.members.set(run.id, attempt)
    this.held.set(run.id, session)
    if (hasSlot) return live(attempt, this.leaving.get(run.id))
    session.activeTime.pause()
    this.standby.add(run.id, {
      start: () => (session.activeTime.resume(), live(attempt, this.leaving.get(run.id))),
      giveBack: () => this.lost(session, (fence) => unclaim(fence, before))
    })
  }

  /** Passes on a later state of a run, if that is one of these. */
  observe(run: RunState, entries: ReadonlyArray<Entry> | undefined): void {
    const session = this.members.get(run.id)?.session
    if (!session || run.revision <= session.run.revision) return
    const isOurs = run.epoch === session.state.epoch || (session.state.isParked && run.holder === this.engine.id)
    if (isOurs && isLive(run)) session.observe(run, entries)
    else this.lost(session)
  }

  /** As `observe`, for a state that was read. It may show this executor's own write before the committer has said so. */
  refresh(run: RunState): void {
    const session = this.members.get(run.id)?.session
    if (session?.state.isActive) this.observe(run, undefined)
  }

  /** An executor with no heartbeat sets no timer for this either, so that a test clock finds only the run's own. */
  reviewStepsAt(time: number): void {
    if (this.settings.lease < Infinity) this.stepReview.set(time)
  }

  parked(session: RunSession): void {
    const { id } = session.run
    const coldAt = this.engine.now() + this.settings.warmFor
    this.released(session)
    this.warm.set(id, coldAt)
    this.cooling.set(coldAt)
    if (this.warm.size > this.settings.maxWarmRuns) this.cool(this.warm.keys().next().value!)
  }

  lost(session: RunSession, write: (fence: Fence) => Write = handBack): void {
    const member = this.members.get(session.run.id)
    if (member?.session !== session) return
    if (session.state.isParked) return void this.dismiss(session)
    const reason = new Error(`This executor no longer holds run ${session.run.id}. Another will go on with it.`)
    RunningContext.abort(member.execution.context, "signal", reason)
    this.dismiss(session, write)
  }

  diverged(session: RunSession, divergence: Divergence): void {
    const { run } = session
    const ways = divergence.settlements ? "you settle it with Runs.settle, or you cancel it" : "or you cancel it"
    const text = `Run ${run.id} has diverged. ${divergence.message} It waits until another executor starts, ${ways}.`
    this.log(run, Effect.logError(text))
    // What this replay has made of the journal so far may be wrong.
    session.dropEntries()
    this.lost(session, (fence) => conclude(fence, run, { type: "diverge", divergence }))
  }

  warned({ run }: RunSession, message: string): void {
    this.log(run, Effect.logWarning(message))
  }

  ended(session: RunSession): void {
    const { id } = session.run
    this.members.delete(id)
    if (this.held.get(id) === session) this.ending.set(id, session.activeTime.elapsed <= SHORT_RUN)
    this.fillSlots()
  }

  released(session: RunSession): void {
    if (this.held.get(session.run.id) !== session) return
    this.vacate(session.run.id)
    this.fillSlots()
    this.onFreed()
  }

  broke(session: RunSession, error: StorageError | Cause.Cause<unknown>): void {
    if (this.engine.committer.isClosed) return
    const { run } = session
    const cause = Cause.isCause(error) ? error : Cause.fail(error)
    const message = `Perdure could not go on with run ${run.id}: ${messageOf(Cause.squash(cause)).slice(0, 1000)}`
    const ending = {
      status: "SYSTEM_FAILURE",
      outcome: engineFailure(new RunSystemFailure({ runId: run.id, message }))
    } as const
    this.launcher.fork(Effect.logError(message, cause))
    const write = (fence: Fence): Write =>
      conclude({ ...fence, buffered: undefined, isCleanup: true }, run, { type: "finish", ending })
    if (!this.dismiss(session, write)) this.writeLast(session, write)
  }

  /** Tells every run that the executor is shutting down. */
  announceShutdown(): void {
    const reason = new Error("The executor is shutting down.")
    this.standby.giveBack(Infinity)
    for (const { execution } of this.members.values()) RunningContext.abort(execution.context, "shutdownSignal", reason)
  }

  /** Interrupts every run that is still in memory, and hands back those that are held. */
  dismissAll(): void {
    for (const { session } of [...this.members.values()]) {
      const sleeps = session.state.isActive ? session.parker.lastingSleeps() : []
      if (sleeps.length > 0) session.bufferReads()
      this.lost(session, (fence) => handBack(fence, sleeps))
    }
  }

  readonly coolingRound: Effect.Effect<void> = Effect.map(Effect.suspend(() => this.cooling.wait), () => {
    for (const [id, coldAt] of this.warm) {
      if (coldAt > this.engine.now()) return this.cooling.set(coldAt)
      this.cool(id)
    }
  })

  readonly stepReviewRound: Effect.Effect<void> = Effect.map(Effect.suspend(() => this.stepReview.wait), () => {
    for (const session of this.held.values()) {
      if (session.state.isActive && session.state.isBusy) this.stepReview.set(session.parts.slowSteps.review())
    }
  })

  private get idleSlots(): number {
    return this.settings.concurrency - (this.held.size - this.standby.size - this.ending.size)
  }

  private fillSlots(): void {
    if (this.standby.size > 0 && this.hasLease()) this.standby.start(this.idleSlots)
  }

  private vacate(runId: string): void {
    this.held.delete(runId)
    this.ending.delete(runId)
    this.standby.remove(runId)
  }

  private log({ id, task }: RunState, line: Effect.Effect<void>): void {
    this.launcher.fork(Effect.annotateLogs(line, { runId: id, taskId: task }))
  }

  private cool(runId: string): void {
    this.dismiss(this.members.get(runId)!.session)
  }

  /**
   * Takes a run's fibers out of memory by interrupting them from outside, which no handler in the run can swallow.
   * `write` is made once their finalizers have run. It says whether they were there to take.
   */
  private dismiss(session: RunSession, write?: (fence: Fence) => Write): boolean {
    const { id } = session.run
    const member = this.members.get(id)
    if (member?.session !== session) return false
    this.members.delete(id)
    this.warm.delete(id)
    this.standby.remove(id)
    // The body and its forks are interrupted before anything that waits for a durable operation is turned away.
    session.state.ended()
    member.fibers.forEach(interruptSoon)
    const leaving = this.launcher.fork(Effect.gen(this, function*() {
      yield* session.settled()
      session.close()
      if (member.fibers.some((fiber) => !exitOf(fiber))) {
        yield* within(this.engine.clock, this.settings.cancelTimeout, Fiber.awaitAll(member.fibers))
      }
      if (this.leaving.get(id) === leaving) this.leaving.delete(id)
      if (write) this.writeLast(session, write)
      else this.released(session)
    }))
    this.leaving.set(id, leaving)
    return true
  }

  /** If even this is refused, the run stays held until the executor's lease ends. */
  private writeLast(session: RunSession, write: (fence: Fence) => Write): void {
    const transition = write(session.fence(session.buffer.take()))
    const free = (): void => this.released(session)
    this.engine.committer.submit({ transition, runId: session.run.id, deadline: Infinity, done: free, failed: free })
  }
}
