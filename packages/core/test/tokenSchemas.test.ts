import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Runs, Task, Token, Validator, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { z } from "zod"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"

const schema = Schema.Struct({
  approved: Schema.Boolean,
  limit: Schema.optional(Schema.Struct({ cents: Schema.Int })),
  $id: Schema.optional(Schema.String),
  note: Schema.optional(Schema.Unknown),
  more: Schema.optional(Schema.Unknown)
})

const waitingWith = (validate: boolean) =>
  Effect.gen(function*() {
    const task = Task.make({ id: "task", run: () => Effect.flatMap(Token.create({ schema, validate }), Wait.forToken) })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    yield* TestExecutor.settle
    return { run, token: (yield* Token.page()).items[0]! }
  })

onEveryStorage("a token's schema", (test) => {
  test("with validate refuses a bad value given by id, and the token stays open", function*() {
    const { run, token } = yield* waitingWith(true)
    const bad = [
      { aproved: true },
      { approved: "yes" },
      { approved: true, limit: { cents: 0.5 } },
      { approved: true, $id: 1 }
    ]
    for (const value of [...bad, undefined, { approved: 1n }]) {
      expect(yield* Effect.flip(Token.complete(token.id, value))).toMatchObject({ _tag: "InvalidValue" })
    }
    expect((yield* Effect.flip(Token.complete(token.id, bad[2]))).message).toMatch(/limit\.cents: /)
    expect(yield* Token.retrieve(token)).toMatchObject({ status: "WAITING", validates: true })
    yield* Token.complete(token.id, { approved: true, limit: { cents: 1, extra: 1 }, extra: 1 })
    expect(yield* Runs.result(run)).toEqual({ approved: true, limit: { cents: 1 } })
  })

  test("with validate refuses text that a usual transform could not decode", function*() {
    const schema = Schema.Struct({
      at: Schema.Date,
      utc: Schema.DateTimeUtc,
      n: Schema.NumberFromString,
      big: Schema.BigInt
    })
    const good = { at: "2026-01-31", utc: new Date(0).toISOString(), n: "1.5", big: "-7" }
    const { id } = yield* Token.create({ schema, validate: true })
    for (const bad of [{ at: "tomorow" }, { at: new Date(0) }, { utc: "2026-13-01" }, { n: "1,5" }, { big: "7.0" }]) {
      expect(yield* Effect.flip(Token.complete(id, { ...good, ...bad }))).toMatchObject({ _tag: "InvalidValue" })
    }
    yield* Token.complete(id, good)
  })

  test("without it is stored for whoever wants to ask first, and a bad value fails the waiter", function*() {
    const { run, token } = yield* waitingWith(false)
    expect(Validator.issues(token.schema!, { approved: 1 })).toMatchObject([{ path: ["approved"] }])
    yield* Token.complete(token.id, { approved: 1 })
    expect(yield* Effect.flip(Runs.result(run))).toMatchObject({ _tag: "InvalidValue" })
  })

  test("cannot validate what JSON Schema cannot express", function*() {
    for (const schema of [Schema.BigIntFromSelf, undefined]) {
      expect(yield* Effect.flip(Token.create({ schema, validate: true }))).toMatchObject({ option: "validate" })
      expect((yield* Token.retrieve(yield* Token.create({ schema }))).schema).toBeUndefined()
    }
  })

  test("has its like on a task, from any validator that can describe itself", function*() {
    const payloads = { a: schema, b: z.object({ approved: z.boolean() }), c: (input: unknown) => input }
    yield* startExecutor({
      tasks: Object.entries(payloads).map(([id, payload]) => Task.make({ id, payload, run: () => Effect.void }))
    })
    expect((yield* Task.list).map(({ payloadSchema }) => payloadSchema?.required)).toEqual([
      ["approved"],
      ["approved"],
      undefined
    ])
  })
})
