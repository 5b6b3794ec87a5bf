/**
 * A run's metadata is up to 256 KB of JSON that it updates as it goes, and that others can watch. These work inside
 * a run, its steps and its hooks.
 *
 * A change is stored with the run's next write, or within 250 ms. A replay does not repeat it, but like any code
 * outside a recorded step it can be made again after a crash.
 *
 * @module
 */
import type * as Effect from "effect/Effect"
import type { InvalidOption } from "./Errors.ts"
import { jsonOf } from "./internal/commands/options.ts"
import { changeMetadata, readMetadata } from "./internal/operations/progress.ts"
import type { Json } from "./internal/state/metadata.ts"
import * as check from "./internal/util/check.ts"
import { invalidOption } from "./internal/util/refusal.ts"
import type { ChangeError, Options } from "./types/Metadata.ts"

export type { ChangeError, Options } from "./types/Metadata.ts"

const keyOf = (key: string): string => check.key("a metadata key", key)

/** Sets a key. */
export const set = (key: string, value: Json, options: Options = {}): Effect.Effect<void, ChangeError> =>
  changeMetadata(() => ({ op: "set", key: keyOf(key), value: jsonOf("the value", value) }), options)

/** Deletes a key. */
export const remove = (key: string, options: Options = {}): Effect.Effect<void, ChangeError> =>
  changeMetadata(() => ({ op: "remove", key: keyOf(key) }), options)

/** Adds to a number, which starts at zero. Increments from any number of runs all count. */
export const increment = (key: string, by = 1, options: Options = {}): Effect.Effect<void, ChangeError> =>
  changeMetadata(() => {
    if (!Number.isFinite(by)) throw invalidOption("an increment", "a finite number", by)
    return { op: "increment", key: keyOf(key), value: by }
  }, options)

/** Adds to the end of an array, which starts empty. */
export const append = (key: string, value: Json, options: Options = {}): Effect.Effect<void, ChangeError> =>
  changeMetadata(() => ({ op: "append", key: keyOf(key), value: jsonOf("the value", value) }), options)

/** The metadata as it is now. That differs on a replay, so read it in a step if the run's path depends on it. */
export const get = (options: Options = {}): Effect.Effect<Readonly<Record<string, Json>>, InvalidOption> =>
  readMetadata(options)
