/**
 * The ways to describe a payload, and the types that they give.
 *
 * @module
 */
import type { StandardSchemaV1 } from "@standard-schema/spec"
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import { InvalidValue, type Issue } from "./Errors.ts"
import type { JsonSchema } from "./internal/state/records.ts"
import { issuesIn } from "./internal/values/jsonSchema.ts"
import { describeIssues } from "./internal/values/schema.ts"
import { parserOf } from "./internal/values/validator.ts"
import type { EffectSchema, Having, Validator } from "./types/Validator.ts"

export type { EffectSchema, ParserFunction, Validator, ValidatorObject } from "./types/Validator.ts"

type Succeeded<A> = 0 extends 1 & A ? A
  : A extends Option.Option<unknown> ? A
  : A extends Effect.Effect<infer Value, unknown, unknown> ? Value
  : A

/** What a validator's answer comes to, once it has been awaited and run. */
type Settled<A> = Succeeded<Awaited<A>>

/** A function that takes anything is taken to want what it gives. */
type Parsing<F> = F extends (input: infer I) => infer A ? [unknown extends I ? Settled<A> : I, Settled<A>] : never

/* eslint-disable @typescript-eslint/no-explicit-any -- a predicate's type must fit its parameter's, whatever that is */
type Checking<F> = F extends (input: infer I) => infer A
  ? Settled<A> extends boolean | void ? [Narrowed<F, I>, Narrowed<F, I>] : Parsing<F>
  : never

type Narrowed<F, I> = F extends ((input: any) => input is infer A) ? A
  : F extends ((input: any) => asserts input is infer A) ? (unknown extends A ? I : A)
  : I
/* eslint-enable @typescript-eslint/no-explicit-any */

/** The input and the output, with the kinds in the order in which they are tried at run time. */
type Sides<V> = V extends EffectSchema<infer A, infer I> ? [I, A]
  : V extends StandardSchemaV1<infer I, infer A> ? [I, A]
  // The `parse` of runtypes takes anything, and its `check` gives the type before any transform.
  : V extends { parse(input: never): infer A; check(input: never): infer I; guard: unknown } ? [I, A]
  : V extends Having<"parseAsync", infer F> ? Parsing<F>
  : V extends Having<"parse", infer F> ? Parsing<F>
  : V extends Having<"create", infer F> & Having<"validate"> ? Parsing<F>
  : V extends Having<"validateAsync", infer F> ? Parsing<F>
  : V extends Having<"validate", infer F> ? Checking<F>
  : V extends Having<"assert", infer F> ? Checking<F>
  : V extends Having<"check", infer F> ? Checking<F>
  : V extends Having<"Check", infer F> ? Checking<F>
  : Parsing<V>

/** What a trigger takes. */
export type Input<V> = Sides<V>[0]

/** What the run gets. */
export type Output<V> = Sides<V>[1]

/** Checks a value as a trigger would, and gives it as the run would get it. The error names the first ten faults. */
export const parse = <V extends Validator>(validator: V, input: unknown): Effect.Effect<Output<V>, InvalidValue> =>
  Effect.mapError(
    Effect.suspend(() => parserOf(validator)(input)),
    (issues) => new InvalidValue({ message: `The value does not fit its schema: ${describeIssues(issues)}` })
  ) as never

/** What a stored JSON Schema, such as a token's, finds wrong with a value. */
export const issues = (schema: JsonSchema, value: unknown): ReadonlyArray<Issue> => issuesIn(schema, value)
