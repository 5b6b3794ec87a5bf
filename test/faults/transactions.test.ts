import { SqlClient } from "@effect/sql"
import { expect } from "@effect/vitest"
import { Cause, Deferred, Effect, Exit, Fiber, Layer, Stream } from "effect"
import { Client, Runs, Token } from "perdure"
import { applicationAt, sqlAt, storageAt } from "../support/places.ts"
import { Approval, Double, Flow, pay } from "./support/tasks.ts"
import { freshPostgres, onEachDatabase, open, range, resultsOf, testOn, untilStatus } from "./support/world.ts"

const inTransaction = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.flatMap(SqlClient.SqlClient, (sql) => sql.withTransaction(effect))

const rolledBack = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.catchIf(
    inTransaction(Effect.flatMap(effect, (value) => Effect.fail([value] as const))),
    Array.isArray,
    ([value]: any) => Effect.succeed(value as A)
  )

const payloads = Effect.map(
  Stream.runCollect(Runs.list({ task: Double })),
  (runs) => [...runs].map(({ payload }) => payload).sort((a, b) => a - b)
)

onEachDatabase("a trigger in the application's transaction", (test) => {
  test("exists if that commits, and starts with no poll", function*(world) {
    const app = yield* world.executor("app", {}, applicationAt({ ...world.place, pollInterval: "1 hour" }))
    for (const number of [1, 2, 3]) {
      const run = yield* app.use(inTransaction(Effect.zipRight(pay("ann"), Double.trigger(number))))
      expect(yield* app.use(Runs.result(run))).toBe(number * 2)
    }
    expect(yield* world.payments).toEqual(["ann", "ann", "ann"])
  })

  test("does not exist if that rolls back", function*(world) {
    const app = yield* world.executor("app")
    const triggers = Effect.all([pay("ann"), Double.trigger(1), Double.batchTrigger([{ payload: 2 }, { payload: 3 }])])
    const [, run] = yield* app.use(rolledBack(triggers))
    expect(yield* Effect.flip(Runs.retrieve(run))).toMatchObject({ _tag: "NotFound" })
    yield* Double.triggerAndWait(4)
    expect([yield* payloads, yield* world.payments, world.who("double")]).toEqual([[4], [], ["app"]])
  })

  test("can be read inside it, and by nobody else until it commits", function*(world) {
    const app = yield* world.executor("app")
    const run = yield* app.use(inTransaction(Effect.gen(function*() {
      const run = yield* Double.trigger(1)
      expect((yield* Runs.retrieve(run)).status).toBe("QUEUED")
      expect(yield* Effect.provide(payloads, Layer.provide(Client.layer(), storageAt(world.place)))).toEqual([])
      expect(world.who("double")).toEqual([])
      return run
    })))
    expect(yield* Runs.result(run)).toBe(2)
  })

  test("goes with the nested transaction that it is in", function*(world) {
    const app = yield* world.executor("app")
    yield* app.use(inTransaction(Effect.all([
      Double.trigger(1),
      rolledBack(Double.trigger(2)),
      inTransaction(Double.trigger(3))
    ])))
    yield* app.use(rolledBack(inTransaction(Double.trigger(4))))
    expect(yield* payloads).toEqual([1, 3])
  })

  test("is rolled back when the transaction is interrupted", function*(world) {
    const app = yield* world.executor("app")
    const triggered = yield* Deferred.make<void>()
    const stuck = Effect.all([Double.trigger(1), Deferred.succeed(triggered, undefined), Effect.never])
    const fiber = yield* Effect.fork(app.use(inTransaction(stuck)))
    yield* Effect.zipRight(triggered, Fiber.interrupt(fiber))
    yield* app.use(Double.triggerAndWait(2))
    expect(yield* payloads).toEqual([2])
  })

  test("can be one of many at once, in many transactions at once, while the executor is busy", function*(world) {
    const app = yield* world.executor("app")
    const busy = yield* Flow.batchTrigger(range(20).map((number) => ({ payload: 1000 + number })))
    const three = (at: number) =>
      Effect.zipRight(pay("ann"), Effect.forEach(range(3), (by) => Double.trigger(at * 3 + by), { concurrency: 3 }))
    const runs = yield* app.use(Effect.forEach(
      range(30),
      (at) => at < 20 ? inTransaction(three(at)) : Effect.as(rolledBack(three(at)), []),
      { concurrency: "unbounded" }
    ))
    expect(yield* resultsOf(runs.flat())).toEqual(range(60).map((number) => number * 2))
    yield* resultsOf(busy.runs)
    expect((yield* payloads).filter((number) => number < 1000)).toEqual(range(60))
    expect(yield* world.payments).toHaveLength(20)
  })

  test("uses up its idempotency key only if it commits", function*(world) {
    const app = yield* world.executor("app")
    const trigger = (number: number) => Double.trigger(number, { idempotencyKey: "key" })
    yield* app.use(rolledBack(trigger(1)))
    const [run, repeat] = yield* app.use(inTransaction(Effect.all([trigger(2), trigger(3)])))
    expect([repeat.id, (yield* trigger(4)).id]).toEqual([run.id, run.id])
    expect(yield* payloads).toEqual([2])
  })

  test("shares one run with the transactions and plain triggers that race it for a key", function*(world) {
    const app = yield* world.executor("app")
    const trigger = Double.trigger(1, { idempotencyKey: "key" })
    const racers = range(18).map((at) =>
      at % 3 === 0 ? trigger : inTransaction(Effect.zipLeft(Effect.zipRight(pay("ann"), trigger), Effect.sleep(10)))
    )
    const runs = yield* app.use(Effect.all(racers, { concurrency: "unbounded" }))
    expect(new Set(runs.map(({ id }) => id)).size).toBe(1)
    expect([yield* Runs.result(runs[0]!), yield* payloads]).toEqual([2, [1]])
  })

  test("leaves the transaction usable if it is refused", function*(world) {
    const app = yield* world.executor("app")
    const refused = Effect.flip(Double.trigger(1, { queue: "no such queue" }))
    const [error] = yield* app.use(inTransaction(Effect.all([refused, pay("ann"), Double.trigger(2)])))
    expect([error._tag, yield* world.payments, yield* payloads]).toEqual(["NotFound", ["ann"], [2]])
  })

  test("cannot be waited for there, which is refused and does not hang", function*(world) {
    const app = yield* world.executor("app")
    const exit = yield* Effect.exit(app.use(inTransaction(Double.triggerAndWait(1))))
    expect(Exit.isFailure(exit) && Cause.squash(exit.cause)).toMatchObject({ _tag: "UsageError" })
    expect(yield* payloads).toEqual([])
  })

  test("is found by a worker in another process when the application has only a client", function*(world) {
    yield* world.worker("a")
    const app = yield* open(Layer.provideMerge(Client.layer(), applicationAt(world.place)))
    expect(yield* Runs.result(yield* app.use(inTransaction(Double.trigger(21))))).toBe(42)
  })
})

