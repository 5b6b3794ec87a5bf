/**
 * Code that runs at the turning points of a run. A task takes hooks as options, and `Hooks.layer` gives them to all
 * tasks. A hook that fails or hangs is logged, and does not change the run's outcome.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Client } from "./Client.ts"
import { checkHooks } from "./internal/definitions/definition.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { extensionTag, withFallback } from "./internal/executor/extensions.ts"
import { noteUnknown } from "./internal/util/unknownOptions.ts"
import type { Hooks } from "./types/Hooks.ts"

export type { HookInput, Hooks, Recovery, WaitInfo } from "./types/Hooks.ts"

/** Hooks for every task of the executor that this is provided to. They run before the task's own. */
export const layer = <R1 = never, R2 = never, R3 = never, R4 = never, R5 = never, R6 = never, R7 = never, R8 = never>(
  hooks: Hooks<unknown, unknown, R1, R2, R3, R4, R5, R6, R7, R8>
): Layer.Layer<never, never, Exclude<R1 | R2 | R3 | R4 | R5 | R6 | R7 | R8, Client>> => {
  checkHooks(hooks)
  noteUnknown("Hooks.layer", names.hooks, hooks)
  return Layer.effect(
    extensionTag("hooks"),
    Effect.map(Effect.context<never>(), (services) => {
      const given = Object.entries(hooks as Hooks).filter(([, hook]) => hook !== undefined)
      return Object.fromEntries(given.map(([name, hook]) => [name, withFallback(hook as never, services)]))
    })
  )
}
