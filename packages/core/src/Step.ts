/**
 * Steps are how a run does things once. A step's result is recorded, and a replay gets it without running the step.
 *
 * @module
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { StepTimedOut } from "./Errors.ts"
import { optionalCodec } from "./internal/definitions/definition.ts"
import * as names from "./internal/definitions/optionNames.ts"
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
import type { Stored } from "./Serializer.ts"
import type { AnySchema } from "./Task.ts"
import type { Options, Result, ScopeOptions } from "./types/Step.ts"
import type { EffectSchema } from "./Validator.ts"

export type { Options, ScopeOptions } from "./types/Step.ts"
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

const runner = (api: string, record: StepSpec["record"]): Runner =>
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
        record
      }, fiber)
    })) as Runner

/**
 * Runs an effect and records its success, failure or defect. A recorded step never runs again. One that was cut off
 * before its record does, so pass `Step.key` to outside services.
 *
 * A name can be used again, as in a loop, but not by two steps that start side by side.
 */
export const run: Runner = runner("Step.run", recordAfter)

/**
 * A step whose SQL commits together with its record, so that it takes effect exactly once. If it fails, its SQL is
 * rolled back and the failure is recorded. The storage must be on the application's `SqlClient`.
 */
export const transaction: Runner = runner("Step.transaction", recordWithin)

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
