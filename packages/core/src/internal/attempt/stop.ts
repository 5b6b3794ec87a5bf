/** Why a body stops, and the watches that stop it. */
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { RunTimedOut } from "../../Errors.ts"
import type { Branch } from "../replay/execution/branch.ts"
import type { RunSession } from "../replay/session/session.ts"
import { type AnyFiber, interruptSoon, onExit } from "../runtime/fiber.ts"
import { sleepUntil } from "../util/time.ts"
import type { AnyExit } from "../values/exit.ts"
import type { Attempt } from "./attempt.ts"

/** `replayed` is for a run whose end was decided before, and that was replayed for its undos. */
export type Stop =
  | { readonly type: "exit"; readonly exit: AnyExit }
  | { readonly type: "canceled" | "replayed" }
  | { readonly type: "stuck"; readonly cause: Cause.Cause<unknown> }
  | { readonly type: "timeout" | "maxDuration"; readonly error: RunTimedOut }

type OnStop = (stop: Stop) => void

/** Whatever ends the body of a run that has been canceled or has failed, the run's end stays what it is. */
export const foregoneStop = ({ run }: RunSession): Stop | undefined =>
  run.cleanup ? { type: "canceled" } : run.ending && { type: "replayed" }

/**
 * A run that is only cleaning up is replayed if it has steps to undo, or finalizers or cancel handlers still to run.
 * One that has recorded nothing is not: there would be nowhere to stop it, and it would do its work after the cancel.
 */
export const needsBody = ({ run, journal }: RunSession): boolean => {
  if (!run.cleanup && !run.ending) return true
  const hasCleanup = run.attemptStartedAt !== undefined || run.fired?.includes("handler")
  return journal.hasUnreachedUndos ||
    (hasCleanup === true && !run.ending && !run.fired?.includes("cancel") && journal.hasUnreached())
}

/** Gives the fiber that keeps the time, if the attempt has a limit. */
export const watchTime = (attempt: Attempt, stop: OnStop): AnyFiber | undefined => {
  const { session } = attempt
  const type = attempt.maxDuration <= attempt.timeout ? "maxDuration" : "timeout"
  if (attempt[type] === Infinity || foregoneStop(session)) return undefined
  return session.spawn(Effect.map(session.activeTime.reaches(attempt[type]), () => {
    const runId = session.run.id
    const message = `Run ${runId} was active for more than its ${type} of ${attempt[type]} ms. ` +
      "Raise the limit, or split the work into child tasks."
    stop({ type, error: new RunTimedOut({ runId, message }) })
  }))
}

/**
 * Lets a replay go as far as the journal does, and no further, so that the finalizers, cancel handlers and undos
 * of that part are in place when it is stopped. Changed code may never get there, so there is a deadline.
 */
const stopOnceReplayed = (session: RunSession, stop: () => void): void => {
  const { journal, sequencer, policy } = session
  session.after(policy.cancelTimeout, stop)
  session.replayOnly(() => {
    const isBlocked = sequencer.hasStarts || sequencer.pending.size + sequencer.blocked.size > 0
    if ((isBlocked || !journal.hasUnreached()) && !journal.hasUnreachedUndos) stop()
  })
}

/**
 * In Effect 3.22, a concurrent `Effect.all` that is interrupted before its first branch has started never ends, and so
 * neither does the one around it whose failure interrupted it. The attempt then ends with that failure.
 */
const watchGroup = (session: RunSession, { group }: Branch, stop: OnStop): void => {
  const { engine, state, sequencer, policy } = session
  const watchdog = session.spawn(Effect.gen(function*() {
    do yield* sleepUntil(engine.clock, engine.now() + policy.cancelTimeout)
    while (state.isBusy || !state.isActive || sequencer.pending.size > 0)
    stop({ type: "stuck", cause: group!.failure! })
  }))
  onExit(group!.leader.fiber!, () => interruptSoon(watchdog))
}

/** Calls `onStop` once: when the body ends, or when it has to be stopped. */
export const watchBody = (attempt: Attempt, body: AnyFiber, onStop: OnStop): void => {
  const { session } = attempt
  let isStopped = false
  const stop = (why: Stop): void => {
    if (isStopped) return
    isStopped = true
    session.stopListening()
    interruptSoon(timer)
    onStop(foregoneStop(session) ?? why)
  }
  const stopSoon = (why: Stop): void =>
    session.state.isReplaying ? stopOnceReplayed(session, () => stop(why)) : stop(why)
  const timer = watchTime(attempt, stopSoon)
  onExit(body, (exit) => stop({ type: "exit", exit }))
  session.branches.bodyBegan(body, (branch) => watchGroup(session, branch, stop))
  if (foregoneStop(session)) stopOnceReplayed(session, () => stop({ type: "replayed" }))
  else session.whenCanceled(() => stopSoon({ type: "canceled" }))
}
