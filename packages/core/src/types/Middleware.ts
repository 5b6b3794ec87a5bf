/** The types of `Middleware` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type { HookInput } from "./Hooks.ts"

/** Middleware that gives runs the services `Provides`, and itself needs `R`. */
export interface Middleware<in Provides, out R> {
  readonly wrap: (
    input: HookInput & { readonly next: Effect.Effect<unknown, unknown, never> }
  ) => Effect.Effect<unknown, unknown, R>
  /** Holds the type, and no value. */
  readonly Provides?: (_: Provides) => void
}
