/** The types of `Step` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type { Stored } from "../Serializer.ts"
import type * as Retry from "./Retry.ts"
import type { EffectSchema } from "./Validator.ts"

export type Result<S, A> = S extends EffectSchema<infer Decoded> ? Decoded : Stored<A>

/** Options of a step. */
export interface Options<A, SS, ES, T, R, RU> {
  /** Encodes the result. Without it, the result is what the serializer keeps. */
  readonly success?: SS
  /** Encodes errors, so that they come back as instances of their classes. */
  readonly error?: ES
  /** Tries the step again, within the same attempt of the run. The backoff is stored and holds no slot. */
  readonly retry?: Retry.Policy<R> | undefined
  /** Interrupts a try that takes longer, which then fails with `StepTimedOut`. */
  readonly timeout?: T
  /** Takes back what the step did, if the run later fails for good or is canceled. It is recorded as a step is. */
  readonly undo?: ((result: NoInfer<Result<SS, A>>) => Effect.Effect<unknown, unknown, RU>) | undefined
  /** When the undo is tried again. Default: as `retry`. */
  readonly undoRetry?: Retry.Policy<R> | undefined
}

/** Options of a scope. */
export interface ScopeOptions {
  /**
   * If a failure leaves the scope and ends the attempt, the retry or `Runs.continue` does the whole scope again, with
   * new tokens and step keys. Default: false.
   */
  readonly redo?: boolean | undefined
}

/** Options of a loop whose state is an `S`, and comes back from the storage as a `State`. */
export interface IterateOptions<S, State, SS, E, R> {
  /** Asked before each turn. */
  readonly while: (state: State) => boolean
  /** One turn, which gives the state for the next. */
  readonly body: (state: State) => Effect.Effect<S, E, R>
  /** Encodes the state. Without it, the state is what the serializer keeps. */
  readonly schema?: SS
}
