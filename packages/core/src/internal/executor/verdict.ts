/** What follows from the way that a body stopped: success, a retry, or failure with its undos. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { RunTimedOut } from "../../Errors.ts"
import { timeOf } from "../client/options.ts"
import { shown } from "../client/view.ts"
import { Branch, currentBranch } from "../replay/branch.ts"
import type { Execution } from "../replay/execution.ts"
import type { ClosingEntry } from "../state/entry.ts"
import type { Outcome } from "../state/outcome.ts"
import type { Ending } from "../state/run.ts"
import { type Conclusion, decide } from "../transitions/conclude.ts"
import * as Eager from "../util/eager.ts"
import { checked, show } from "../util/refusal.ts"
import { adviceOn } from "../values/advice.ts"
import { type AnyExit, type Codecs, encodeOrExplain, principal } from "../values/exit.ts"
import { type Failure, nextDelay, type RetryPlan } from "../values/retry.ts"
import { decided, type Stop } from "./body.ts"
import { closingsFor, undoRedone } from "./closings.ts"
import type { HookRunner } from "./hooks.ts"

export class Verdict {
  constructor(
    private readonly execution: Execution,
    private readonly hooks: HookRunner,
    private readonly codecs: Codecs,
    private readonly retry: RetryPlan | undefined
  ) {}

  on(stop: Stop): Effect.Effect<Conclusion, never, unknown> {
    const { run } = this.execution.session
    switch (stop.type) {
      case "exit":
        return Exit.isSuccess(stop.exit) ? this.succeeded(stop.exit.value) : this.failed(stop.exit.cause, "FAILED")
      case "stuck":
        return this.failed(stop.cause, "FAILED")
      case "timeout":
        return this.failed(Cause.fail(stop.error), "TIMED_OUT")
      case "maxDuration":
        return this.ranTooLong(stop.error)
      case "canceled":
        return this.unwind({ status: "CANCELED", outcome: run.outcome! }, false, this.execution.blame.detours())
      case "replayed":
        return this.unwind(run.ending!, run.ending!.status === "FAILED")
    }
  }

  decode(outcome: Outcome): Effect.Effect<unknown> {
    const { execution, codecs } = this
    return execution.reliably(shown(execution.engine, outcome, codecs, `an error of run ${execution.context.runId}`))
  }

  private encode(exit: AnyExit): Effect.Effect<Outcome> {
    const { execution, codecs } = this
    const subject = (): string =>
      `the ${Exit.isSuccess(exit) ? "output" : "error"} of task ${show(execution.context.taskId)}`
    return execution.reliably(encodeOrExplain(execution.engine.values, exit, codecs, subject))
  }

  private succeeded(output: unknown): Effect.Effect<Conclusion, never, unknown> {
    const { session } = this.execution
    if (session.journal.loadedLength > 0 && !session.matcher.mayEnd()) return Effect.interrupt
    return Eager.flatMap(this.encode(Exit.succeed(output)), (outcome) => {
      if (outcome.type !== "success") return this.unwind({ status: "FAILED", outcome }, true)
      session.notebook.dropEntries()
      const conclusion: Conclusion = { type: "finish", ending: { status: "COMPLETED", outcome } }
      const told = Eager.flatMap(
        this.hooks.run("onSuccess", { output }),
        () => this.hooks.run("onComplete", { status: "COMPLETED", output, error: undefined })
      )
      return Eager.map(told, () => conclusion)
    })
  }

  private ranTooLong(error: RunTimedOut): Effect.Effect<Conclusion, never, unknown> {
    return Effect.flatMap(
      this.encode(Exit.fail(error)),
      (outcome) => this.unwind({ status: "TIMED_OUT", outcome }, false, this.execution.blame.detours())
    )
  }

  private failed(
    cause: Cause.Cause<unknown>,
    status: "FAILED" | "TIMED_OUT"
  ): Effect.Effect<Conclusion, never, unknown> {
    return Effect.gen(this, function*() {
      const { execution } = this
      if (execution.isShuttingDown) return { type: "requeue" }
      const closings = yield* closingsFor(execution, cause)
      const next = yield* this.consultHooks(cause, yield* this.plannedRetry(cause))
      const outcome = yield* this.encode(Exit.failCause(next.cause))
      const { at } = next
      if (at === undefined) return yield* this.unwind({ status, outcome }, true, closings)
      yield* undoRedone(execution, closings)
      return { type: "retry", failure: { status, outcome }, at, closings }
    })
  }

  private plannedRetry(cause: Cause.Cause<unknown>): Effect.Effect<number | undefined> {
    const { session, engine } = this.execution
    const { error, isDefect } = principal(cause)
    const now = engine.now()
    const failures = Effect.map(
      Effect.forEach(
        session.journal.attempts,
        ({ at, outcome }) => Effect.map(this.decode(outcome), (error): Failure => ({ at, error }))
      ),
      (earlier) => [...earlier, { at: now, error }]
    )
    return nextDelay(this.retry, adviceOn(error, isDefect), session.run.attempt, failures).pipe(
      Effect.map((delay) => delay === undefined ? undefined : now + delay),
      Effect.catchAllDefect((defect) =>
        Effect.as(Effect.logError("The retry policy failed, so there is no retry.", Cause.die(defect)), undefined)
      )
    )
  }

  /** Each `catchError` hook sees what the one before it decided. */
  private consultHooks(
    cause: Cause.Cause<unknown>,
    at: number | undefined
  ): Effect.Effect<{ readonly cause: Cause.Cause<unknown>; readonly at: number | undefined }> {
    return Effect.reduce(
      this.hooks.each("catchError"),
      { cause, at },
      ({ cause, at }, hook) =>
        Effect.gen(this, function*() {
          const answer = yield* hook({
            error: principal(cause).error,
            retryAt: at === undefined ? undefined : new Date(at)
          })
          const { retry, error } = answer ?? {}
          const advice = error === undefined || at === undefined ? undefined : adviceOn(error, false)
          const advised = advice === undefined
            ? at
            : advice === "final"
            ? undefined
            : this.execution.engine.now() + advice
          const next = retry === undefined ? advised : retry === false ? undefined : yield* Effect.catchAll(
            checked(() => timeOf("retry", retry, this.execution.engine.now())),
            ({ message }) => Effect.as(Effect.logError(`The catchError hook's answer was refused. ${message}`), at)
          )
          return { cause: error === undefined ? cause : Cause.fail(error), at: next }
        })
    )
  }

  /** Undoes the completed steps, the last first, and then tells the hooks. */
  private unwind(
    planned: Ending,
    isFailure: boolean,
    closings?: ReadonlyArray<ClosingEntry>
  ): Effect.Effect<Conclusion, never, unknown> {
    return Effect.gen(this, function*() {
      const { execution, hooks } = this
      const { session, undos } = execution
      // Middleware failed before the body could be replayed. The run gets one more claim, for the sake of its undos.
      if (!execution.hasBody && !decided(execution) && session.journal.hasUnreachedUndos) {
        yield* session.commit((fence) => decide(fence, planned))
        return { type: "requeue" }
      }
      const hasHooks = planned.status !== "CRASHED" && (hooks.has("onFailure") || hooks.has("onComplete"))
      if (!undos.isEmpty) {
        // This also lets the records that are on their way come in.
        yield* session.commit((fence) => decide(fence, planned))
        yield* execution.reliably(session.readOn())
        // A cancel from here on asks for nothing but these undos, so the run need not be claimed again for it.
        session.isCleanup = true
        yield* Effect.locally(undos.runAll(), currentBranch, new Branch(execution))
      }
      for (const name of session.journal.unreachedUndos()) {
        yield* Effect.logError(`The run did not come to step ${show(name)} again, so that step must be undone by hand.`)
      }
      // A cancel that came during the undos has ended the run, and the hooks tell what is stored.
      const { cleanup, outcome } = session.run
      const ending: Ending = cleanup ? { status: "CANCELED", outcome: outcome! } : planned
      if (hasHooks) {
        const error = yield* this.decode(ending.outcome)
        if (isFailure && !cleanup) yield* hooks.run("onFailure", { error })
        yield* hooks.run("onComplete", { status: ending.status, output: undefined, error })
      }
      return { type: "finish", ending, closings }
    })
  }
}
