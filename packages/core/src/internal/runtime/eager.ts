/**
 * Combinators for effects that have nearly always succeeded already, as when a small value is encoded by a
 * synchronous schema. They go on at once in that case, and build no effect for a fiber to interpret. Each run and
 * each step does a dozen such things, and interpreting them all costs more than storing it.
 *
 * The function may be called when the effect is made and not when it is run, so make the effect where it is run.
 */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"

export const isDone = <A, E, R>(effect: Effect.Effect<A, E, R>): effect is Exit.Success<A, E> =>
  (effect as { readonly _tag?: unknown })._tag === "Success"

export const flatMap = <A, E, R, B, E2, R2>(
  effect: Effect.Effect<A, E, R>,
  next: (value: A) => Effect.Effect<B, E2, R2>
): Effect.Effect<B, E | E2, R | R2> => isDone(effect) ? next(effect.value) : Effect.flatMap(effect, next)

export const map = <A, E, R, B>(effect: Effect.Effect<A, E, R>, next: (value: A) => B): Effect.Effect<B, E, R> =>
  isDone(effect) ? Effect.succeed(next(effect.value)) : Effect.map(effect, next)

export const catchAll = <A, E, R, B, E2, R2>(
  effect: Effect.Effect<A, E, R>,
  recover: (error: E) => Effect.Effect<B, E2, R2>
): Effect.Effect<A | B, E2, R | R2> =>
  isDone(effect) ? effect as Exit.Success<A, never> : Effect.catchAll(effect, recover)

export const mapError = <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  change: (error: E) => E2
): Effect.Effect<A, E2, R> => isDone(effect) ? effect as Exit.Success<A, never> : Effect.mapError(effect, change)

/** Calls `enter`, runs `effect`, and calls `leave` however that ends. It is half the work of `acquireUseRelease`. */
export const bracket = <A, E, R>(
  enter: () => void,
  effect: () => Effect.Effect<A, E, R>,
  leave: () => void
): Effect.Effect<A, E, R> =>
  Effect.uninterruptibleMask((restore) => {
    enter()
    return Effect.matchCauseEffect(restore(Effect.suspend(effect)), {
      onSuccess: (value) => (leave(), Effect.succeed(value)),
      onFailure: (cause) => (leave(), Effect.failCause(cause))
    })
  })
