import * as OldSchema from "@effect/schema/Schema"
import { describe, expect, it } from "@effect/vitest"
import { Type } from "@sinclair/typebox"
import { TypeCompiler } from "@sinclair/typebox/compiler"
import { type } from "arktype"
import { Effect, Option, Schema } from "effect"
import { InvalidOption, InvalidPayload, Task, Validator } from "perdure"
import { TestExecutor } from "perdure/testing"
import * as R from "runtypes"
import * as S from "superstruct"
import * as v from "valibot"
import * as yup from "yup"
import * as z from "zod"
import * as z3 from "zod/v3"

const echo = (payload: Validator.Validator) => Task.make({ id: "echo", payload, run: (value) => Effect.succeed(value) })

/** What the run gets, or why the trigger was refused. */
const through = (validator: Validator.Validator, input: unknown): Effect.Effect<any> => {
  const Echo = echo(validator) as unknown as Task.Implemented<unknown, unknown, unknown, never>
  return Effect.merge(Echo.triggerAndWait(input)).pipe(
    Effect.provide(TestExecutor.layer({ tasks: [Echo] })),
    Effect.orDie
  )
}

const double = (n: number) => n * 2
const doubling = { decode: double, encode: (n: number) => n / 2 }
const Doubled = Type.Transform(Type.Number()).Decode(double).Encode((n) => n / 2)
const compiled = TypeCompiler.Compile(Type.Object({ items: Type.Array(Type.Object({ n: Doubled })) }))

/** Each takes `{ items: [{ n }] }`, and doubles `n`. A second pass would double it again. */
const libraries: Record<string, Validator.Validator> = {
  "effect/Schema": Schema.Struct({
    items: Schema.Array(Schema.Struct({ n: Schema.transform(Schema.Number, Schema.Number, doubling) }))
  }),
  "@effect/schema": OldSchema.Struct({
    items: OldSchema.Array(OldSchema.Struct({ n: OldSchema.transform(OldSchema.Number, OldSchema.Number, doubling) }))
  }),
  "Zod": z.object({ items: z.array(z.object({ n: z.number().transform(double) })) }),
  "Zod, async": z.object({ items: z.array(z.object({ n: z.number().transform(async (n) => double(n)) })) }),
  "Zod 3": z3.object({ items: z3.array(z3.object({ n: z3.number().transform(double) })) }),
  "Zod's parse function": z.object({ items: z.array(z.object({ n: z.number().transform(double) })) }).parse,
  "Valibot": v.object({ items: v.array(v.object({ n: v.pipe(v.number(), v.transform(double)) })) }),
  "ArkType": type({ items: type({ n: type("number").pipe(double) }).array() }),
  "Yup": yup.object({ items: yup.array(yup.object({ n: yup.number().transform(double).required() })) }),
  "Superstruct": S.object({ items: S.array(S.object({ n: S.coerce(S.number(), S.number(), double) })) }),
  "runtypes": R.Object({ items: R.Array(R.Object({ n: R.Number.withParser(double) })) })
}

describe.each(Object.entries(libraries))("a payload described by %s", (_, validator) => {
  it.effect("has its transform applied once", () =>
    Effect.gen(function*() {
      expect(yield* through(validator, { items: [{ n: 1 }, { n: 5 }] })).toEqual({ items: [{ n: 2 }, { n: 10 }] })
    }))

  it.effect("is refused with the path of the fault", () =>
    Effect.gen(function*() {
      const error = yield* through(validator, { items: [{ n: 1 }, { n: "five" }] })
      expect(error).toBeInstanceOf(InvalidPayload)
      expect(error.issues[0].path).toEqual(["items", 1, "n"])
      expect(error.message).toContain("items.1.n: ")
    }))

  it.effect("is refused if it is null", () =>
    Effect.gen(function*() {
      expect(yield* through(validator, null)).toBeInstanceOf(InvalidPayload)
    }))
})

describe("a payload described by TypeBox", () => {
  it.effect("is checked by the compiled schema, with the path of the fault", () =>
    Effect.gen(function*() {
      expect(yield* through(compiled, { items: [{ n: 1 }] })).toEqual({ items: [{ n: 1 }] })
      const { issues } = yield* through(compiled, { items: [{ n: 1 }, { n: "five" }] })
      expect(issues).toEqual([{ path: ["items", 1, "n"], message: "Expected number" }])
    }))

  it.effect("has its transform applied once by Decode", () =>
    Effect.gen(function*() {
      expect(yield* through((input) => compiled.Decode(input), { items: [{ n: 1 }] })).toEqual({ items: [{ n: 2 }] })
    }))

  it("must be compiled", () => {
    expect(() => echo(Type.String() as never)).toThrow(/TypeCompiler\.Compile/)
  })
})

