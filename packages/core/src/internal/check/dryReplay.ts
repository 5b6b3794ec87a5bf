/** Replays one run as far as its journal goes, to see what this code would make of it. Nothing starts or is written. */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { StorageError } from "../../StorageError.ts"
import type * as Executor from "../../types/Executor.ts"
import { Attempt } from "../attempt/attempt.ts"
import { forkBody } from "../attempt/body.ts"
import { load } from "../attempt/load.ts"
import { wrapIn } from "../attempt/middleware.ts"
import type { Stop } from "../attempt/stop.ts"
import type { Definition } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import type { Settings } from "../executor/settings.ts"
import type { Branch } from "../replay/execution/branch.ts"
import { RunningContext } from "../replay/execution/context.ts"
import type { OperationState } from "../replay/journal.ts"
import { describe } from "../replay/matching/doubts.ts"
import type { SessionHost, SessionPolicy } from "../replay/session/host.ts"
import { REPLAY_PATIENCE, SHORT_WAIT } from "../replay/session/parker.ts"
import { RunSession } from "../replay/session/session.ts"
import { interruptSoon, onExit, unsafeDeferred } from "../runtime/fiber.ts"
import type { Launcher } from "../runtime/launcher.ts"
import type { Identity } from "../state/entry.ts"
import type { Divergence, RunState } from "../state/run.ts"
import type { Lost } from "../transitions/fence.ts"
import { messageOf } from "../util/refusal.ts"
import { sleepUntil, within } from "../util/time.ts"

export type Finding = Pick<Executor.Finding, "type" | "message">

/** What all the replays of one check share. */
export interface Surroundings {
  readonly engine: Engine
  readonly settings: Settings
  readonly launcher: Launcher<Branch>
  /** How long a replay may go without coming to a record, and how long it then has to stop. */
  readonly replayTimeout: number
}

const SKIPPED = "A middleware returned without running `next`."

const WORK: ReadonlySet<Identity["kind"]> = new Set(["step", "send", "trigger", "batch", "child", "children"])

const identityOf = ({ opening }: OperationState): Identity =>
  opening!.type === "step" ? { ...opening!, kind: "step", print: "" } : opening!

/** A plain sleep can be left out with no harm, and only a run's end comes to an undo. */
const matters = ({ opening }: OperationState): boolean =>
  opening!.type === "step" ? opening!.undoes === undefined : opening!.kind !== "sleep"

const isWork = (operation: OperationState): boolean => matters(operation) && WORK.has(identityOf(operation).kind)

/** Of the operations that wait to start, those that a replay goes on without. */
const isWait = ({ identity }: OperationState): boolean =>
  identity !== undefined && ["timer", "sleep", "signal", "run", "receive"].includes(identity.kind)

/** Takes each write for done, and makes none. */
class UnwrittenSession extends RunSession {
  /** Says whether the replay has ended. */
  beforeIdle: () => boolean = () => false

  override write<A>(_: unknown, done?: (result: A | Lost) => void): void {
    this.buffer.take()
    done?.(undefined as A)
  }

  override untilHeld(): Effect.Effect<void> {
    return Effect.void
  }

  override onIdle(): void {
    if (this.isOver || !this.beforeIdle()) super.onIdle()
  }
}

export class DryReplay implements SessionHost {
  readonly engine: Engine
  readonly launcher: Launcher<Branch>
  readonly policy: SessionPolicy
  private readonly replayTimeout: number
  private readonly session: UnwrittenSession
  private readonly attempt: Attempt
  private readonly findings: Array<Finding> = []
  private readonly done = unsafeDeferred<void, StorageError>()

  constructor({ engine, launcher, replayTimeout, settings }: Surroundings, task: Definition, run: RunState) {
    const { cancelTimeout, isStrict } = settings
    this.engine = engine
    this.launcher = launcher
    this.replayTimeout = replayTimeout
    this.policy = { shortWait: SHORT_WAIT, patience: REPLAY_PATIENCE, cancelTimeout, isStrict }
    // As its next claim would leave it, but with no limits on its time.
    const attempt = run.attempt + (run.attemptStartedAt === undefined ? 1 : 0)
    this.session = new UnwrittenSession(this, { ...run, attempt, maxDuration: 0, timeout: 0 })
    const withoutHooks = { ...task, implementation: { ...task.implementation!, hooks: {} } }
    this.attempt = new Attempt(this.session, withoutHooks, { ...settings, hooks: [] }, launcher)
  }

  readonly run: Effect.Effect<ReadonlyArray<Finding>, StorageError> = Effect.acquireUseRelease(
    Effect.sync(() =>
      onExit(this.attempt.fork(this.stages()), (exit) => Exit.isFailure(exit) && this.failed(exit.cause))
    ),
    () => Effect.as(this.done, this.findings),
    () => this.dismiss()
  )

  /** Without a lease, a session starts nothing. */
  hasLease(): boolean {
    return false
  }

  reviewStepsAt(): void {}

  parked(): void {}

  ended(): void {}

  released(): void {}

  lost(): void {
    this.end()
  }

  diverged(_: RunSession, { message }: Divergence): void {
    this.end({ type: "diverges", message })
  }

  warned(_: RunSession, message: string): void {
    if (!this.session.isOver) this.findings.push({ type: "warns", message })
  }

