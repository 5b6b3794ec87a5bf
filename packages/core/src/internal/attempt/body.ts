/** The body is the task's own function. It has a fiber to itself, so that it can be stopped while the attempt goes on. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { RunCanceled } from "../../Errors.ts"
import { misuse } from "../replay/execution/branch.ts"
import { RunningContext } from "../replay/execution/context.ts"
import * as Eager from "../runtime/eager.ts"
import { scopedToTheEnd, withFiber } from "../runtime/fiber.ts"
import { sideBySide } from "../util/background.ts"
import { show } from "../util/refusal.ts"
import { within } from "../util/time.ts"
import type { Attempt } from "./attempt.ts"
import { fireCancelHooks } from "./hooks.ts"
import { foregoneStop, needsBody, type Stop, watchBody } from "./stop.ts"

/** Makes the fiber that runs this the body, for the rest of its life. */
export const becomeBody = (attempt: Attempt, onStop: (stop: Stop) => void): Effect.Effect<unknown, unknown, unknown> =>
  withFiber((fiber) => {
    attempt.bodyBegan(fiber)
    watchBody(attempt, fiber, onStop)
    return scopedToTheEnd(fiber, () => {
      const { task, payload, execution, definition } = attempt
      const effect = task.run(payload, execution.context)
      if (Effect.isEffect(effect)) return effect
      return misuse(
        `The \`run\` of task ${show(definition.id)} must return an Effect. Wrap a promise in Effect.promise.`
      )
    })
  })

/** Runs the body on a child fiber, and `then` once it has stopped. */
export const forkBody = <A>(
  attempt: Attempt,
  then: (stop: Stop) => Effect.Effect<A, never, unknown>
): Effect.Effect<readonly [Stop, A], never, unknown> =>
  Effect.gen(function*() {
    const after = (stop: Stop) => Effect.map(then(stop), (result) => [stop, result] as const)
    if (!needsBody(attempt.session)) return yield* after(foregoneStop(attempt.session)!)
    const stopped = yield* Deferred.make<Stop>()
    const body = yield* Effect.fork(becomeBody(attempt, (stop) => Deferred.unsafeDone(stopped, Exit.succeed(stop))))
    // When the run leaves memory, the body's finalizers run before the middleware's.
    return yield* Effect.onInterrupt(Effect.flatMap(stopped, after), () => Fiber.interrupt(body))
  })

/** Stops a body that is still going, and waits for its finalizers, though not for ever. */
const interruptBody = (attempt: Attempt, stop: Stop): Effect.Effect<void> =>
  Effect.gen(function*() {
    const { session: { state, engine }, execution: { context, failureTracker }, body, defaults: { cancelTimeout } } =
      attempt
    const { runId } = context
    const isCanceled = stop.type === "canceled"
    if (isCanceled) state.cleanupBegan()
    state.windDownBegan()
    failureTracker.stopped()
    if (isCanceled || "error" in stop) {
      const reason = "error" in stop ? stop.error : new RunCanceled({ runId, message: `Run ${runId} was canceled.` })
      RunningContext.abort(context, "signal", reason)
    }
    if (body) yield* Fiber.interruptFork(body)
    const exited = body ? Effect.asVoid(Fiber.await(body)) : Effect.void
    const [hasExited] = yield* sideBySide<boolean | void, never, never>([
      within(engine.clock, stop.type === "stuck" ? 0 : cancelTimeout, exited),
      isCanceled ? fireCancelHooks(attempt, exited) : Effect.void
    ])
    if (!hasExited) yield* Effect.logWarning(`The run did not stop within ${cancelTimeout} ms of being interrupted.`)
    state.windDownEnded()
  })

/** Sees that the body is gone, and that the run is held, before anything is made of how it stopped. */
export const windDown = (attempt: Attempt, stop: Stop): Effect.Effect<void> =>
  Eager.flatMap(stop.type === "exit" ? Effect.void : interruptBody(attempt, stop), () => {
    const { session } = attempt
    session.state.replayEnded()
    // A branch can end the body while the run is parked, as when a promise wins a race against a wait.
    return session.untilHeld()
  })
