import { expect } from "@effect/vitest"
import { Data, Effect, Layer, Stream } from "effect"
import { Executor, Runs, Step, Task } from "perdure"
import { applicationAt, sqlAt, storageAt } from "../support/places.ts"
import { onPostgres } from "../support/storages.ts"
import { aheadBy } from "./support/clocks.ts"
import { Double, Pay, pay } from "./support/tasks.ts"
import { freshPostgres, onEachDatabase, range, resultsOf, testOn, until } from "./support/world.ts"

class Overdrawn extends Data.TaggedError("Overdrawn") {}

onEachDatabase("a transactional step", (test) => {
  test("takes effect once when its process is killed before or after its commit", function*(world) {
    const doomed = yield* Effect.replicateEffect(world.spawn, 2)
    const outputs: Array<string> = []
    for (const [at, pause] of (["after its SQL", "after its commit"] as const).entries()) {
      yield* doomed[at]!.start("doomed", { lease: 1000 })
      const run = yield* Pay.trigger(pause)
      expect(yield* doomed[at]!.exited).toBe("SIGKILL")
      world.openGate("heir")
      const heir = yield* world.executor("heir")
      outputs.push(yield* Runs.result(run))
      yield* heir.close
    }
    expect(outputs).toEqual(["heir", "doomed"])
    expect([world.who("pay"), yield* world.payments]).toEqual([["doomed", "heir", "doomed"], ["doomed", "heir"]])
  })

  test("takes effect once in each of many runs on two executors", function*(world) {
    yield* Effect.all([world.executor("a", { concurrency: 25 }), world.executor("b", { concurrency: 25 })])
    const { runs } = yield* Pay.batchTrigger(range(100).map(() => ({ payload: "never" })))
    const payers = yield* resultsOf(runs)
    expect(yield* world.payments).toEqual(payers.sort())
  })

  test("rolls back on a failure, a defect and a timeout, and records each", function*(world) {
    const Failing = Task.make({
      id: "failing",
      run: () =>
        Effect.all(
          [
            Step.transaction("fails", Effect.zipRight(pay("ann"), new Overdrawn())),
            Step.transaction("dies", Effect.zipRight(pay("bob"), Effect.die("a bug"))),
            Step.transaction("hangs", Effect.zipRight(pay("cy"), Effect.never), { timeout: 100 }),
            Step.transaction("gives a function", Effect.as(pay("di"), () => {}))
          ].map((step) => Effect.exit<unknown, unknown, any>(step)),
          { discard: true }
        )
    })
    yield* world.executor("a", { tasks: [Failing] })
    const run = yield* Failing.trigger(undefined)
    yield* Effect.exit(Runs.result(run))
    expect((yield* Runs.journal(run)).map(({ status, error }) => [status, (error as any)._tag ?? error])).toEqual([
      ["FAILED", "Overdrawn"],
      ["FAILED", "a bug"],
      ["FAILED", "StepTimedOut"],
      ["FAILED", "InvalidValue"]
    ])
    expect(yield* world.payments).toEqual([])
  })

  test("records the failure of its own SQL, which the run can catch", function*(world) {
    const Careless = Task.make({
      id: "careless",
      run: () =>
        Step.transaction("pay", Effect.as(Effect.all([pay("ann"), pay(null as never)]), "paid")).pipe(
          Effect.catchTag("SqlError", () => Effect.succeed("refused"))
        )
    })
    yield* world.executor("a", { tasks: [Careless] })
    expect([yield* Careless.triggerAndWait(undefined), yield* world.payments]).toEqual(["refused", []])
  })

  test("keeps only the try that succeeds, and is not repeated by a retry of its run", function*(world) {
    let tries = 0
    const retry = { maxAttempts: 3, minDelay: 1 }
    const flaky = Effect.suspend(() =>
      Effect.zipRight(pay(`try ${++tries}`), tries < 3 ? new Overdrawn() : Effect.void)
    )
    const Flaky = Task.make({
      id: "flaky",
      retry,
      run: (_: void, { attempt }) =>
        Effect.zipRight(
          Step.transaction("pay", flaky, { retry }),
          attempt < 2 ? Effect.fail("not yet") : Effect.succeed(attempt)
        )
    })
    yield* world.executor("a", { tasks: [Flaky] })
    expect([yield* Flaky.triggerAndWait(), yield* world.payments]).toEqual([2, ["try 3"]])
  })

  test("triggers runs if and only if it commits", function*(world) {
    const Triggering = Task.make({
      id: "triggering",
      run: () =>
        Effect.gen(function*() {
          yield* Effect.ignore(Step.transaction("fails", Effect.zipRight(Double.trigger(1), new Overdrawn())))
          const { id } = yield* Step.transaction("commits", Double.trigger(2))
          return yield* Runs.result(id)
        })
    })
    yield* world.executor("a", { tasks: [Triggering, Double] })
    expect(yield* Triggering.triggerAndWait(undefined)).toBe(4)
    expect(yield* Stream.runCount(Runs.list({ task: Double }))).toBe(1)
  })

  test("can run beside others of the same run", function*(world) {
    const Parallel = Task.make({
      id: "parallel",
      run: () =>
        Effect.forEach(
          range(12),
          (at) => (at % 3 ? Step.transaction : Step.run)(`pay ${at}`, Effect.as(pay("ann"), at)),
          { concurrency: "unbounded" }
        )
    })
    yield* world.executor("a", { tasks: [Parallel] })
    expect(yield* Parallel.triggerAndWait(undefined)).toEqual(range(12))
    expect(yield* world.payments).toHaveLength(12)
  })

  test("is rolled back when a shutdown cuts it off", function*(world) {
    const a = yield* world.executor("a")
    const run = yield* Pay.trigger("after its SQL")
    yield* world.untilSeen("at the gate")
    yield* a.close
    world.openGate("b")
    yield* world.executor("b")
    expect([yield* Runs.result(run), yield* world.payments]).toEqual(["b", ["b"]])
  })

  test("fails its run, saying why, on a storage that is not on the application's client", function*(world) {
    yield* world.executor("a", {}, Layer.merge(storageAt(world.place), sqlAt(world.place)))
    const run = yield* Pay.trigger("never")
    yield* Effect.exit(Runs.result(run))
    expect((yield* Runs.retrieve(run)).error).toMatchObject({ message: expect.stringContaining("layerFromClient") })
    expect(yield* world.payments).toEqual([])
  })
})