  broke(_: RunSession, error: StorageError | Cause.Cause<unknown>): void {
    Deferred.unsafeDone(this.done, Cause.isCause(error) ? Exit.die(Cause.squash(error)) : Exit.fail(error))
    this.end()
  }

  private end(finding?: Finding): void {
    if (this.session.isOver) return
    this.session.state.ended()
    if (finding) this.findings.push(finding)
    Deferred.unsafeDone(this.done, Exit.void)
  }

  /** The earliest record that meets `test` and that the replay has not come to. */
  private unreached(test: (operation: OperationState) => boolean): string | undefined {
    let found: OperationState | undefined
    this.session.journal.hasUnreached((operation) => test(operation) && (found = operation) !== undefined)
    return found && describe(identityOf(found))
  }

  /** Middleware runs, since it may provide services. It never learns how the body ended. */
  private stages(): Effect.Effect<unknown, unknown, unknown> {
    return Effect.gen(this, function*() {
      const { attempt, session } = this
      session.spawn(this.watchProgress())
      const refusal = yield* load(attempt)
      // The code of a run that has recorded nothing is all outside steps, and must not be run.
      if (refusal || session.isOver || (session.journal.lastWork === 0 && !this.unreached(matters))) return this.end()
      session.replayOnly(this.stalled)
      session.beforeIdle = this.endIfAllReplayed
      const body = forkBody(
        attempt,
        (stop) => Effect.flatMap(Effect.sync(() => this.stopped(stop)), () => Effect.never)
      )
      yield* wrapIn(attempt, yield* Effect.cached(body))
      return yield* Effect.fail(SKIPPED)
    })
  }

  private readonly stopped = (stop: Stop): void => {
    if (this.session.isOver) return
    if (stop.type === "stuck") return this.failed(stop.cause)
    if (stop.type === "exit" && Exit.isFailure(stop.exit)) return this.failed(stop.exit.cause)
    this.session.matcher.mayEnd()
    this.end()
  }

  /** A failure after the last record is the run's own affair. */
  private failed(cause: Cause.Cause<unknown>): void {
    const record = this.unreached(matters)
    this.end(
      record === undefined ? undefined : {
        type: "fails",
        message: `The code fails before it comes to ${record}, which the run had reached: ` +
          messageOf(Cause.squash(cause)).slice(0, 1000)
      }
    )
  }

  /** Keeps the run from acting on a result that it has never been given. Only a schema can still object to the others. */
  private readonly endIfAllReplayed = (): boolean => {
    const { journal, matcher, sequencer, state } = this.session
    if (!this.attempt.body || state.isDeliveryPaused || journal.hasUnreached() || !matcher.isSpent) return false
    const { next } = sequencer
    if (next && (next.opening?.type === "step" || next.order <= journal.lastSeen)) return false
    this.end()
    return true
  }

  /** The replay has been given every result that it has asked for. */
  private readonly stalled = (): void => {
    const { sequencer, matcher, branches, state } = this.session
    if (!this.attempt.body || state.isBusy) return
    const starts: Array<OperationState> = []
    sequencer.startAll((operation) => starts.push(operation) < 0)
    if (starts.every(isWait) && matcher.unblock()) return
    const record = this.unreached(matters)
    if (record !== undefined && branches.blockedOutside().length > 0) return
    const fresh = starts.filter(({ identity, recordedAs, opening }) => identity && !recordedAs && !opening)
    const work = fresh.find(({ identity }) => WORK.has(identity!.kind))
    const done = work && this.unreached(isWork)
    if (done) {
      return this.end({
        type: "repeats",
        message: `The run would start ${describe(work.identity!)}, and has not come to the record of ${done}. ` +
          "If that was renamed or replaced, its work is done again. If this is only an addition, it is safe, but the " +
          "check cannot see past it. `Step.patched` keeps it from the runs that have passed this point."
      })
    }
    // A timeout around a wait that is still open is started on every replay.
    const first = fresh.find(({ identity }) => identity!.kind !== "sleep" || sequencer.pending.size === 0)
    this.end(
      !first || record === undefined ? undefined : {
        type: "unchecked",
        message: `The run would start ${describe(first.identity!)} before it comes to ${record}, which it had ` +
          "reached. The check cannot see past that."
      }
    )
  }

  private watchProgress(): Effect.Effect<void> {
    return Effect.gen(this, function*() {
      const { engine, attempt: { execution }, replayTimeout } = this
      for (let turns = -1; turns < execution.turns;) {
        turns = execution.turns
        yield* sleepUntil(engine.clock, engine.now() + replayTimeout)
      }
      const record = this.unreached(matters) ?? "the end of its journal"
      this.end({
        type: "unchecked",
        message:
          `The replay did not come to ${record} within ${replayTimeout} ms. Code outside steps is slow, or hangs.`
      })
    })
  }

  /** Takes the run's fibers out of memory, as an executor does with a run that goes cold. */
  private dismiss(): Effect.Effect<void> {
    return Effect.gen(this, function*() {
      const { session, engine, attempt: { execution, fibers }, replayTimeout } = this
      session.state.ended()
      RunningContext.abort(execution.context, "signal", new Error("The check of this run has ended."))
      fibers.forEach(interruptSoon)
      yield* session.settled()
      session.close()
      yield* within(engine.clock, replayTimeout, Fiber.awaitAll(fibers))
    })
  }
}
