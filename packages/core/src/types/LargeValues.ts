/** The types of `LargeValues` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"

/** The part of `@effect/platform`'s `KeyValueStore` that Perdure uses. */
export interface Store {
  readonly get: (key: string) => Effect.Effect<Option.Option<string>, unknown>
  readonly set: (key: string, value: string) => Effect.Effect<void, unknown>
  readonly remove: (key: string) => Effect.Effect<void, unknown>
}

/** Options of `LargeValues.layer`. */
export interface Options {
  /** Values of more bytes than this go to the store. Default: 512 KB. */
  readonly threshold?: number | undefined
}