// On SQLite a step in a transaction holds the only lock, so nothing can happen to its run until it ends.
const test = testOn(freshPostgres)

test("a transactional step of a worker that has lost its run commits nothing", function*(world) {
  const a = yield* world.worker("a", { place: { ...world.place, idleInTransactionTimeout: "1 hour" } })
  const run = yield* Pay.trigger("after its SQL")
  yield* world.untilSeen("at the gate")
  yield* world.freeze(a)
  yield* Effect.withClock(world.executor("b"), aheadBy(60_000))
  yield* world.untilSeen("at the gate", 2)
  world.openGate("a")
  yield* a.signal("SIGCONT")
  const open = "SELECT FROM pg_locks WHERE relation = 'payments'::regclass AND database = " +
    "(SELECT oid FROM pg_database WHERE datname = current_database())"
  yield* until("its transaction to end", Effect.map(onPostgres(open, world.place.url), ({ length }) => length === 1))
  expect(yield* world.payments).toEqual([])
  world.openGate("b")
  expect([yield* Runs.result(run), yield* world.payments]).toEqual(["b", ["b"]])
})

test("a transactional step is rolled back when its run is canceled", function*(world) {
  yield* world.executor("a")
  const run = yield* Pay.trigger("after its SQL")
  yield* world.untilSeen("at the gate")
  yield* Runs.cancel(run)
  yield* until("it to clean up", Effect.map(Runs.retrieve(run), ({ isCleaningUp }) => !isCleaningUp))
  expect([world.who("interrupted"), yield* world.payments]).toEqual([["a"], []])
})

for (const pause of ["before its SQL", "after its SQL"] as const) {
  test(`a transactional step that loses its connection ${pause} runs again, and does not fail`, function*(world) {
    yield* world.executor("a")
    const run = yield* Pay.trigger(pause)
    yield* world.untilSeen("at the gate")
    yield* onPostgres(
      "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity " +
        "WHERE datname = current_database() AND state = 'idle in transaction'",
      world.place.url
    )
    world.openGate("a")
    expect([yield* Runs.result(run), yield* world.payments]).toEqual(["a", ["a"]])
    expect([world.who("pay"), (yield* Runs.retrieve(run)).attempts.length]).toEqual([["a", "a"], 1])
  })
}

test("a transactional step that always outlasts the idle timeout fails, and does not run for ever", function*(world) {
  let tries = 0
  const Dawdling = Task.make({
    id: "dawdling",
    run: () => Step.transaction("pay", Effect.all([pay("ann"), Effect.sleep(600), Effect.sync(() => ++tries)]))
  })
  yield* world.executor("a", { tasks: [Dawdling] }, applicationAt({ ...world.place, idleInTransactionTimeout: 300 }))
  const run = yield* Dawdling.trigger(undefined)
  yield* until("it to end", Effect.map(Runs.retrieve(run), ({ isCompleted }) => isCompleted || tries > 12))
  expect([(yield* Runs.retrieve(run)).isFailed, yield* world.payments]).toEqual([true, []])
})

test("transactional steps that fill the application's pool do not cost their executor its lease", function*(world) {
  yield* world.executor("a", { lease: 1000 })
  const { runs } = yield* Pay.batchTrigger(range(30).map(() => ({ payload: "after its SQL" })))
  yield* world.untilSeen("at the gate", 5)
  const seenAt = Effect.map(Executor.list, ([executor]) => executor?.seenAt.getTime() ?? 0)
  const full = Date.now() + 500
  yield* until("a heartbeat", Effect.map(seenAt, (time) => time > full || world.who("pay").length > 10))
  expect(yield* seenAt).toBeGreaterThan(full)
  world.openGate("a")
  yield* resultsOf(runs)
  expect([world.who("pay").length, (yield* world.payments).length]).toEqual([30, 30])
})
