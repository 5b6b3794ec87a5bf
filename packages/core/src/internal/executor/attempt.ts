/**
 * One execution of a run, as a pipeline: read the journal, parse the payload, enter the middleware, fire `onStart`,
 * run the body, reach a verdict, leave the middleware. The roster then commits what it concluded.
 */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { InvalidPayload, InvalidValue } from "../../Errors.ts"
import type { Middleware } from "../../Middleware.ts"
import type { Definition, Implementation } from "../client/definition.ts"
import { Execution } from "../replay/execution.ts"
import { misfit } from "../replay/matching/doubts.ts"
import type { Session } from "../replay/session.ts"
import { engineFailure } from "../state/outcome.ts"
import type { RunState } from "../state/run.ts"
import type { Conclusion } from "../transitions/conclude.ts"
import * as Eager from "../util/eager.ts"
import { afterStop, beBody, type Body, type BodyLimits, decided, needsBody, type Stop } from "./body.ts"
import { HookRunner } from "./hooks.ts"
import { throughMiddleware, tracing } from "./middleware.ts"
import { payloadOf } from "./payload.ts"
import type { Runtimes } from "./runtime.ts"
import type { Settings } from "./settings.ts"
import { Verdict } from "./verdict.ts"

type Stage<A> = Effect.Effect<A, never, unknown>

/** The most specific setting wins: the trigger's, the task's, the executor's. */
const limitsOf = (run: RunState, task: Implementation, settings: Settings): BodyLimits => ({
  maxDuration: (run.maxDuration ?? task.maxDuration ?? settings.maxDuration) || Infinity,
  timeout: (run.timeout ?? task.timeout ?? settings.timeout) || Infinity,
  cancelTimeout: settings.cancelTimeout
})

export class Attempt {
  readonly execution: Execution
  /** Its outermost fibers, the oldest first. */
  readonly fibers: Array<Body> = []
  private readonly task: Implementation
  private readonly limits: BodyLimits
  private readonly hooks: HookRunner
  private readonly verdict: Verdict
  private readonly middleware: ReadonlyArray<Middleware<never, unknown>>

  constructor(
    readonly session: Session,
    private readonly definition: Definition,
    settings: Settings,
    private readonly runtimes: Runtimes,
    private readonly onEnd: (attempt: Attempt, exit: Exit.Exit<Conclusion, unknown>) => void
  ) {
    const { run } = session
    const task = this.task = definition.implementation!
    this.limits = limitsOf(run, task, settings)
    this.execution = new Execution(session, this.limits.maxDuration, runtimes.isTraced)
    this.hooks = new HookRunner(this.execution, [...settings.hooks, task.hooks], settings.hookTimeout)
    this.verdict = new Verdict(this.execution, this.hooks, definition.codecs, run.retry ?? task.retry ?? settings.retry)
    this.middleware = [...runtimes.isTraced ? [tracing(run)] : [], ...settings.middleware, ...task.middleware]
  }

  /** `predecessor` is an earlier execution of the same run, whose finalizers must finish first. */
  start(predecessor: Fiber.RuntimeFiber<void> | undefined): void {
    const pipeline = (): Effect.Effect<unknown, unknown, unknown> =>
      Eager.flatMap(this.prepare(), (refusal) => {
        if (refusal) return Effect.succeed(this.refuse(refusal))
        return this.middleware.length > 0
          ? Effect.map(this.wrapped(), (conclusion) => this.onEnd(this, Exit.succeed(conclusion)))
          : this.bare()
      })
    const fiber = this.fork(predecessor ? Effect.flatMap(Fiber.await(predecessor), pipeline) : Effect.suspend(pipeline))
    fiber.addObserver((exit) =>
      (this.middleware.length === 0 && this.execution.hasBody) ||
      this.onEnd(this, exit as Exit.Exit<Conclusion, unknown>)
    )
  }

