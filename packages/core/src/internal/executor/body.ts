/** Runs a task's function in a fiber of its own, so that it can be stopped while the attempt around it goes on. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { RunCanceled, RunTimedOut } from "../../Errors.ts"
import type { Implementation } from "../client/definition.ts"
import { Branch, currentBranch, misuse } from "../replay/branch.ts"
import { RunningContext } from "../replay/context.ts"
import type { Execution } from "../replay/execution.ts"
import { show } from "../util/refusal.ts"
import { sleepUntil, within } from "../util/time.ts"
import type { AnyExit } from "../values/exit.ts"
import { guarded, type HookRunner } from "./hooks.ts"

/** Why the body stopped. `replayed` is for a run whose end was decided before, and that was replayed for its undos. */
export type Stop =
  | { readonly type: "exit"; readonly exit: AnyExit }
  | { readonly type: "canceled" | "replayed" }
  | { readonly type: "timeout" | "maxDuration"; readonly error: RunTimedOut }

export interface BodyLimits {
  readonly maxDuration: number
  readonly timeout: number
  readonly cancelTimeout: number
}

type Body = Fiber.RuntimeFiber<unknown, unknown>

const forkBody = (
  execution: Execution,
  run: Implementation["run"],
  payload: unknown
): Effect.Effect<Body, never, unknown> => {
  const body = Effect.suspend(() => {
    const effect = run(payload, execution.context)
    if (Effect.isEffect(effect)) return effect
    return misuse(
      `The \`run\` of task ${show(execution.context.taskId)} must return an Effect. Wrap a promise in Effect.promise.`
    )
  })
  return Effect.fork(Effect.locally(Effect.scoped(body), currentBranch, new Branch(execution, "")))
}

const watchTime = (
  { session, context }: Execution,
  limits: BodyLimits,
  stop: (stop: Stop) => void
): Fiber.RuntimeFiber<void> | undefined => {
  const type = limits.maxDuration <= limits.timeout ? "maxDuration" : "timeout"
  if (limits[type] === Infinity) return undefined
  return session.spawn(Effect.map(session.meter.reaches(limits[type]), () => {
    const message = `Run ${context.runId} was active for more than its ${type} of ${limits[type]} ms. ` +
      "Raise the limit, or split the work into child tasks."
    stop({ type, error: new RunTimedOut({ runId: context.runId, message }) })
  }))
}

/**
 * Lets a replay go as far as the journal does, and no further, so that the finalizers, cancel handlers and undos
 * of that part are in place when it is stopped. Changed code may never get there, so there is a deadline.
 */
const replayOnly = ({ session, engine }: Execution, timeout: number, stop: () => void): void => {
  const { journal, turnstile } = session
  session.onCanceled = undefined
  session.onReplayStalled = () => {
    const isBlocked = turnstile.hasStarts || turnstile.pending.size > 0
    if ((isBlocked || !journal.hasUnreached()) && !journal.hasUnreachedUndos) stop()
  }
  session.spawn(Effect.map(sleepUntil(engine.clock, engine.now() + timeout), stop))
  session.scheduler.nudge()
}

const untilStopped = (execution: Execution, body: Body, limits: BodyLimits): Effect.Effect<Stop> =>
  Effect.async<Stop>((resume) => {
    const { session } = execution
    let isStopped = false
    const stop = (why: Stop): void => {
      if (isStopped) return
      isStopped = true
      session.onCanceled = session.onReplayStalled = undefined
      timer?.unsafeInterruptAsFork(timer.id())
      // Whatever ends the body of a run that is canceled or decided, the run's end stays what it is.
      const { cleanup, ending } = session.run
      resume(Effect.succeed(cleanup ? { type: "canceled" } : ending ? { type: "replayed" } : why))
    }
    const cut = (): void => stop({ type: "replayed" })
    const isDecided = session.run.cleanup || session.run.ending
    const timer = isDecided ? undefined : watchTime(execution, limits, stop)
    if (isDecided) replayOnly(execution, limits.cancelTimeout, cut)
    else session.onCanceled = () => session.isReplaying ? replayOnly(execution, limits.cancelTimeout, cut) : cut()
    body.addObserver((exit) => stop({ type: "exit", exit }))
    // When the run leaves memory, the body's finalizers run before the middleware's.
    return Effect.asVoid(Fiber.interrupt(body))
  })

