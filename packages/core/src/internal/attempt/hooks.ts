/** Hooks are user code that must not decide a run's outcome. One that fails or overruns is logged, and gives nothing. */
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Recovery } from "../../types/Hooks.ts"
import { onNewBranch } from "../replay/execution/branch.ts"
import * as Eager from "../runtime/eager.ts"
import type { Conclusion } from "../transitions/conclude.ts"
import { sideBySide } from "../util/background.ts"
import { within } from "../util/time.ts"
import { adviceOn } from "../values/advice.ts"
import { principal } from "../values/exit.ts"
import type { AnyHooks, Attempt } from "./attempt.ts"
import type { Decision, Unsuccessful } from "./decision.ts"
import { decodeError } from "./outcome.ts"

type HookName = keyof AnyHooks

/** What a hook gets besides the payload and the context. */
type Details<K extends HookName> = Omit<Parameters<NonNullable<AnyHooks[K]>>[0], "payload" | "context">
type Result<K extends HookName> = Effect.Effect.Success<ReturnType<NonNullable<AnyHooks[K]>>>

const guarded = <A>(
  { session, execution }: Attempt,
  label: string,
  timeout: number,
  hook: () => Effect.Effect<A, unknown, unknown>
): Effect.Effect<A | undefined> =>
  Effect.gen(function*() {
    let result: A | undefined
    const call = Effect.matchCauseEffect(Effect.suspend(hook) as Effect.Effect<A, unknown>, {
      onSuccess: (value) => Effect.sync(() => void (result = value)),
      onFailure: (cause) => Effect.logError(`The ${label} failed.`, cause)
    })
    if (!(yield* within(session.engine.clock, timeout, call))) {
      yield* Effect.logError(`The ${label} took more than ${timeout} ms, and was interrupted.`)
    }
    return result
  }).pipe((effect) => session.during(onNewBranch(execution, { label: `the ${label}` }, effect)))

/** A `catchError` hook that fails with `Retry.final` or `Retry.after` has given its answer. */
const asRecovery = (cause: Cause.Cause<never>): Effect.Effect<Recovery> => {
  const { error } = principal(cause)
  return adviceOn(error, false) === undefined ? Effect.failCause(cause) : Effect.succeed({ error })
}

const has = (attempt: Attempt, name: HookName): boolean => attempt.hooks.some((hooks) => hooks[name] !== undefined)

/** Each hook of this name, ready to run with its details. */
export const hooksNamed = <K extends HookName>(
  attempt: Attempt,
  name: K,
  timeout: number = attempt.defaults.hookTimeout
): Array<(details: Details<K>) => Effect.Effect<Result<K> | undefined>> =>
  attempt.hooks.flatMap((hooks) => hooks[name] ?? []).map((hook) => (details) =>
    guarded(attempt, `${name} hook`, timeout, () => {
      const input = { payload: attempt.payload, context: attempt.execution.context, ...details }
      const effect = Effect.suspend(() => (hook as (input: unknown) => Effect.Effect<unknown>)(input))
      return (name === "catchError" ? Effect.catchAllCause(effect, asRecovery) : effect) as Effect.Effect<Result<K>>
    })
  )

const fire = <K extends HookName>(attempt: Attempt, name: K, details: Details<K>): Effect.Effect<void> =>
  has(attempt, name)
    ? Effect.forEach(hooksNamed(attempt, name), (hook) => hook(details), { discard: true })
    : Effect.void

export const fireOnStart = (attempt: Attempt): Effect.Effect<void> => {
  const { run, buffer } = attempt.session
  if (!has(attempt, "onStart") || run.fired?.includes("start") || run.cleanup) return Effect.void
  return Effect.map(fire(attempt, "onStart", {}), () => buffer.fire("start"))
}

/** Has the run's waits fire `onWait` and `onResume`. */
export const announceWaits = (attempt: Attempt): void => {
  if (!has(attempt, "onWait") && !has(attempt, "onResume")) return
  attempt.execution.announceWaitsTo((hook, wait) => fire(attempt, hook, { wait }))
}

/** Cancel hooks and handlers run beside the body's finalizers, and can wait for them with `exited`. */
export const fireCancelHooks = (attempt: Attempt, exited: Effect.Effect<void>): Effect.Effect<void> => {
  const { session, execution: { context, cancelHandlers }, defaults: { cancelTimeout } } = attempt
  if (session.run.fired?.includes("cancel")) return Effect.void
  const all = [
    ...cancelHandlers.map((handler) =>
      guarded(attempt, "cancel handler", cancelTimeout, () => handler({ context, exited }))
    ),
    ...hooksNamed(attempt, "onCancel", cancelTimeout).map((hook) => hook({ exited }))
  ]
  return Effect.map(sideBySide(all), () => session.buffer.fire("cancel"))
}

const fireOnSuccess = (attempt: Attempt, output: unknown): Effect.Effect<void> =>
  Eager.flatMap(
    fire(attempt, "onSuccess", { output }),
    () => fire(attempt, "onComplete", { status: "COMPLETED", output, error: undefined })
  )

const fireOnFailure = (
  attempt: Attempt,
  { ending: { status, outcome }, isFailure }: Unsuccessful
): Effect.Effect<void> =>
  Effect.gen(function*() {
    if (status === "CRASHED" || !(has(attempt, "onFailure") || has(attempt, "onComplete"))) return
    const error = yield* decodeError(attempt, outcome)
    if (isFailure) yield* fire(attempt, "onFailure", { error })
    yield* fire(attempt, "onComplete", { status, output: undefined, error })
  })

/** Tells the hooks of a run that ends, and gives what is to be written. */
export const fireEndHooks = (attempt: Attempt, decision: Decision): Effect.Effect<Conclusion> => {
  if (decision.type === "complete") {
    return Eager.map(fireOnSuccess(attempt, decision.output), () => ({ type: "finish", ending: decision.ending }))
  }
  if (decision.type !== "fail") return Effect.succeed(decision)
  return Effect.as(fireOnFailure(attempt, decision), { ...decision, type: "finish" })
}
