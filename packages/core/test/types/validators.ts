import * as OldSchema from "@effect/schema/Schema"
import { Type } from "@sinclair/typebox"
import { TypeCompiler } from "@sinclair/typebox/compiler"
import { type } from "arktype"
import { Effect, Schema } from "effect"
import { Task, type Validator } from "perdure"
import * as R from "runtypes"
import * as S from "superstruct"
import * as v from "valibot"
import { expectTypeOf } from "vitest"
import * as yup from "yup"
import * as z from "zod"

declare const sides: <V extends Validator.Validator>(validator: V) => [Validator.Input<V>, Validator.Output<V>]
type Transformed = [{ n: string }, { n: number }]
type Plain = { n: number }
type Same = [Plain, Plain]

expectTypeOf(sides(Schema.NumberFromString)).toEqualTypeOf<[string, number]>()
expectTypeOf(sides(OldSchema.NumberFromString)).toEqualTypeOf<[string, number]>()
expectTypeOf(sides(z.object({ n: z.string().transform(Number) }))).toEqualTypeOf<Transformed>()
expectTypeOf(sides(v.object({ n: v.pipe(v.string(), v.transform(Number)) }))).toEqualTypeOf<Transformed>()
expectTypeOf(sides(type({ n: "string.numeric.parse" }))).toEqualTypeOf<Transformed>()
expectTypeOf(sides(R.Object({ n: R.String.withParser(Number) }))).toEqualTypeOf<Transformed>()
expectTypeOf(sides(yup.object({ n: yup.number().required() }))).toEqualTypeOf<Same>()
expectTypeOf(sides(S.object({ n: S.number() }))).toEqualTypeOf<Same>()
expectTypeOf(sides(TypeCompiler.Compile(Type.Object({ n: Type.Number() })))).toEqualTypeOf<Same>()

expectTypeOf(sides(Schema.decode(Schema.NumberFromString))).toEqualTypeOf<[string, number]>()
expectTypeOf(sides({ check: (_: string) => Effect.succeed(true) })).toEqualTypeOf<[string, string]>()
expectTypeOf(sides((text: string) => text.length)).toEqualTypeOf<[string, number]>()
expectTypeOf(sides(async (input: unknown) => Number(input))).toEqualTypeOf<[number, number]>()
expectTypeOf(sides({ parse: async (text: string) => text.length })).toEqualTypeOf<[string, number]>()
expectTypeOf(sides({ validate: (input: unknown) => Number(input) })).toEqualTypeOf<[number, number]>()
expectTypeOf(sides({ validate: (text: string) => text !== "" })).toEqualTypeOf<[string, string]>()
expectTypeOf(sides({ check: (input: unknown) => typeof input === "number" })).toEqualTypeOf<[number, number]>()
declare const asserting: { assert(input: unknown): asserts input is Date }
expectTypeOf(sides(asserting)).toEqualTypeOf<[Date, Date]>()

const Count = Task.make({
  id: "count",
  payload: R.Object({ n: R.String.withParser(Number) }),
  run: ({ n }) => Effect.succeed(n)
})
expectTypeOf<Task.Output<typeof Count>>().toEqualTypeOf<number>()
Count.trigger({ n: "1" })
// @ts-expect-error a trigger takes the input of the schema, and not its output
Count.trigger({ n: 1 })

// @ts-expect-error a TypeBox schema has to be compiled
Task.make({ id: "raw", payload: Type.String(), run: () => Effect.void })
