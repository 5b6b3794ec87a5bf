/** A whole application, with no annotation and no cast. */
import { Effect, Layer, Schedule, Schema } from "effect"
import { Executor, Runs, Step, Task, Token, Wait } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { expectTypeOf } from "vitest"

class Rejected extends Schema.TaggedError<Rejected>()("Rejected", {}) {}

declare const askManager: (orderId: string, tokenId: string) => Effect.Effect<void>

const Payout = Task.make({
  id: "payout",
  payload: Schema.Struct({ orderId: Schema.String }),
  run: ({ orderId }) => Effect.succeed(`paid ${orderId}`)
})

const Refund = Task.make({
  id: "refund",
  payload: Schema.Struct({ orderId: Schema.String }),
  success: Schema.String,
  error: Rejected, // a Schema.TaggedError
  retry: Schedule.exponential("1 second").pipe(Schedule.intersect(Schedule.recurs(4))),
  run: ({ orderId }) =>
    Effect.gen(function*() {
      const token = yield* Token.create({ timeout: "3 days" })
      yield* Step.run("ask", askManager(orderId, token.id))
      if ((yield* Wait.forToken(token)) !== "yes") return yield* new Rejected()
      yield* Wait.for("1 hour")
      return yield* Payout.triggerAndWait({ orderId })
    })
})

const Live = Executor.layer({ tasks: [Refund, Payout] }).pipe(
  Layer.provide(SqliteStorage.layer({ filename: "app.db" }))
)

const main = Effect.flatMap(Refund.trigger({ orderId: "o1" }, { idempotencyKey: "o1" }), Runs.result)

expectTypeOf(Effect.runPromise(Effect.provide(main, Live))).toEqualTypeOf<Promise<string>>()
expectTypeOf<Extract<Effect.Effect.Error<typeof main>, { _tag: "Rejected" }>>().toEqualTypeOf<Rejected>()
