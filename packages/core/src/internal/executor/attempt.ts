/**
 * One execution of a run, as a pipeline: read the journal, parse the payload, enter the middleware, fire `onStart`,
 * run the body, reach a verdict, leave the middleware. The executor then commits what it concluded.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Tracer from "effect/Tracer"
import { UsageError } from "../../Errors.ts"
import type { Middleware } from "../../Middleware.ts"
import type { Definition } from "../client/definition.ts"
import { parsePayload } from "../client/prepare.ts"
import type { Execution } from "../replay/execution.ts"
import { engineFailure } from "../state/outcome.ts"
import type { RunState } from "../state/run.ts"
import type { Conclusion } from "../transitions/conclude.ts"
import { type BodyLimits, runBody, type Stop } from "./body.ts"
import { HookRunner } from "./hooks.ts"
import type { Settings } from "./settings.ts"
import { Verdict } from "./verdict.ts"

/** The most specific setting wins: the trigger's, the task's, the executor's. */
export const limitsOf = (run: RunState, { implementation }: Definition, settings: Settings): BodyLimits => {
  const limit = (name: "maxDuration" | "timeout"): number =>
    (run[name] ?? implementation![name] ?? settings[name]) || Infinity
  return { maxDuration: limit("maxDuration"), timeout: limit("timeout"), cancelTimeout: settings.cancelTimeout }
}

const start = ({ session }: Execution, hooks: HookRunner): Effect.Effect<void> => {
  const { fired = [], cleanup } = session.run
  if (!hooks.has("onStart") || fired.includes("start") || cleanup) return Effect.void
  return Effect.map(hooks.run("onStart", {}), () => session.notebook.setFired([...fired, "start"]))
}

/** What middleware and spans see of an attempt. */
const exitFor = (stop: Stop, { context }: Execution): Exit.Exit<unknown, unknown> =>
  stop.type === "exit" ? stop.exit : Exit.fail(context.signal.reason ?? new Error("The run had already failed."))

const skipped = (): UsageError =>
  new UsageError({ message: "A middleware returned without running `next`. To stop a run, fail instead." })

/** Middleware can fail an attempt before it runs. Once the verdict is in, a failure of its own is only logged. */
const throughMiddleware = (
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
    const { cleanup, ending } = session.run
    if (!cleanup && !ending) return yield* verdict.on({ type: "exit", exit: Exit.failCause(cause) })
    yield* Effect.logError("A middleware failed, so the run cannot clean up.", cause)
    session.isCleanup = true
    return yield* verdict.on({ type: cleanup ? "canceled" : "replayed" })
  })

/** Continues the trace of whoever triggered the run. */
const tracing = ({ trace, id, task, attempt }: RunState): Middleware<never, never> => ({
  wrap: ({ next }) =>
    Effect.withSpan(next, `perdure.run ${task}`, {
      kind: "consumer",
      parent: trace && Tracer.externalSpan(trace),
      attributes: { "perdure.run.id": id, "perdure.task.id": task, "perdure.attempt": attempt },
      captureStackTrace: false
    })
})

export const runAttempt = (
  execution: Execution,
  definition: Definition,
  limits: BodyLimits,
  settings: Settings
): Effect.Effect<Conclusion, never, unknown> =>
  Effect.gen(function*() {
    const { session, engine, context } = execution
    const { run } = session
    const implementation = definition.implementation!
    const hooks = new HookRunner(execution, [...settings.hooks, implementation.hooks], settings.hookTimeout)
    const verdict = new Verdict(
      execution,
      hooks,
      definition.codecs,
      run.retry ?? implementation.retry ?? settings.retry
    )

    yield* session.untilHeld()
    yield* execution.reliably(session.load())
    const previous = session.journal.attempts.at(-1)
    if (previous) context.previousError = yield* verdict.decode(previous.outcome)

    const stored = execution.reliably(engine.values.read(run.payload, () => `the payload of run ${run.id}`))
    const parsed = yield* Effect.either(Effect.flatMap(stored, (payload) => parsePayload(definition, payload)))
    if (parsed._tag === "Left") {
      session.isCleanup = true
      return { type: "finish", ending: { status: "FAILED", outcome: engineFailure(parsed.left) } }
    }
    hooks.payload = parsed.right
    if (hooks.has("onWait") || hooks.has("onResume")) execution.announce = (hook, wait) => hooks.run(hook, { wait })

    const body = Effect.flatMap(start(execution, hooks), () => runBody(execution, implementation, hooks, limits))
    const middleware = [
      ...execution.isTraced ? [tracing(run)] : [],
      ...settings.middleware,
      ...implementation.middleware
    ]
    if (middleware.length === 0) return yield* verdict.on(yield* body)
    const core = Effect.flatMap(
      body,
      (stop) => Effect.map(verdict.on(stop), (conclusion): [Stop, Conclusion] => [stop, conclusion])
    )
    return yield* throughMiddleware(execution, middleware, hooks.payload, core, verdict)
  })