  /** Gives the reason if the stored payload is no good. */
  private prepare(): Stage<InvalidPayload | InvalidValue | void> {
    const { execution, session, hooks } = this
    const loaded = Eager.flatMap(session.untilHeld(), () => execution.reliably(session.load()))
    const recalled = Eager.flatMap(loaded, () => {
      const previous = session.journal.attempts.at(-1)
      if (!previous) return Effect.void
      return Effect.map(
        this.verdict.decode(previous.outcome),
        (error) => void (execution.context.previousError = error)
      )
    })
    const parsed = Eager.flatMap(recalled, () => payloadOf(execution, this.definition))
    return Eager.catchAll(Eager.map(parsed, (payload) => hooks.begin(payload)), Effect.succeed)
  }

  /**
   * The payload will be as bad next time, so there is no retry. There is no payload to give the hooks either. A run that
   * has recorded something once took this payload, and waits for code that does.
   */
  private refuse(error: InvalidPayload | InvalidValue): Conclusion {
    const { journal, run, host } = this.session
    if (journal.hasUnreached() && !run.cleanup && !run.ending) {
      return { type: "diverge", divergence: { message: misfit(error.message), foundBy: host.engine.id } }
    }
    this.session.isCleanup = true
    return { type: "finish", ending: { status: "FAILED", outcome: engineFailure(error) } }
  }

  private onStart(): Effect.Effect<void> {
    const { hooks, session } = this
    const { fired = [], cleanup } = session.run
    if (!hooks.has("onStart") || fired.includes("start") || cleanup) return Effect.void
    return Effect.map(hooks.run("onStart", {}), () => session.notebook.fire("start"))
  }

  private body(onStop: (stop: Stop, body: Body) => void): Effect.Effect<unknown, unknown, unknown> {
    const { execution, hooks, task } = this
    return beBody(execution, () => task.run(hooks.payload, execution.context), this.limits, onStop)
  }

  private conclude(stop: Stop, body: Body | undefined): Stage<Conclusion> {
    return Eager.flatMap(afterStop(this.execution, body, stop, this.hooks, this.limits), () => this.verdict.on(stop))
  }

  /**
   * With no middleware, nothing has to stay open around the body, so the first fiber becomes it. A second is forked
   * only if there is work to do when the body stops. For a plain success there is none, which halves the cost of a run.
   */
  private bare(): Effect.Effect<unknown, unknown, unknown> {
    return Eager.flatMap(this.onStart(), () => {
      if (!needsBody(this.execution)) return this.conclude(decided(this.execution)!, undefined)
      return this.body((stop, body) => {
        if (this.session.isOver) return
        const conclusion = this.conclude(stop, body)
        if (Eager.isDone(conclusion)) this.onEnd(this, conclusion)
        else this.fork(conclusion).addObserver((exit) => this.onEnd(this, exit))
      })
    })
  }

  /** The conclusion is passed on from inside the fiber, which cannot end while middleware that hangs is its child. */
  private wrapped(): Stage<Conclusion> {
    const inner = Effect.gen(this, function*() {
      yield* this.onStart()
      const stopped = yield* Deferred.make<Stop>()
      const body = needsBody(this.execution)
        ? yield* Effect.fork(this.body((stop) => Deferred.unsafeDone(stopped, Exit.succeed(stop))))
        : undefined
      const ending = Effect.flatMap(
        body ? stopped : Effect.succeed(decided(this.execution)!),
        (stop) => Effect.map(this.conclude(stop, body), (conclusion): [Stop, Conclusion] => [stop, conclusion])
      )
      // When the run leaves memory, the body's finalizers run before the middleware's.
      return yield* Effect.onInterrupt(ending, () => body ? Fiber.interrupt(body) : Effect.void)
    })
    return throughMiddleware(this.execution, this.middleware, this.hooks, inner, this.verdict, this.limits)
  }

  private fork<A, E>(effect: Effect.Effect<A, E, unknown>): Fiber.RuntimeFiber<A, E> {
    const fiber = this.runtimes.forkRun(this.execution, effect)
    this.fibers.push(fiber)
    return fiber
  }
}
