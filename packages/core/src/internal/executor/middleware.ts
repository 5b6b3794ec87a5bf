import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Tracer from "effect/Tracer"
import { UsageError } from "../../Errors.ts"
import type { Middleware } from "../../Middleware.ts"
import type { Execution } from "../replay/execution.ts"
import type { RunState } from "../state/run.ts"
import type { Conclusion } from "../transitions/conclude.ts"
import { sleepUntil, within } from "../util/time.ts"
import { type BodyLimits, decided, type Stop, watchTime } from "./body.ts"
import type { HookRunner } from "./hooks.ts"
import type { Verdict } from "./verdict.ts"

/** What middleware and spans see of an attempt. */
const exitFor = (stop: Stop, { context }: Execution): Exit.Exit<unknown, unknown> =>
  stop.type === "exit"
    ? stop.exit
    : stop.type === "stuck"
    ? Exit.failCause(stop.cause)
    : Exit.fail(context.signal.reason ?? new Error("The run had already failed."))

const skipped = (): UsageError =>
  new UsageError({ message: "A middleware returned without running `next`. To stop a run, fail instead." })

/** Gives up on middleware that has not come to `next`: at the run's time limit, or some time after a cancel. */
const watchEntry = (execution: Execution, limits: BodyLimits, giveUp: (stop: Stop) => void): () => void => {
  const { session, engine } = execution
  const timers = [decided(execution) ? undefined : watchTime(execution, limits, giveUp)]
  const startDeadline = (): void => {
    session.onCanceled = undefined
    timers.push(
      session.spawn(
        Effect.map(sleepUntil(engine.clock, engine.now() + limits.cancelTimeout), () => giveUp(decided(execution)!))
      )
    )
  }
  if (decided(execution)) startDeadline()
  else session.onCanceled = startDeadline
  return () => {
    session.onCanceled = undefined
    for (const timer of timers) timer?.unsafeInterruptAsFork(timer.id())
  }
}

/** Middleware can fail an attempt before it runs. Once the verdict is in, its failing or hanging is only logged. */
export const throughMiddleware = (
  execution: Execution,
  middleware: ReadonlyArray<Middleware<never, unknown>>,
  { payload, timeout }: HookRunner,
  core: Effect.Effect<[Stop, Conclusion], never, unknown>,
  verdict: Verdict,
  limits: BodyLimits
): Effect.Effect<Conclusion, never, unknown> =>
  Effect.gen(function*() {
    const { context, session, engine } = execution
    const ended = yield* Deferred.make<[Stop, Conclusion?]>()
    const end = (stop: Stop, conclusion?: Conclusion): void =>
      Deferred.unsafeDone(ended, Exit.succeed<[Stop, Conclusion?]>(conclusion ? [stop, conclusion] : [stop]))
    const stopWatching = watchEntry(execution, limits, end)
    const next = yield* Effect.cached(
      Effect.flatMap(Effect.zipRight(Effect.sync(stopWatching), core), ([stop, conclusion]) => {
        end(stop, conclusion)
        return exitFor(stop, execution)
      })
    )
    const chain = yield* Effect.fork(middleware.reduceRight(
      (inner, { wrap }) =>
        Effect.suspend(() => wrap({ next: inner as Effect.Effect<unknown, unknown>, payload, context })),
      next
    ))
    chain.addObserver((exit) => end({ type: "exit", exit: Exit.isFailure(exit) ? exit : Exit.die(skipped()) }))

    const [stop, conclusion] = yield* ended
    stopWatching()
    if (!conclusion) yield* Fiber.interruptFork(chain)
    if (chain.unsafePoll() === null && !(yield* within(engine.clock, timeout, Fiber.await(chain)))) {
      yield* Effect.logError(`A middleware took more than ${timeout} ms to end, and was interrupted.`)
      yield* Fiber.interruptFork(chain)
    }
    const exit = chain.unsafePoll()
    if (conclusion) {
      const isOwnFailure = exit && Exit.isFailure(exit) && Exit.isSuccess(exitFor(stop, execution))
      return yield* Effect.as(
        isOwnFailure ? Effect.logError("A middleware failed.", exit.cause) : Effect.void,
        conclusion
      )
    }
    yield* session.untilHeld()
    const foregone = decided(execution)
    if (!foregone) return yield* verdict.on(stop)
    yield* Effect.logError(
      "A middleware failed, so the run cannot clean up.",
      exit && Exit.isFailure(exit) ? exit.cause : Cause.empty
    )
    session.isCleanup = true
    return yield* verdict.on(foregone)
  })

/** Continues the trace of whoever triggered the run. */
export const tracing = ({ trace, id, task, attempt }: RunState): Middleware<never, never> => ({
  wrap: ({ next }) =>
    Effect.withSpan(next, `perdure.run ${task}`, {
      kind: "consumer",
      parent: trace && Tracer.externalSpan(trace),
      attributes: { "perdure.run.id": id, "perdure.task.id": task, "perdure.attempt": attempt },
      captureStackTrace: false
    })
})