onEachDatabase("the application's transaction", (test) => {
  test("also decides whether a token is completed and whether a run is canceled", function*(world) {
    const app = yield* world.executor("app")
    const run = yield* Approval.trigger(undefined)
    const token = yield* world.token
    yield* untilStatus(run, "WAITING")
    yield* app.use(rolledBack(Token.complete(token, "no")))
    yield* app.use(rolledBack(Runs.cancel(run)))
    yield* app.use(inTransaction(Token.complete(token, "yes")))
    expect(yield* Runs.result(run)).toBe("yes")
  })
})

const onPostgres = testOn(freshPostgres)

onPostgres("a transaction that stays open with a key holds up only the trigger that wants that key", function*(world) {
  const app = yield* world.executor("app")
  const [triggered, mayEnd] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
  const trigger = Double.trigger(1, { idempotencyKey: "key" })
  const holder = Effect.zipLeft(trigger, Effect.zipRight(Deferred.succeed(triggered, undefined), mayEnd))
  const first = yield* Effect.fork(app.use(inTransaction(holder)))
  yield* triggered
  const second = yield* Effect.fork(app.use(trigger))
  yield* Effect.sleep(100)
  const other = yield* app.use(Effect.raceFirst(Double.triggerAndWait(2), Effect.as(Fiber.await(second), "held up")))
  yield* Deferred.succeed(mayEnd, undefined)
  expect(other).toBe(4)
  expect((yield* Fiber.join(second)).id).toBe((yield* Fiber.join(first)).id)
})

onPostgres("a storage with connections of its own takes no part in the application's transaction", function*(world) {
  const run = yield* Effect.provide(rolledBack(Double.trigger(1)), sqlAt(world.place))
  expect((yield* Runs.retrieve(run)).payload).toBe(1)
})
