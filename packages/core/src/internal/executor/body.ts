/** The body is the task's own function. It has a fiber to itself, so that it can be stopped while the attempt goes on. */
import type * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as Scope from "effect/Scope"
import { RunCanceled, RunTimedOut } from "../../Errors.ts"
import { type Branch, branchOf, misuse } from "../replay/branch.ts"
import { RunningContext } from "../replay/context.ts"
import type { Execution } from "../replay/execution.ts"
import { sideBySide } from "../util/background.ts"
import * as Eager from "../util/eager.ts"
import { show } from "../util/refusal.ts"
import { sleepUntil, within } from "../util/time.ts"
import type { AnyExit } from "../values/exit.ts"
import { guarded, type HookRunner } from "./hooks.ts"

/** Why the body stopped. `replayed` is for a run whose end was decided before, and that was replayed for its undos. */
export type Stop =
  | { readonly type: "exit"; readonly exit: AnyExit }
  | { readonly type: "canceled" | "replayed" }
  | { readonly type: "stuck"; readonly cause: Cause.Cause<unknown> }
  | { readonly type: "timeout" | "maxDuration"; readonly error: RunTimedOut }

export interface BodyLimits {
  readonly maxDuration: number
  readonly timeout: number
  readonly cancelTimeout: number
}

export type Body = Fiber.RuntimeFiber<unknown, unknown>

export const watchTime = (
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
    const isBlocked = turnstile.hasStarts || turnstile.pending.size + turnstile.blocked.size > 0
    if ((isBlocked || !journal.hasUnreached()) && !journal.hasUnreachedUndos) stop()
  }
  session.spawn(Effect.map(sleepUntil(engine.clock, engine.now() + timeout), stop))
  session.scheduler.nudge()
}

/**
 * In Effect 3.22, a concurrent `Effect.all` that is interrupted before its first branch has started never ends, and so
 * neither does the one around it whose failure interrupted it. The attempt then ends with that failure.
 */
const watchGroup = (execution: Execution, { group }: Branch, timeout: number, stop: (stop: Stop) => void): void => {
  const { session, engine } = execution
  const watchdog = session.spawn(Effect.gen(function*() {
    do yield* sleepUntil(engine.clock, engine.now() + timeout)
    while (session.busy > 0 || session.state !== "active" || session.turnstile.pending.size > 0)
    stop({ type: "stuck", cause: group!.failure! })
  }))
  group!.leader.fiber!.addObserver(() => watchdog.unsafeInterruptAsFork(watchdog.id()))
}

/** Calls `onStop` once: when the body ends, or when it has to be stopped. */
const watch = (execution: Execution, body: Body, limits: BodyLimits, onStop: (stop: Stop) => void): void => {
  const { session } = execution
  let isStopped = false
  const stop = (why: Stop): void => {
    if (isStopped) return
    isStopped = true
    session.onCanceled = session.onReplayStalled = undefined
    timer?.unsafeInterruptAsFork(timer.id())
    onStop(decided(execution) ?? why)
  }
  const stopOnceReplayed = (why: Stop): void =>
    session.isReplaying ? replayOnly(execution, limits.cancelTimeout, () => stop(why)) : stop(why)
  const timer = decided(execution) ? undefined : watchTime(execution, limits, stopOnceReplayed)
  body.addObserver((exit) => stop({ type: "exit", exit }))
  session.census.onGroupFailed = (branch) => watchGroup(execution, branch, limits.cancelTimeout, stop)
  if (decided(execution)) return replayOnly(execution, limits.cancelTimeout, () => stop({ type: "replayed" }))
  session.onCanceled = () => stopOnceReplayed({ type: "canceled" })
}

/** Whatever ends the body of a run that has been canceled or has failed, the run's end stays what it is. */
export const decided = ({ session: { run } }: Execution): Stop | undefined =>
  run.cleanup ? { type: "canceled" } : run.ending && { type: "replayed" }

