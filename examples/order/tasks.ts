/** The workflow. Nothing in it knows that its process is going to be killed. */
import { Context, Effect, Schema } from "effect"
import { Step, Task, Token, Wait } from "perdure"

export class BankBusy extends Schema.TaggedError<BankBusy>()("BankBusy", {}) {}
export class Rejected extends Schema.TaggedError<Rejected>()("Rejected", { message: Schema.String }) {}

/** The world outside, where doing a thing twice costs money. */
export class Shop extends Context.Tag("Shop")<Shop, {
  reserve(orderId: string): Effect.Effect<void>
  charge(orderId: string): Effect.Effect<string, BankBusy>
  pack(orderId: string, item: string): Effect.Effect<void>
  askManager(orderId: string, tokenId: string): Effect.Effect<void>
  ship(orderId: string): Effect.Effect<string>
}>() {}

export const PackItem = Task.make({
  id: "pack-item",
  payload: Schema.Struct({ orderId: Schema.String, item: Schema.String }),
  run: ({ orderId, item }) => Effect.flatMap(Shop, (shop) => Step.run(`pack ${item}`, shop.pack(orderId, item)))
})

export const FulfilOrder = Task.make({
  id: "fulfil-order",
  payload: Schema.Struct({ orderId: Schema.String, items: Schema.Array(Schema.String) }),
  error: Rejected,
  run: ({ orderId, items }) =>
    Effect.gen(function*() {
      const shop = yield* Shop
      yield* Step.run("reserve stock", shop.reserve(orderId))
      const receipt = yield* Step.run("charge card", shop.charge(orderId), {
        retry: { maxAttempts: 3, minDelay: "700ms" }
      })

      const packed = yield* PackItem.batchTriggerAndWait(items.map((item) => ({ payload: { orderId, item } })))
      yield* Effect.all(packed)

      const approval = yield* Token.create({
        schema: Schema.Boolean,
        validate: true,
        timeout: "3 days",
        tags: [orderId]
      })
      yield* Step.run("ask manager", shop.askManager(orderId, approval.id))
      if (!(yield* Wait.forToken(approval))) return yield* new Rejected({ message: "The manager said no." })

      yield* Wait.for("1 second")
      const tracking = yield* Step.run("ship", shop.ship(orderId))
      return { receipt, tracking }
    })
})
