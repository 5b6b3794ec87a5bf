import { Context, Effect, Layer, Schema } from "effect"
import { Task, Token } from "perdure"
import { CrashCheck, Stub, Triggered } from "perdure/testing"
import { expectTypeOf } from "vitest"

class Bank extends Context.Tag("Bank")<Bank, number>() {}
class Declined extends Schema.TaggedError<Declined>()("Declined", {}) {}

const Charge = Task.make({ id: "charge", payload: Schema.String, error: Declined, run: () => Bank })

export const stub = Stub.make(Charge, (card) => card.startsWith("4") ? Effect.succeed(1) : Effect.fail(new Declined()))
expectTypeOf<Task.Requirements<typeof stub>>().toEqualTypeOf<never>()
// @ts-expect-error -- the output is the task's
Stub.succeed(Charge, "1")
// @ts-expect-error -- and so is the error
Stub.fail(Charge, "no")

export const payloads = Effect.map(
  Triggered.payloads(Charge),
  (all) => expectTypeOf(all).toEqualTypeOf<Array<string>>()
)

const needs = <A, E, R>(_effect: Effect.Effect<A, E, R>) => expectTypeOf<R>()
const scenario = Charge.trigger("4242")

needs(CrashCheck.verify({ tasks: [Charge], scenario })).toEqualTypeOf<Bank>()
needs(CrashCheck.verify({
  tasks: [Charge],
  scenario,
  services: Layer.succeed(Bank, 1),
  observe: Bank,
  answer: ({ id }) => Token.complete(id, "yes")
})).toEqualTypeOf<never>()
