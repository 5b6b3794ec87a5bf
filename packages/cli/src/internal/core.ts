/** The library, loaded when a command runs. Help reads a command's file too, so such files import only its types. */
import * as Effect from "effect/Effect"
import type * as Core from "perdure"

export const loadCore: Effect.Effect<typeof Core> = Effect.promise(() => import("perdure"))

export const withCore = <A, E, R>(use: (core: typeof Core) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.flatMap(loadCore, use)
