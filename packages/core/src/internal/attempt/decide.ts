/** What follows from the way that a body stopped: success, a retry, or failure. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { timeOf } from "../commands/options.ts"
import * as Eager from "../runtime/eager.ts"
import type { Ending } from "../state/run.ts"
import { checked } from "../util/refusal.ts"
import { adviceOn } from "../values/advice.ts"
import { principal } from "../values/exit.ts"
import { type Failure, nextDelay } from "../values/retry.ts"
import type { Attempt } from "./attempt.ts"
import { closingsFor } from "./closings.ts"
import type { Decision } from "./decision.ts"
import { hooksNamed } from "./hooks.ts"
import { decodeError, encodeResult } from "./outcome.ts"
import type { Stop } from "./stop.ts"

/** A failure, and when it is to be retried, if it is. */
interface Plan {
  readonly cause: Cause.Cause<unknown>
  readonly at: number | undefined
}

export const decide = (attempt: Attempt, stop: Stop): Effect.Effect<Decision> => {
  const { session: { run }, execution } = attempt
  switch (stop.type) {
    case "exit":
      return Exit.isSuccess(stop.exit)
        ? succeeded(attempt, stop.exit.value)
        : failed(attempt, stop.exit.cause, "FAILED")
    case "stuck":
      return failed(attempt, stop.cause, "FAILED")
    case "timeout":
      return failed(attempt, Cause.fail(stop.error), "TIMED_OUT")
    case "maxDuration":
      return Effect.map(
        encodeResult(attempt, Exit.fail(stop.error)),
        (outcome) => cutShort(execution, { status: "TIMED_OUT", outcome })
      )
    case "canceled":
      return Effect.succeed(cutShort(execution, { status: "CANCELED", outcome: run.outcome! }))
    case "replayed":
      return Effect.succeed({ type: "fail", ending: run.ending!, isFailure: run.ending!.status === "FAILED" })
  }
}

const cutShort = ({ failureTracker }: Attempt["execution"], ending: Ending): Decision => ({
  type: "fail",
  ending,
  isFailure: false,
  closings: failureTracker.detours()
})

const succeeded = (attempt: Attempt, output: unknown): Effect.Effect<Decision> => {
  const { session } = attempt
  if (session.journal.loadedLength > 0 && !session.matcher.mayEnd()) return Effect.interrupt
  return Eager.map(encodeResult(attempt, Exit.succeed(output)), (outcome): Decision => {
    if (outcome.type !== "success") return { type: "fail", ending: { status: "FAILED", outcome }, isFailure: true }
    session.dropEntries()
    return { type: "complete", ending: { status: "COMPLETED", outcome }, output }
  })
}

const failed = (
  attempt: Attempt,
  cause: Cause.Cause<unknown>,
  status: "FAILED" | "TIMED_OUT"
): Effect.Effect<Decision> =>
  Effect.gen(function*() {
    if (attempt.execution.isShuttingDown) return { type: "requeue" }
    const closings = closingsFor(attempt.execution, cause)
    const { at, cause: final } = yield* consultHooks(attempt, { cause, at: yield* plannedRetry(attempt, cause) })
    const outcome = yield* encodeResult(attempt, Exit.failCause(final))
    return at === undefined
      ? { type: "fail", ending: { status, outcome }, isFailure: true, closings }
      : { type: "retry", failure: { status, outcome }, at, closings }
  })

const plannedRetry = (attempt: Attempt, cause: Cause.Cause<unknown>): Effect.Effect<number | undefined> => {
  const { journal, engine, run } = attempt.session
  const { error, isDefect } = principal(cause)
  const now = engine.now()
  const earlier = Effect.forEach(
    journal.attempts,
    ({ at, outcome }) => Effect.map(decodeError(attempt, outcome), (error): Failure => ({ at, error }))
  )
  const failures = Effect.map(earlier, (all) => [...all, { at: now, error }])
  return nextDelay(attempt.retry, adviceOn(error, isDefect), run.attempt, failures).pipe(
    Effect.map((delay) => delay === undefined ? undefined : now + delay),
    Effect.catchAllDefect((defect) =>
      Effect.as(Effect.logError("The retry policy failed, so there is no retry.", Cause.die(defect)), undefined)
    )
  )
}

/** Each `catchError` hook sees what the one before it decided. */
const consultHooks = (attempt: Attempt, plan: Plan): Effect.Effect<Plan> =>
  Effect.reduce(hooksNamed(attempt, "catchError"), plan, ({ cause, at }, hook) =>
    Effect.gen(function*() {
      const { now } = attempt.session.engine
      const answer = yield* hook({
        error: principal(cause).error,
        retryAt: at === undefined ? undefined : new Date(at)
      })
      const { retry, error } = answer ?? {}
      const advice = error === undefined || at === undefined ? undefined : adviceOn(error, false)
      const advised = advice === undefined ? at : advice === "final" ? undefined : now() + advice
      const next = retry === undefined ? advised : retry === false ? undefined : yield* Effect.catchAll(
        checked(() => timeOf("retry", retry, now())),
        ({ message }) => Effect.as(Effect.logError(`The catchError hook's answer was refused. ${message}`), at)
      )
      return { cause: error === undefined ? cause : Cause.fail(error), at: next }
    }))
