/** Replays one run as far as its journal goes, to see what this code would make of it. Nothing starts or is written. */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import type * as Executor from "../../Executor.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Definition } from "../client/definition.ts"
import type { Engine } from "../client/engine.ts"
import { shown } from "../client/view.ts"
import { RunningContext } from "../replay/context.ts"
import { Execution } from "../replay/execution.ts"
import type { Slot } from "../replay/journal.ts"
import { describe, misfit } from "../replay/matching/doubts.ts"
import { REPLAY_PATIENCE, SHORT_WAIT } from "../replay/parker.ts"
import { Session, type SessionHost } from "../replay/session.ts"
import type { Identity } from "../state/entry.ts"
import type { Divergence, RunState } from "../state/run.ts"
import type { Lost } from "../transitions/fence.ts"
import { messageOf } from "../util/refusal.ts"
import { sleepUntil, within } from "../util/time.ts"
import { beBody, type Stop } from "./body.ts"
import { payloadOf } from "./payload.ts"
import type { Runtimes } from "./runtime.ts"
import type { Settings } from "./settings.ts"

export type Finding = Pick<Executor.Finding, "type" | "message">

/** What all the replays of one check share. */
export interface Surroundings {
  readonly engine: Engine
  readonly settings: Settings
  readonly runtimes: Runtimes
  /** How long a replay may go without coming to a record, and how long it then has to stop. */
  readonly replayTimeout: number
}

const SKIPPED = "A middleware returned without running `next`."

const WORK: ReadonlySet<Identity["kind"]> = new Set(["step", "trigger", "batch", "child", "children"])

const identityOf = ({ opening }: Slot): Identity =>
  opening!.type === "step" ? { ...opening!, kind: "step", print: "" } : opening!

/** A plain sleep can be left out with no harm, and only a run's end comes to an undo. */
const matters = ({ opening }: Slot): boolean =>
  opening!.type === "step" ? opening!.undoes === undefined : opening!.kind !== "sleep"

const isWork = (slot: Slot): boolean => matters(slot) && WORK.has(identityOf(slot).kind)

/** Of the operations that wait to start, those that a replay goes on without. */
const isWait = ({ identity }: Slot): boolean =>
  identity !== undefined && ["timer", "sleep", "signal", "run"].includes(identity.kind)

/** Takes each write for done, and makes none. */
class UnwrittenSession extends Session {
  /** Says whether the replay has ended. */
  beforeIdle: () => boolean = () => false

  override write<A>(_: unknown, done?: (result: A | Lost) => void): void {
    this.notebook.take()
    done?.(undefined as A)
  }

  override onIdle(): void {
    if (this.isOver || !this.beforeIdle()) super.onIdle()
  }
}

export class DryReplay implements SessionHost {
  readonly engine: Engine
  readonly scheduler: SessionHost["scheduler"]
  readonly fork: SessionHost["fork"]
  readonly shortWait = SHORT_WAIT
  readonly patience = REPLAY_PATIENCE
  readonly cancelTimeout: number
  readonly isStrict: boolean
  private readonly session: UnwrittenSession
  private readonly execution: Execution
  private readonly findings: Array<Finding> = []
  private readonly ended = Deferred.unsafeMake<void, StorageError>(FiberId.none)
  private body: Fiber.RuntimeFiber<unknown, unknown> | undefined

  constructor(private readonly around: Surroundings, private readonly task: Definition, run: RunState) {
    const { engine, settings, runtimes } = around
    this.engine = engine
    this.scheduler = runtimes.scheduler
    this.fork = runtimes.fork
    this.cancelTimeout = settings.cancelTimeout
    this.isStrict = settings.isStrict
    const attempt = run.attempt + (run.attemptStartedAt === undefined ? 1 : 0)
    this.session = new UnwrittenSession(this, { ...run, attempt })
    const maxDuration = run.maxDuration ?? task.implementation!.maxDuration ?? settings.maxDuration
    this.execution = new Execution(this.session, maxDuration || Infinity, false)
  }

  readonly run: Effect.Effect<ReadonlyArray<Finding>, StorageError> = Effect.gen(this, function*() {
    const { session, execution, around } = this
    yield* session.load()
    // The code of a run that has recorded nothing is all outside steps, and must not be run.
    if (session.isOver || (session.journal.lastWork === 0 && !this.unreached(matters))) return []
    session.onReplayStalled = this.stalled
    session.beforeIdle = this.endIfAllReplayed
    yield* Effect.acquireUseRelease(
      Effect.sync(() => around.runtimes.forkRun(execution, this.pipeline())),
      (fiber) => {
        fiber.addObserver((exit) => this.failed(Exit.isFailure(exit) ? exit.cause : Cause.die(SKIPPED)))
        session.spawn(this.watchProgress())
        return this.ended
      },
      (fiber) => this.dismiss(fiber)
    )
    return this.findings
  })

