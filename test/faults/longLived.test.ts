/** Signals and streams where they meet the application's own transactions. */
import { SqlClient } from "@effect/sql"
import { expect } from "@effect/vitest"
import { Effect, Schema, Stream } from "effect"
import { Runs, RunStream, Signal, Step, Task, Wait } from "perdure"
import { pay } from "./support/tasks.ts"
import { onEachDatabase } from "./support/world.ts"

const Paid = Signal.make({ name: "paid", schema: Schema.String })
const Receipt = RunStream.make({ name: "receipt", schema: Schema.String })

const inTransaction = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.flatMap(SqlClient.SqlClient, (sql) => sql.withTransaction(effect))

onEachDatabase("in the application's transaction", (test) => {
  test("a send, and the run that it starts, exist only if that commits", function*(world) {
    const Cart = Task.make({ id: "cart", run: () => Wait.forSignal(Paid) })
    const app = yield* world.executor("app", { tasks: [Cart] })
    const send = (who: string) =>
      Effect.zipRight(pay(who), Paid.send(Cart.item(undefined, { singleton: { key: "a" } }), who))
    yield* app.use(Effect.flip(inTransaction(Effect.zipRight(send("ann"), Effect.fail("no")))))
    expect(yield* Runs.count({ task: Cart })).toBe(0)
    expect(yield* Runs.result(yield* app.use(inTransaction(send("bob"))))).toBe("bob")
    expect(yield* world.payments).toEqual(["bob"])
  })

  test("a step's chunks are committed with it or not at all, up to a limit", function*(world) {
    const charge = (who: string, then: Effect.Effect<unknown, unknown>) =>
      Effect.exit(Step.transaction(who, Effect.all([Receipt.write(who), pay(who), then], { discard: true })))
    const flood = Effect.replicateEffect(Receipt.write("x".repeat(100_000)), 11)
    const Pays = Task.make({
      id: "pays",
      run: () =>
        Effect.all([
          Receipt.write("begin"),
          charge("ann", Effect.fail("no")),
          charge("bob", Effect.void),
          charge("cy", flood),
          Receipt.write("end")
        ], { discard: true })
    })
    yield* world.executor("a", { tasks: [Pays] })
    const run = yield* Pays.trigger()
    const events = [...yield* Stream.runCollect(Receipt.read(run))]
    expect(events.map((event) => event.type === "chunk" && event.value)).toEqual(["begin", "bob", "end"])
    expect((yield* Runs.journal(run)).at(-1)!.error).toMatchObject({ _tag: "TooLarge" })
    expect(yield* world.payments).toEqual(["bob"])
  })
})
