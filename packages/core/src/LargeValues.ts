/**
 * Keeps large payloads, outputs and step results out of the database.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { InvalidOption } from "./Errors.ts"
import * as names from "./internal/definitions/optionNames.ts"
import * as check from "./internal/util/check.ts"
import { checked } from "./internal/util/refusal.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import { ExternalStore } from "./internal/values/values.ts"
import type { Options, Store } from "./types/LargeValues.ts"

export type { Options, Store } from "./types/LargeValues.ts"

/**
 * Sends large values to a store, as in `LargeValues.layer(KeyValueStore.KeyValueStore)`. Provide it to every client
 * and executor of the storage. A value is written to the store before the row that names it is committed.
 */
export const layer = <E, R>(
  store: Effect.Effect<Store, E, R>,
  options?: Options
): Layer.Layer<never, E | InvalidOption, R> =>
  Layer.effect(
    ExternalStore,
    warningOfUnknown(
      "LargeValues.layer",
      names.largeValues,
      options,
      Effect.all({ store, threshold: checked(() => check.integer("threshold", options?.threshold ?? 512 * 1024, 0)) })
    )
  )
