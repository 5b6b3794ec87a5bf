import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Hooks, Recovery } from "../../Hooks.ts"
import { enclosed } from "../replay/branch.ts"
import type { Execution } from "../replay/execution.ts"
import { within } from "../util/time.ts"
import { adviceOn } from "../values/advice.ts"
import { principal } from "../values/exit.ts"

type AnyHooks = Hooks<unknown, unknown, unknown>
export type HookName = keyof AnyHooks

/** What a hook gets besides the payload and the context. */
type Details<K extends HookName> = Omit<Parameters<NonNullable<AnyHooks[K]>>[0], "payload" | "context">
type Result<K extends HookName> = Effect.Effect.Success<ReturnType<NonNullable<AnyHooks[K]>>>

/** Runs user code that must not decide the run's outcome. If it fails or overruns, that is logged and it gives nothing. */
export const guarded = <A>(
  execution: Execution,
  label: string,
  timeout: number,
  hook: () => Effect.Effect<A, unknown, unknown>
): Effect.Effect<A | undefined> =>
  Effect.gen(function*() {
    let result: A | undefined
    const attempt = Effect.matchCauseEffect(Effect.suspend(hook) as Effect.Effect<A, unknown>, {
      onSuccess: (value) => Effect.sync(() => void (result = value)),
      onFailure: (cause) => Effect.logError(`The ${label} failed.`, cause)
    })
    if (!(yield* within(execution.engine.clock, timeout, attempt))) {
      yield* Effect.logError(`The ${label} took more than ${timeout} ms, and was interrupted.`)
    }
    return result
  }).pipe((effect) => execution.session.during(enclosed(execution, { label: `the ${label}` }, effect)))

/** A `catchError` hook that fails with `Retry.final` or `Retry.after` has given its answer. */
const asRecovery = (cause: Cause.Cause<never>): Effect.Effect<Recovery> => {
  const { error } = principal(cause)
  return adviceOn(error, false) === undefined ? Effect.failCause(cause) : Effect.succeed({ error })
}

/** The hooks of one execution: the executor's, and then the task's. */
export class HookRunner {
  payload: unknown

  constructor(
    private readonly execution: Execution,
    private readonly sources: ReadonlyArray<AnyHooks>,
    readonly timeout: number
  ) {}

  begin(payload: unknown): void {
    this.payload = payload
    if (this.has("onWait") || this.has("onResume")) this.execution.announce = (hook, wait) => this.run(hook, { wait })
  }

  has(name: HookName): boolean {
    return this.sources.some((hooks) => hooks[name] !== undefined)
  }

  /** Each hook of this name, ready to run with its details. */
  each<K extends HookName>(
    name: K,
    timeout = this.timeout
  ): Array<(details: Details<K>) => Effect.Effect<Result<K> | undefined>> {
    const { execution, payload } = this
    return this.sources.flatMap((hooks) => hooks[name] ?? []).map((hook) => (details) =>
      guarded(
        execution,
        `${name} hook`,
        timeout,
        () => {
          const effect = Effect.suspend(() =>
            (hook as (input: unknown) => Effect.Effect<unknown>)({ payload, context: execution.context, ...details })
          )
          return (name === "catchError" ? Effect.catchAllCause(effect, asRecovery) : effect) as Effect.Effect<Result<K>>
        }
      )
    )
  }

  run<K extends HookName>(name: K, details: Details<K>): Effect.Effect<void> {
    return this.has(name) ? Effect.forEach(this.each(name), (hook) => hook(details), { discard: true }) : Effect.void
  }
}
