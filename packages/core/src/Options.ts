/**
 * Reports unknown options as Perdure's own functions do, for storages and tools that have options of their own.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"

/**
 * Warns of each option that is not among `names`, once in a process, and names the nearest that is. `api` is what took
 * them, such as `"SqliteStorage.layer"`. If the effect is never run, the warning comes with Perdure's next operation.
 */
export const warnOfUnknown = <Options extends object>(
  api: string,
  options: Options,
  names: Readonly<Record<keyof Options & string, true>>
): Effect.Effect<void> => warningOfUnknown(api, names, options, Effect.void)
