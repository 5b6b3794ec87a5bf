/**
 * The checks that every storage must pass. They depend on no test runner, and run on the real clock.
 *
 * @module
 */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { Storage, type StorageError } from "perdure"
import { assumptions } from "./internal/conformance/assumptions.ts"
import { claiming } from "./internal/conformance/claiming.ts"
import { hints } from "./internal/conformance/hints.ts"
import { listing } from "./internal/conformance/listing.ts"
import { rows } from "./internal/conformance/rows.ts"
import { transactions } from "./internal/conformance/transactions.ts"

/** One rule of the storage contract. */
export interface Check {
  readonly name: string
  /** Needs an empty storage. It dies with an error that says what was expected, if the storage breaks the rule. */
  readonly run: Effect.Effect<void, StorageError, Storage.Storage>
}

/** Every check. */
export const checks: ReadonlyArray<Check> = Object.entries({
  ...rows,
  ...listing,
  ...claiming,
  ...transactions,
  ...assumptions,
  ...hints
})
  .map(([name, check]) => ({
    name,
    run: Effect.flatMap(Storage.Storage, (storage) => Effect.scoped(Effect.gen(() => check(storage)))).pipe(
      Effect.withClock(Clock.make())
    )
  }))

/**
 * Declares one test for each check, with the `it` or `test` of any runner. `fresh` is run for each, and gives the layer
 * of an empty storage. Its scope closes after the layer's, so it can delete what it made.
 */
export const register = <E, E2>(
  it: (name: string, test: () => Promise<void>) => unknown,
  fresh: Effect.Effect<Layer.Layer<Storage.Storage, E>, E2, Scope.Scope>
): void => {
  for (const { name, run } of checks) {
    it(name, async () => {
      const exit = await Effect.runPromiseExit(
        Effect.scoped(Effect.flatMap(fresh, (layer) => Effect.provide(run, layer)))
      )
      if (Exit.isFailure(exit)) throw Cause.squash(exit.cause)
    })
  }
}
