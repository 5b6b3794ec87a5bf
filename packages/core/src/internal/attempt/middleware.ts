import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { UsageError } from "../../Errors.ts"
import { exitOf, interruptSoon, onExit } from "../runtime/fiber.ts"
import type { Conclusion } from "../transitions/conclude.ts"
import { within } from "../util/time.ts"
import type { Attempt } from "./attempt.ts"
import { foregoneStop, type Stop, watchTime } from "./stop.ts"

interface Stages {
  /** What the innermost middleware wraps. */
  readonly next: Effect.Effect<readonly [Stop, Conclusion], never, unknown>
  /** For when the middleware has stopped before it came to `next`. */
  readonly instead: (stop: Stop) => Effect.Effect<Conclusion, never, unknown>
}

/** What middleware and spans see of an attempt. */
const exitFor = (stop: Stop, { execution }: Attempt): Exit.Exit<unknown, unknown> =>
  stop.type === "exit"
    ? stop.exit
    : stop.type === "stuck"
    ? Exit.failCause(stop.cause)
    : Exit.fail(execution.context.signal.reason ?? new Error("The run had already failed."))

const skipped = (): UsageError =>
  new UsageError({ message: "A middleware returned without running `next`. To stop a run, fail instead." })

/** Gives up on middleware that has not come to `next`: at the run's time limit, or some time after a cancel. */
const watchEntry = (attempt: Attempt, giveUp: (stop: Stop) => void): () => void => {
  const { session, defaults } = attempt
  const timers = [watchTime(attempt, giveUp)]
  const startDeadline = (): void => {
    session.stopListening()
    timers.push(session.after(defaults.cancelTimeout, () => giveUp(foregoneStop(session)!)))
  }
  if (foregoneStop(session)) startDeadline()
  else session.whenCanceled(startDeadline)
  return () => {
    session.stopListening()
    timers.forEach(interruptSoon)
  }
}

/** Puts all of an attempt's middleware around `next`, the first outermost. */
export const wrapIn = (
  { middleware, payload, execution: { context } }: Attempt,
  next: Effect.Effect<unknown, unknown, unknown>
): Effect.Effect<unknown, unknown, unknown> =>
  middleware.reduceRight(
    (inner, { wrap }) =>
      Effect.suspend(() => wrap({ next: inner as Effect.Effect<unknown, unknown>, payload, context })),
    next
  )

/** Middleware can fail an attempt before it runs. Once there is a conclusion, its failing or hanging is only logged. */
export const throughMiddleware = (attempt: Attempt, stages: Stages): Effect.Effect<Conclusion, never, unknown> =>
  Effect.gen(function*() {
    const { session, defaults: { hookTimeout } } = attempt
    const ended = yield* Deferred.make<readonly [Stop, Conclusion | undefined]>()
    const end = (stop: Stop, conclusion?: Conclusion): void =>
      Deferred.unsafeDone(ended, Exit.succeed([stop, conclusion] as const))
    const stopWatching = watchEntry(attempt, end)
    const next = yield* Effect.cached(
      Effect.flatMap(Effect.zipRight(Effect.sync(stopWatching), stages.next), ([stop, conclusion]) => {
        end(stop, conclusion)
        return exitFor(stop, attempt)
      })
    )
    const chain = yield* Effect.fork(wrapIn(attempt, next))
    onExit(chain, (exit) => end({ type: "exit", exit: Exit.isFailure(exit) ? exit : Exit.die(skipped()) }))

    const [stop, conclusion] = yield* ended
    stopWatching()
    if (!conclusion) yield* Fiber.interruptFork(chain)
    if (!exitOf(chain) && !(yield* within(session.engine.clock, hookTimeout, Fiber.await(chain)))) {
      yield* Effect.logError(`A middleware took more than ${hookTimeout} ms to end, and was interrupted.`)
      yield* Fiber.interruptFork(chain)
    }
    const exit = exitOf(chain)
    const failure = exit && Exit.isFailure(exit) ? exit.cause : undefined
    if (conclusion) {
      if (failure && Exit.isSuccess(exitFor(stop, attempt))) yield* Effect.logError("A middleware failed.", failure)
      return conclusion
    }
    yield* session.untilHeld()
    const foregone = foregoneStop(session)
    if (!foregone) return yield* stages.instead(stop)
    yield* Effect.logError("A middleware failed, so the run cannot clean up.", failure ?? Cause.empty)
    session.state.cleanupBegan()
    return yield* stages.instead(foregone)
  })
