import { type Brand, Data, Effect, Option, Schema } from "effect"
import {
  type DateInPast,
  Runs,
  type Serializer,
  Step,
  type StepTimedOut,
  Task,
  Token,
  type TokenError,
  Wait
} from "perdure"
import { expectTypeOf } from "vitest"

class Money extends Schema.Class<Money>("Money")({ cents: Schema.BigInt }) {
  format(): string {
    return `${this.cents}c`
  }
}
class Declined extends Schema.TaggedError<Declined>()("Declined", { amount: Money }) {}
class Offline extends Data.TaggedError("Offline")<{ readonly host: string }> {
  describe(): string {
    return this.host
  }
}

declare const charge: Effect.Effect<Money, Declined | Offline>
declare const successOf: <A, E, R>(effect: Effect.Effect<A, E, R>) => A
declare const errorOf: <A, E, R>(effect: Effect.Effect<A, E, R>) => E

// Plain data keeps its type.
interface Plain {
  readonly id: string & Brand.Brand<"Id">
  readonly at: Date
  readonly pair: readonly [bigint, Uint8Array]
  readonly index: Map<string, Set<number>>
  readonly note?: string | null
  readonly state: { readonly _tag: "Open" } | { readonly _tag: "Paid"; readonly parts: Array<Plain> }
}
expectTypeOf<Serializer.Stored<Plain>>().toEqualTypeOf<Plain>()
expectTypeOf<Serializer.Stored<void>>().toBeVoid()
expectTypeOf<Serializer.Stored<unknown>>().toBeUnknown()
expectTypeOf<Serializer.Stored<Buffer>>().toEqualTypeOf<Buffer>()
expectTypeOf<Serializer.Stored<Uint8Array>>().toEqualTypeOf<Uint8Array>()

expectTypeOf<Serializer.Stored<{ body: any }>>().toEqualTypeOf<{ body: any }>()

// A handle is plain data too.
const Count = Task.make({ id: "count", run: () => Effect.succeed(1) })
expectTypeOf(successOf(Effect.flatMap(Step.run("start", Count.trigger()), Runs.result))).toBeNumber()

// Without schemas, methods are gone, however deep they were.
const bare = Step.run("charge", charge)
expectTypeOf(successOf(bare)).toEqualTypeOf<{ readonly cents: bigint }>()
expectTypeOf<Serializer.Stored<{ all: Array<Money> }>>().toEqualTypeOf<{ all: Array<{ readonly cents: bigint }> }>()
// @ts-expect-error an Option needs a schema to come back as one
Option.getOrNull(successOf(Step.run("find", Effect.succeedSome(1))))

// An error is still caught by its tag, and can be raised again.
const handled = Effect.catchTag(bare, "Offline", (error) =>
  Effect.gen(function*() {
    expectTypeOf(error.host).toBeString()
    expectTypeOf(error).not.toHaveProperty("describe")
    return yield* error
  }))
expectTypeOf(errorOf(handled)._tag).toEqualTypeOf<"Declined" | "Offline">()

// With schemas, the classes come back.
const typed = Step.run("charge", charge, { success: Money, error: Declined })
expectTypeOf(successOf(typed)).toEqualTypeOf<Money>()
Effect.catchTag(typed, "Declined", ({ amount }) => Effect.succeed(amount.format()))
// @ts-expect-error the result does not fit its schema
Step.run("charge", charge, { success: Schema.String })

// Only what can time out or be late says so.
expectTypeOf(errorOf(Step.run("a", Effect.void, { retry: { maxAttempts: 2 } }))).toBeNever()
expectTypeOf(errorOf(Step.run("a", Effect.void, { timeout: "1m" }))).toEqualTypeOf<StepTimedOut>()
expectTypeOf(errorOf(Wait.until(new Date()))).toBeNever()
expectTypeOf(errorOf(Wait.until(new Date(), { failIfPast: true }))).toEqualTypeOf<DateInPast>()
// @ts-expect-error there is no such unit
Wait.for({ fortnights: 1 })

// A token carries the type of its value.
const token = successOf(Token.create({ schema: Money }))
expectTypeOf(Wait.forToken(token)).toEqualTypeOf<Effect.Effect<Money, TokenError>>()
expectTypeOf(successOf(Wait.forToken(token.id))).toBeUnknown()
expectTypeOf(successOf(Wait.forToken(token.id, { schema: Money }))).toEqualTypeOf<Money>()
// @ts-expect-error the value is Money
Token.complete(token, "ten")
