/** The types of `Validator` that the engine uses too. */
import type { StandardSchemaV1 } from "@standard-schema/spec"

/** An `effect/Schema` or an `@effect/schema` schema, by the members that they share. */
export interface EffectSchema<A = unknown, I = unknown> {
  readonly Type: A
  readonly Encoded: I
  readonly ast: object
}

/** Gives the payload, or a promise or an Effect of it, and refuses by throwing or failing. */
export type ParserFunction = (input: never) => unknown

export type Having<Name extends string, F = ParserFunction> = { readonly [K in Name]: F }

/**
 * An object with a method that refuses by throwing. `parse` gives the payload. `validate`, `assert` and `check` may
 * give it too, or give `true` or nothing to accept the input as it is, or `false` to refuse it. `Check` is the name
 * that a compiled TypeBox schema has for it.
 */
export type ValidatorObject =
  | Having<"parse">
  | Having<"validate">
  | Having<"assert">
  | Having<"check">
  | Having<"Check">

/** Anything that can check a payload. */
export type Validator = EffectSchema | StandardSchemaV1 | ValidatorObject | ParserFunction
