/**
 * Reads durations as Perdure's options do, for storages and tools that have options of their own.
 *
 * @module
 */
import type * as Effect from "effect/Effect"
import type { InvalidOption } from "./Errors.ts"
import * as duration from "./internal/util/duration.ts"
import { checked } from "./internal/util/refusal.ts"

/** A duration in whole milliseconds. A refusal names `option`. */
export const toMillis = (input: duration.DurationInput, option = "A duration"): Effect.Effect<number, InvalidOption> =>
  checked(() => duration.toMillis(option, input))
