/**
 * Steps are how a run does things once. A step's result is recorded, and a replay gets it without running the step.
 *
 * @module
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { StepTimedOut } from "./Errors.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { iterate as loop } from "./internal/operations/iterate.ts"
import { inScope, isPatched } from "./internal/operations/scope.ts"
import { runStep } from "./internal/operations/step.ts"
import { recordWithin } from "./internal/operations/transactionalStep.ts"
import { recordAfter, type StepSpec } from "./internal/operations/tries.ts"
import { durably, inRun, misuse } from "./internal/replay/execution/branch.ts"
import * as check from "./internal/util/check.ts"
import { type DurationInput, toMillis } from "./internal/util/duration.ts"
import { invalidOption } from "./internal/util/refusal.ts"
import { noteUnknown } from "./internal/util/unknownOptions.ts"
import { planOf } from "./internal/values/retry.ts"
import { optionalCodec } from "./internal/values/schema.ts"
import type { Stored } from "./Serializer.ts"
import type { AnySchema } from "./Task.ts"
import type { IterateOptions, Options, Result, ScopeOptions } from "./types/Step.ts"
import type { EffectSchema } from "./Validator.ts"

export type { IterateOptions, Options, ScopeOptions } from "./types/Step.ts"
type Failure<S, E> = S extends EffectSchema<infer Decoded> ? Decoded | Stored<Exclude<E, Decoded>> : Stored<E>

/** The signature of `Step.run` and `Step.transaction`. */
export type Runner = <
  A extends (SS extends EffectSchema<infer Decoded> ? Decoded : unknown),
  E,
  R,
  SS extends AnySchema = undefined,
  ES extends AnySchema = undefined,
  T extends DurationInput | undefined = undefined,
  RS = never,
  RU = never
>(
  name: string,
  effect: Effect.Effect<A, E, R>,
  options?: Options<A, SS, ES, T, RS, RU>
) => Effect.Effect<Result<SS, A>, Failure<ES, E> | (T extends undefined ? never : StepTimedOut), R | RS | RU>

type AnyOptions = Options<unknown, AnySchema, AnySchema, DurationInput | undefined, unknown, unknown>

const runner = (api: string, how: Pick<StepSpec, "record" | "isTransactional">): Runner =>
  ((name: string, effect: StepSpec["effect"], options: AnyOptions = {}) =>
    durably(api, (branch, fiber) => {
      noteUnknown(api, names.step, options)
      if (!Effect.isEffect(effect)) {
        throw invalidOption("a step", "an Effect (wrap a promise in Effect.promise)", effect)
      }
      return runStep(branch, {
        name: check.key("a step's name", name),
        effect,
        codecs: { success: optionalCodec("success", options.success), error: optionalCodec("error", options.error) },
        retry: check.optional(options.retry, planOf),
        timeout: check.optional(options.timeout, (timeout) => toMillis("timeout", timeout, 1)),
        undo: options.undo as StepSpec["undo"],
        undoRetry: check.optional(options.undoRetry ?? options.retry, planOf),
        ...how
      }, fiber)
    })) as Runner

/**
 * Runs an effect and records its success, failure or defect. A recorded step never runs again. One that was cut off
 * before its record does, so pass `Step.key` to outside services.
 *
 * A name can be used again, as in a loop, but not by two steps that start side by side.
 */
export const run: Runner = runner("Step.run", { record: recordAfter })

/**
 * A step whose SQL commits together with its record, so that it takes effect exactly once. If it fails, its SQL is
 * rolled back and the failure is recorded. The storage must be on the application's `SqlClient`.
 */
export const transaction: Runner = runner("Step.transaction", { record: recordWithin, isTransactional: true })

/**
 * Names everything inside: steps, tokens, timers, timeouts and triggers. Nothing in a scope is given a record of
 * another, so a helper can run side by side, or in a loop, under one scope for each item. Scopes nest, and may hold waits.
 */
export const scope = <A, E, R>(
  name: string,
  effect: Effect.Effect<A, E, R>,
  options: ScopeOptions = {}
): Effect.Effect<A, E, R> =>
  inScope(() => {
    noteUnknown("Step.scope", names.scope, options)
    if (!Effect.isEffect(effect)) throw invalidOption("a scope", "an Effect", effect)
    const redo = check.oneOf("redo", String(options.redo ?? false), ["true", "false"]) === "true"
    return { name: check.key("a scope's name", name), redo }
  }, effect)

/**
 * `Effect.iterate` for a loop that may never end. Each turn is a scope, and its state is recorded. A replay begins at the
 * last state, so a turn may leave its mark only through the state that it gives. A finished turn is never undone.
 */
export const iterate: {
  <S, E = never, R = never>(
    name: string,
    initial: NoInfer<S>,
    options: IterateOptions<NoInfer<S>, NoInfer<S>, EffectSchema<S>, E, R> & { readonly schema: EffectSchema<S> }
  ): Effect.Effect<S, E, Exclude<R, Scope.Scope>>
  <S, E = never, R = never>(
    name: string,
    initial: S,
    options: IterateOptions<NoInfer<S | Stored<S>>, NoInfer<Stored<S>>, undefined, E, R>
  ): Effect.Effect<Stored<S>, E, Exclude<R, Scope.Scope>>
} = (name: string, initial: unknown, options: IterateOptions<unknown, never, unknown, unknown, unknown>): never =>
  loop(() => {
    noteUnknown("Step.iterate", names.iterate, check.object("the options", options))
    const { while: goesOn, body, schema } = options as IterateOptions<unknown, unknown, unknown, unknown, unknown>
    if (typeof goesOn !== "function") throw invalidOption("while", "a function of the state", goesOn)
    if (typeof body !== "function") throw invalidOption("body", "a function that returns an Effect", body)
    return {
      name: check.key("a loop's name", name),
      initial,
      codec: optionalCodec("schema", schema),
      while: goesOn,
      body
    }
  }) as never

/**
 * `true`, except in a run that had passed this point before the patch existed. A run's first answer for a name stands,
 * on every replay.
 */
export const patched = (name: string): Effect.Effect<boolean> =>
  durably("Step.patched", (branch) => isPatched(branch, check.key("a patch's name", name)))

/** Inside a step: a key that is unique to it, and the same on every try, replay and attempt. */
export const key: Effect.Effect<string> = inRun("Step.key", ({ enclosure, execution }) => {
  const step = enclosure?.step
  if (!step) return misuse("Step.key works only inside a step.")
  // Inside a transaction, the committer may be waiting for this fiber's connection.
  return Effect.contextWithEffect((services: Context.Context<never>) =>
    Effect.as(execution.engine.joins(services) ? Effect.void : step.secureKey(), step.key)
  )
})
