import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Tracer from "effect/Tracer"
import { UsageError } from "../../Errors.ts"
import type { Middleware } from "../../Middleware.ts"
import type { Execution } from "../replay/execution.ts"
import type { RunState } from "../state/run.ts"
import type { Conclusion } from "../transitions/conclude.ts"
import { decided, type Stop } from "./body.ts"
import type { Verdict } from "./verdict.ts"

/** What middleware and spans see of an attempt. */
const exitFor = (stop: Stop, { context }: Execution): Exit.Exit<unknown, unknown> =>
  stop.type === "exit" ? stop.exit : Exit.fail(context.signal.reason ?? new Error("The run had already failed."))

const skipped = (): UsageError =>
  new UsageError({ message: "A middleware returned without running `next`. To stop a run, fail instead." })

/** Middleware can fail an attempt before it runs. Once the verdict is in, a failure of its own is only logged. */
export const throughMiddleware = (
  execution: Execution,
  middleware: ReadonlyArray<Middleware<never, unknown>>,
  payload: unknown,
  core: Effect.Effect<[Stop, Conclusion], never, unknown>,
  verdict: Verdict
): Effect.Effect<Conclusion, never, unknown> =>
  Effect.gen(function*() {
    const { context, session } = execution
    let reached: { readonly conclusion: Conclusion; readonly exit: Exit.Exit<unknown, unknown> } | undefined
    const next: Effect.Effect<unknown, unknown, unknown> = Effect.suspend(() =>
      reached?.exit ??
        Effect.flatMap(core, ([stop, conclusion]) => (reached = { conclusion, exit: exitFor(stop, execution) }).exit)
    )
    const exit = yield* Effect.exit(middleware.reduceRight(
      (inner, { wrap }) =>
        Effect.suspend(() => wrap({ next: inner as Effect.Effect<unknown, unknown>, payload, context })),
      next
    ))
    if (reached) {
      if (Exit.isFailure(exit) && Exit.isSuccess(reached.exit)) {
        yield* Effect.logError("A middleware failed.", exit.cause)
      }
      return reached.conclusion
    }
    yield* session.untilHeld()
    const cause = Exit.isFailure(exit) ? exit.cause : Cause.die(skipped())
    const stop = decided(execution)
    if (!stop) return yield* verdict.on({ type: "exit", exit: Exit.failCause(cause) })
    yield* Effect.logError("A middleware failed, so the run cannot clean up.", cause)
    session.isCleanup = true
    return yield* verdict.on(stop)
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