/** Makes the fiber that runs this the body, for the rest of its life. */
export const beBody = (
  execution: Execution,
  run: () => Effect.Effect<unknown, unknown, unknown>,
  limits: BodyLimits,
  onStop: (stop: Stop, body: Body) => void
): Effect.Effect<unknown, unknown, unknown> =>
  Effect.withFiberRuntime((fiber) => {
    const branch = execution.session.census.body = branchOf(fiber)!
    branch.enclosure = undefined
    branch.fiber = fiber
    execution.hasBody = true
    watch(execution, fiber, limits, (stop) => onStop(stop, fiber))
    // The fiber ends with the scope, so there is no context to put back afterwards, as Effect.scoped would.
    return Effect.scopedWith((scope) =>
      Effect.flatMap(
        FiberRef.set(FiberRef.currentContext, Context.add(fiber.currentContext, Scope.Scope, scope)),
        () => {
          const effect = run()
          if (Effect.isEffect(effect)) return effect
          const task = show(execution.context.taskId)
          return misuse(`The \`run\` of task ${task} must return an Effect. Wrap a promise in Effect.promise.`)
        }
      )
    )
  })

/** Cancel hooks and handlers run beside the body's finalizers, and can wait for them. */
const cancelHooks = (
  execution: Execution,
  hooks: HookRunner,
  exited: Effect.Effect<void>,
  timeout: number
): Effect.Effect<void> => {
  const { session, context, cancelHandlers } = execution
  if (session.run.fired?.includes("cancel")) return Effect.void
  const all = [
    ...cancelHandlers.map((handler) =>
      guarded(execution, "cancel handler", timeout, () => handler({ context, exited }))
    ),
    ...hooks.each("onCancel", timeout).map((hook) => hook({ exited }))
  ]
  return Effect.map(
    sideBySide(all),
    () => session.notebook.fire("cancel")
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
    execution.blame.stopped()
    if (isCanceled || "error" in stop) {
      const reason = "error" in stop ? stop.error : new RunCanceled({ runId, message: `Run ${runId} was canceled.` })
      RunningContext.abort(context, "signal", reason)
    }
    if (body) yield* Fiber.interruptFork(body)
    const exited = body ? Effect.asVoid(Fiber.await(body)) : Effect.void
    const [hasExited] = yield* sideBySide<boolean | void, never, never>([
      within(engine.clock, stop.type === "stuck" ? 0 : timeout, exited),
      isCanceled ? cancelHooks(execution, hooks, exited, timeout) : Effect.void
    ])
    if (!hasExited) yield* Effect.logWarning(`The run did not stop within ${timeout} ms of being interrupted.`)
    session.parker.isForbidden = false
  })

/**
 * A run that is only cleaning up is replayed if it has steps to undo, or finalizers or cancel handlers still to run.
 * One that has recorded nothing is not: there would be nowhere to stop it, and it would do its work after the cancel.
 */
export const needsBody = ({ session: { run, journal } }: Execution): boolean => {
  if (!run.cleanup && !run.ending) return true
  const hasCleanup = run.attemptStartedAt !== undefined || run.fired?.includes("handler")
  return journal.hasUnreachedUndos ||
    (hasCleanup === true && !run.ending && !run.fired?.includes("cancel") && journal.hasUnreached())
}

/** Sees that the body is gone, and that the run is held, before anything is made of how it stopped. */
export const afterStop = (
  execution: Execution,
  body: Body | undefined,
  stop: Stop,
  hooks: HookRunner,
  limits: BodyLimits
): Effect.Effect<void> => {
  const { session } = execution
  const gone = stop.type === "exit" ? Effect.void : windDown(execution, body, stop, hooks, limits.cancelTimeout)
  return Eager.flatMap(gone, () => {
    session.isReplaying = false
    // A branch can end the body while the run is parked, as when a promise wins a race against a wait.
    return session.untilHeld()
  })
}