const positive = (input: unknown): number => {
  if (typeof input !== "number" || input <= 0) throw new Error("not positive")
  return double(input)
}

describe.each(["parse", "validate", "assert", "check"])("an object with a %s method", (method) => {
  it.effect("gives what the method returns or resolves to, and refuses what it throws or rejects with", () =>
    Effect.gen(function*() {
      for (const code of [positive, async (input: unknown) => positive(input)]) {
        const validator = { [method]: code } as never
        expect(yield* through(validator, 2)).toBe(4)
        expect((yield* through(validator, -2)).issues).toEqual([{ path: [], message: "not positive" }])
      }
    }))
})

describe("a validator", () => {
  it.effect("can be a function, sync or async", () =>
    Effect.gen(function*() {
      for (const code of [positive, async (input: unknown) => positive(input)]) {
        expect(yield* through(code, 2)).toBe(4)
        expect((yield* through(code, -2)).message).toContain("not positive")
      }
    }))

  it.effect("can be an assertion or a type guard, which leave the input as it is", () =>
    Effect.gen(function*() {
      const guard = { check: (input: unknown) => typeof input === "number" }
      expect(yield* through({ assert: (input: unknown) => void positive(input) }, 2)).toBe(2)
      expect(yield* through(guard, 2)).toBe(2)
      expect(yield* through(guard, "2")).toBeInstanceOf(InvalidPayload)
      expect(yield* through(guard, false)).toBeInstanceOf(InvalidPayload)
    }))

  it.effect("is called on its object", () =>
    Effect.gen(function*() {
      class Scale {
        factor = 3
        parse(input: number) {
          return input * this.factor
        }
      }
      expect(yield* through(new Scale(), 2)).toBe(6)
    }))

  it.effect("that changes its argument is applied once", () =>
    Effect.gen(function*() {
      expect(yield* through((input: { n: number }) => Object.assign(input, { n: input.n + 1 }), { n: 1 })).toEqual({
        n: 2
      })
    }))

  it.effect("reports at most ten issues", () =>
    Effect.gen(function*() {
      const items = Array.from({ length: 50 }, () => ({ n: "five" }))
      for (const validator of [libraries.Zod!, libraries.Superstruct!, libraries.runtypes!, compiled]) {
        expect((yield* through(validator, { items })).issues).toHaveLength(10)
      }
    }))

  it("that is synchronous waits for no promise", () => {
    for (const name of ["Zod", "Valibot", "ArkType", "Superstruct", "runtypes", "Zod's parse function"]) {
      expect(Effect.runSync(Validator.parse(libraries[name]!, { items: [{ n: 1 }] }))).toEqual({ items: [{ n: 2 }] })
      expect(Effect.runSync(Effect.flip(Validator.parse(libraries[name]!, 1)))._tag).toBe("InvalidValue")
    }
  })

  it("of no known kind is refused when the task is made", () => {
    for (const given of [{}, null, "string", { parse: 1 }]) expect(() => echo(given as never)).toThrow(InvalidOption)
  })
})

describe("a validator that returns an Effect", () => {
  const Cents = Schema.Struct({ cents: Schema.NumberFromString })
  const slowly = (input: unknown) => Effect.zipRight(Effect.yieldNow(), Schema.decodeUnknown(Cents)(input))
  const validators = {
    "a function": Schema.decodeUnknown(Cents),
    "an Either": Schema.decodeUnknownEither(Cents),
    "a parse method": { parse: slowly },
    "a validate method": { validate: slowly },
    "in a promise": async (input: unknown) => slowly(input)
  }
  for (const [name, payload] of Object.entries(validators)) {
    it.effect(`is run: ${name}`, () => {
      const Pay = Task.make({ id: "pay", payload, run: ({ cents }) => Effect.succeed(cents) })
      return Effect.gen(function*() {
        expect(yield* Pay.triggerAndWait({ cents: "5" } as never)).toBe(5)
        expect(yield* Effect.flip(Pay.trigger({ cents: "lots" } as never)))
          .toMatchObject({ _tag: "InvalidPayload", issues: [{ path: ["cents"] }] })
      }).pipe(Effect.provide(TestExecutor.layer({ tasks: [Pay] })))
    })
  }

  it.effect("refuses by any failure or defect, and an Option is a payload like any other", () =>
    Effect.gen(function*() {
      for (const refuse of [Effect.fail, Effect.die]) {
        const error = yield* Effect.flip(Validator.parse(() => refuse(new Error("too dear")), 1))
        expect(error.message).toContain("too dear")
      }
      expect(yield* Validator.parse(Option.fromNullable, null)).toEqual(Option.none())
    }))
})