/** Cancel hooks and handlers run beside the body's finalizers, and can wait for them. */
const cancelHooks = (
  execution: Execution,
  hooks: HookRunner,
  exited: Effect.Effect<void>,
  timeout: number
): Effect.Effect<void> => {
  const { session, context, cancelHandlers } = execution
  const fired = session.run.fired ?? []
  if (fired.includes("cancel")) return Effect.void
  const all = [
    ...cancelHandlers.map((handler) =>
      guarded(execution, "cancel handler", timeout, () => handler({ context, exited }))
    ),
    ...hooks.each("onCancel", timeout).map((hook) => hook({ exited }))
  ]
  return Effect.map(
    Effect.all(all, { concurrency: "unbounded", discard: true }),
    () => session.notebook.setFired([...fired, "cancel"])
  )
}

/** Stops a body that is still going, and waits for its finalizers, though not for ever. */
const windDown = (
  execution: Execution,
  body: Body | undefined,
  stop: Stop,
  hooks: HookRunner,
  timeout: number
): Effect.Effect<void> =>
  Effect.gen(function*() {
    const { session, engine, context } = execution
    const { runId } = context
    const isCanceled = stop.type === "canceled"
    session.isCleanup = isCanceled
    session.isReplaying = false
    session.parker.isForbidden = true
    if (isCanceled || "error" in stop) {
      const reason = "error" in stop ? stop.error : new RunCanceled({ runId, message: `Run ${runId} was canceled.` })
      RunningContext.abort(context, "signal", reason)
    }
    if (body) yield* Fiber.interruptFork(body)
    const exited = body ? Effect.asVoid(Fiber.await(body)) : Effect.void
    const [hasExited] = yield* Effect.all(
      [
        within(engine.clock, timeout, exited),
        isCanceled ? cancelHooks(execution, hooks, exited, timeout) : Effect.void
      ],
      { concurrency: 2 }
    )
    if (!hasExited) yield* Effect.logWarning(`The run did not stop within ${timeout} ms of being interrupted.`)
    session.parker.isForbidden = false
  })

/** A run that is only cleaning up is replayed if it was stopped in mid-attempt, or has steps to undo. */
const needsBody = ({ session: { run, journal } }: Execution): boolean => {
  if (!run.cleanup && !run.ending) return true
  const wasCutOff = run.attemptStartedAt !== undefined && !run.ending && !run.fired?.includes("cancel")
  return journal.hasUnreachedUndos || (wasCutOff && journal.hasUnreached())
}

export const runBody = (
  execution: Execution,
  { run }: Implementation,
  hooks: HookRunner,
  limits: BodyLimits
): Effect.Effect<Stop, never, unknown> =>
  Effect.gen(function*() {
    const { session } = execution
    const body = needsBody(execution) ? yield* forkBody(execution, run, hooks.payload) : undefined
    const stop: Stop = body
      ? yield* untilStopped(execution, body, limits)
      : { type: session.run.cleanup ? "canceled" : "replayed" }
    if (stop.type !== "exit") {
      const interruptBody = (): Effect.Effect<unknown> => body ? Fiber.interrupt(body) : Effect.void
      yield* Effect.onInterrupt(windDown(execution, body, stop, hooks, limits.cancelTimeout), interruptBody)
    }
    session.isReplaying = false
    // A branch can end the body while the run is parked, as when a promise wins a race against a wait.
    yield* session.untilHeld()
    return stop
  })
