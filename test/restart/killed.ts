/** Runs one workflow on a SQLite file, or goes on with it, and kills itself at the point that it is told to. */
import { Effect, Layer } from "effect"
import { Executor, Step, Task, Token, Wait } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { Ledger } from "../support/ledger.ts"

const [folder, fatalPoint] = process.argv.slice(2)
const ledger = new Ledger<{ step: string }>(`${folder}/ledger`)

const reach = (point: string) => Effect.sync(() => point === fatalPoint && process.kill(process.pid, "SIGKILL"))

const step = (name: string) =>
  Step.run(
    name,
    Effect.sync(() => ledger.write({ step: name })).pipe(Effect.zipRight(reach(`in ${name}`)), Effect.as(name))
  ).pipe(Effect.zipLeft(reach(`after ${name}`)))

const Parcel = Task.make({ id: "parcel", run: () => Effect.all([step("pack"), step("label")]) })

const Order = Task.make({
  id: "order",
  run: (_, { attempt }) =>
    Effect.gen(function*() {
      const paid = yield* Effect.all([step("reserve"), step("charge")])
      const token = yield* Token.create()
      const packed = yield* Parcel.triggerAndWait()
      yield* Token.complete(token, "approved")
      yield* Effect.all([Wait.for(200), Effect.delay(reach("in the wait"), 1)], { concurrency: 2 })
      return { attempt, results: [...paid, ...packed, yield* Wait.forToken(token), yield* step("ship")] }
    })
})

const Live = Executor.layer({ tasks: [Order, Parcel], lease: "1 second" }).pipe(
  Layer.provide(SqliteStorage.layer({ filename: `${folder}/app.db` }))
)

const output = await Effect.runPromise(Effect.provide(Order.triggerAndWait(undefined, { idempotencyKey: "1" }), Live))
console.log(JSON.stringify(output))