  /** Without a lease, a session starts nothing. */
  hasLease(): boolean {
    return false
  }

  parked(): void {}

  lost(): void {
    this.end()
  }

  diverged(_: Session, { message }: Divergence): void {
    this.end({ type: "diverges", message })
  }

  warned(_: Session, message: string): void {
    if (!this.session.isOver) this.findings.push({ type: "warns", message })
  }

  broke(_: Session, error: StorageError): void {
    Deferred.unsafeDone(this.ended, Exit.fail(error))
    this.end()
  }

  private end(finding?: Finding): void {
    if (this.session.isOver) return
    this.session.state = "over"
    if (finding) this.findings.push(finding)
    Deferred.unsafeDone(this.ended, Exit.void)
  }

  /** The earliest record that meets `test` and that the replay has not come to. */
  private unreached(test: (slot: Slot) => boolean): string | undefined {
    let found: Slot | undefined
    this.session.journal.hasUnreached((slot) => test(slot) && (found = slot) !== undefined)
    return found && describe(identityOf(found))
  }

  /** Middleware runs, since it may provide services. It never learns how the body ended. */
  private pipeline(): Effect.Effect<unknown, unknown, unknown> {
    return Effect.gen(this, function*() {
      const { execution, session, task, engine, cancelTimeout } = this
      const { context } = execution
      const previous = session.journal.attempts.at(-1)
      if (previous) {
        const subject = `an error of run ${context.runId}`
        context.previousError = yield* execution.reliably(shown(engine, previous.outcome, task.codecs, subject))
      }
      const payload = yield* Effect.tapError(
        payloadOf(execution, task),
        ({ message }) => Effect.sync(() => this.end({ type: "diverges", message: misfit(message) }))
      )
      const { run, middleware } = task.implementation!
      const limits = { maxDuration: Infinity, timeout: Infinity, cancelTimeout }
      const body = beBody(execution, () => run(payload, context), limits, this.stopped)
      const next = Effect.flatMap(Effect.fork(body), (fiber) => {
        this.body = fiber
        return Effect.never
      })
      return yield* [...this.around.settings.middleware, ...middleware].reduceRight(
        (inner, { wrap }) =>
          Effect.suspend(() => wrap({ next: inner as Effect.Effect<unknown, unknown>, payload, context })),
        (yield* Effect.cached(next)) as Effect.Effect<unknown, unknown, unknown>
      )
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
    const { journal, matcher, turnstile, holds } = this.session
    if (!this.body || holds > 0 || journal.hasUnreached() || !matcher.isSpent) return false
    const { next } = turnstile
    if (next && (next.opening?.type === "step" || next.order <= journal.lastSeen)) return false
    this.end()
    return true
  }

  /** The replay has been given every result that it has asked for. */
  private readonly stalled = (): void => {
    const { turnstile, matcher, census, busy } = this.session
    if (!this.body || busy > 0) return
    const starts: Array<Slot> = []
    turnstile.startAll((slot) => starts.push(slot) < 0)
    if (starts.every(isWait) && matcher.unblock()) return
    const record = this.unreached(matters)
    if (record !== undefined && census.away().length > 0) return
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
    const first = fresh.find(({ identity }) => identity!.kind !== "sleep" || turnstile.pending.size === 0)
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
      const { engine, execution, around: { replayTimeout } } = this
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
  private dismiss(fiber: Fiber.RuntimeFiber<unknown, unknown>): Effect.Effect<void> {
    return Effect.gen(this, function*() {
      const { session, engine, execution, around } = this
      session.state = "over"
      RunningContext.abort(execution.context, "signal", new Error("The check of this run has ended."))
      const fibers = this.body ? [this.body, fiber] : [fiber]
      this.body?.unsafeInterruptAsFork(this.body.id())
      const gone = Effect.gen(this, function*() {
        yield* session.settled()
        session.close()
        // The body's finalizers run before the middleware's.
        for (const each of fibers) yield* Fiber.interrupt(each)
      })
      yield* within(engine.clock, around.replayTimeout, gone)
      session.close()
      fiber.unsafeInterruptAsFork(fiber.id())
    })
  }
}
