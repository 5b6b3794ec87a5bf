/**
 * Middleware wraps a run and its hooks, and can provide services to both. It is entered for each execution: again
 * after a retry, and after a park that outlasted the run's stay in memory.
 *
 * @module
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { Client } from "./Client.ts"
import type { HookInput } from "./Hooks.ts"
import { extensionTag, withFallback } from "./internal/executor/extensions.ts"
import type { Middleware } from "./types/Middleware.ts"

export type { Middleware } from "./types/Middleware.ts"

/** A task's middleware, the outermost first. */
export type List = ReadonlyArray<Middleware<never, unknown>>

/** What is still needed when a run that needs `R` is wrapped in `M`. */
export type Remaining<R, M> = M extends readonly [...infer Outer, Middleware<infer Provides, infer Needs>]
  ? Remaining<Exclude<R, Provides> | Needs, Outer>
  : M extends ReadonlyArray<Middleware<never, infer Needs>> ? (M[number] extends never ? R : R | Needs)
  : R

/**
 * Makes middleware from a function that must run `next`, which ends as the run's body did. If it fails before
 * `next`, so does the attempt. What it does after `next` does not change the outcome.
 */
export const make = <R = never>(
  wrap: (input: HookInput & { readonly next: Effect.Effect<unknown, unknown> }) => Effect.Effect<unknown, unknown, R>
): Middleware<never, R> => ({ wrap })

/** Makes middleware that acquires a service for each execution, and releases it after the hooks. */
export const provide = <I, S, R = never>(
  tag: Context.Tag<I, S>,
  acquire: (input: HookInput) => Effect.Effect<NoInfer<S>, unknown, R>
): Middleware<I, Exclude<R, Scope.Scope>> => ({
  wrap: ({ next, ...input }) => Effect.scoped(Effect.provideServiceEffect(next, tag, acquire(input)))
})

/**
 * Middleware for every task of the executor that this is provided to, outside the task's own. The Layer meets the
 * executor's need for what the middleware provides, but that exists only inside runs: give it to nothing else.
 */
export const layer = <Provides, R>(
  middleware: Middleware<Provides, R>
): Layer.Layer<Provides, never, Exclude<R, Client>> =>
  Layer.effect(
    extensionTag("middleware"),
    Effect.map(Effect.context<never>(), (services) => ({ wrap: withFallback(middleware.wrap, services) }))
  ) as Layer.Layer<Provides>
