import { SqlClient } from "@effect/sql"
import { expect } from "@effect/vitest"
import { Effect, Fiber, Layer, Stream } from "effect"
import { Client, Executor, Runs, Token } from "perdure"
import { sqlAt, storageAt } from "../support/places.ts"
import { Approval, Flow, Gated } from "./support/tasks.ts"
import {
  freshPostgres,
  freshSqlite,
  onEachDatabase,
  open,
  range,
  resultsOf,
  testOn,
  untilStatus
} from "./support/world.ts"

onEachDatabase("a process with only a client", (test) => {
  test("completes a token, cancels runs and awaits results while another executes", function*(world) {
    yield* world.worker("a")

    const approved = yield* Approval.trigger(undefined)
    const result = yield* Effect.fork(Runs.result(approved))
    const statuses = yield* Effect.fork(Stream.runCollect(Stream.map(Runs.subscribe(approved), ({ status }) => status)))
    yield* untilStatus(approved, "WAITING")
    yield* Token.complete(yield* world.token, "yes")
    expect(yield* Fiber.join(result)).toBe("yes")
    expect([...yield* Fiber.join(statuses)].at(-1)).toBe("COMPLETED")

    const [waiting, executing] = [yield* Approval.trigger(undefined), yield* Gated.trigger()]
    yield* Effect.all([untilStatus(waiting, "WAITING"), world.untilSeen("at the gate")])
    for (const run of [waiting, executing]) {
      yield* Runs.cancel(run)
      expect(yield* Effect.flip(Runs.result<unknown, unknown>(run))).toMatchObject({ _tag: "RunCanceled" })
    }
    yield* Effect.all([world.untilSeen("cancel hook", 2), world.untilSeen("aborted")])
    expect([world.who("interrupted"), world.who("last")]).toEqual([["a"], []])
  })
})

onEachDatabase("processes that start at once", (test) => {
  test("migrate an empty database between them, and then share its work", function*(world) {
    const place = yield* world.place.kind === "sqlite" ? freshSqlite : freshPostgres
    const workers = yield* Effect.replicateEffect(world.spawn, 4)
    yield* Effect.forEach(workers, ({ loaded }) => loaded)
    yield* Effect.forEach(workers, (worker, at) => worker.start(`w${at}`, { place, concurrency: 1 }), {
      concurrency: "unbounded"
    })
    const client = yield* open(Layer.provide(Client.layer(), storageAt({ ...place, migrate: false })))
    expect(yield* client.use(Executor.list)).toHaveLength(4)
    const { runs } = yield* client.use(Gated.batchTrigger(range(4).map(() => ({}))))
    yield* world.untilSeen("at the gate", 4)
    world.openGate("w0", "w1", "w2", "w3")
    expect((yield* client.use(resultsOf(runs))).map(([first]) => first).sort()).toEqual(["w0", "w1", "w2", "w3"])
    expect(workers.map((worker) => worker.output())).toEqual(["", "", "", ""])
  })
})

testOn(freshSqlite)("two processes carry on after a third has held SQLite's write lock for 10 s", function*(world) {
  const settings = { concurrency: 10, lease: "1 minute" } as const
  yield* Effect.all([world.worker("a", settings), world.worker("b", settings)], { concurrency: 2 })
  const before = yield* Flow.batchTrigger(range(60).map((payload) => ({ payload })))
  yield* world.untilSeen("one", 15)
  const third = yield* open(sqlAt(world.place))
  const during = yield* third.use(
    Effect.flatMap(SqlClient.SqlClient, (sql) =>
      sql.withTransaction(Effect.gen(function*() {
        yield* sql`DELETE FROM payments`
        const trigger = yield* Effect.fork(Flow.trigger(60))
        yield* Effect.sleep("10 seconds")
        expect(trigger.unsafePoll()).toBeNull()
        return trigger
      })))
  )
  const runs = [...before.runs, yield* Fiber.join(during)]
  expect(yield* resultsOf(runs)).toEqual(range(61).map((number) => number * 2 + 1))
  expect([world.who("one").length, world.who("double").length]).toEqual([61, 61])
  expect(yield* Stream.runCount(Runs.list())).toBe(122)
  expect(new Set(world.who("one"))).toEqual(new Set(["a", "b"]))
})
