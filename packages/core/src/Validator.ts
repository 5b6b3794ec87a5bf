/**
 * The ways to describe a payload, and the types that they give.
 *
 * @module
 */
import type { StandardSchemaV1 } from "@standard-schema/spec"

/** An `effect/Schema` or an `@effect/schema` schema, by the members that they share. */
export interface EffectSchema<A = unknown, I = unknown> {
  readonly Type: A
  readonly Encoded: I
  readonly ast: object
}

/** Anything that can check a payload. */
export type Validator = EffectSchema | StandardSchemaV1 | ((input: never) => unknown)

/** What a trigger takes. */
export type Input<V> = V extends EffectSchema<unknown, infer I> ? I
  : V extends StandardSchemaV1<infer I, unknown> ? I
  : V extends (input: infer I) => infer A ? (unknown extends I ? Awaited<A> : I)
  : never

/** What the run gets. */
export type Output<V> = V extends EffectSchema<infer A> ? A
  : V extends StandardSchemaV1<unknown, infer A> ? A
  : V extends (input: never) => infer A ? Awaited<A>
  : never
