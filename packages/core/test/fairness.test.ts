import { expect } from "@effect/vitest"
import { Effect, Stream, TestClock } from "effect"
import { Batch, TaskQueue } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { items, Probe, range, SECOND, startCountingExecutor, startExecutors } from "../../../test/support/flow.ts"

const keyOf = (index: number) => `k${String(index).padStart(4, "0")}`

/** `each` runs for every one of `count` keys. */
const keyed = (count: number, each: number) =>
  range(count).flatMap((index) => items(each, `${keyOf(index)}:`, { concurrencyKey: keyOf(index) }))

const keysServed = (probe: Probe, starts: number) => new Set(probe.starts.slice(0, starts).map(({ key }) => key)).size

onEveryStorage("fairness", (test, storage) => {
  for (const executors of [1, 2]) {
    test(`one tenant's backlog does not hold up another's single run (executors: ${executors})`, function*() {
      const probe = new Probe()
      const Work = probe.task({ id: "work" })
      yield* startExecutors(executors, { tasks: [Work], concurrency: 1 })
      yield* Work.batchTrigger(items(50, "big", { concurrencyKey: "big" }))
      yield* TestClock.adjust(2500)
      yield* Work.trigger("before", { concurrencyKey: "a" })
      yield* Work.trigger("after", { concurrencyKey: "z" })
      yield* Work.trigger("keyless")
      // A turn for each new key, and two for the backlog: one in the round under way, and one in the next.
      yield* TestClock.adjust("5 seconds")
      expect(probe.order).toEqual(expect.arrayContaining(["before", "after", "keyless"]))
    })
  }

  for (const limit of ["the executor's", "the global"]) {
    const options = limit === "the global"
      ? { globalLimit: { concurrencyLimit: 1, burstFactor: 1 } }
      : { concurrency: 1 }

    test(`queues take turns under ${limit} limit`, function*() {
      const probe = new Probe()
      const tasks = ["a", "b", "c"].map((id) => probe.task({ id }))
      for (const task of tasks) yield* task.batchTrigger(items(10, task.id))
      yield* startExecutor({ tasks, ...options })
      yield* TestClock.adjust("5 seconds")
      expect(probe.order).toEqual(["a0", "b0", "c0", "a1", "b1", "c1"])
    })
  }

  const bottlenecks = {
    "the executor's slots": { executor: { concurrency: 5 }, queue: {} },
    "the global limit": { executor: { concurrency: 10, globalLimit: { concurrencyLimit: 5 } }, queue: {} },
    "the queue's rate limit": { executor: { concurrency: 10 }, queue: { rateLimit: { limit: 5, period: "1s" } } }
  }
  for (const [bottleneck, { executor, queue }] of Object.entries(bottlenecks)) {
    test(`each of more keys than one claim sees has a turn before any has two, behind ${bottleneck}`, function*() {
      const probe = new Probe()
      const Work = probe.task({ id: "work", queue })
      yield* Work.batchTrigger(keyed(100, 5))
      yield* startExecutor({ tasks: [Work], ...executor })
      yield* TestClock.adjust("19 seconds")
      expect(probe.starts).toHaveLength(100)
      expect(keysServed(probe, 100)).toBe(100)
    })
  }

  test("a key has its turn while new keys keep arriving in rising order", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work" })
    yield* startExecutor({ tasks: [Work], concurrency: 1 })
    yield* Work.trigger("first", { concurrencyKey: keyOf(1) })
    yield* TestExecutor.settle
    yield* Work.trigger("old customer", { concurrencyKey: keyOf(0) })
    for (const index of range(30)) {
      yield* Work.trigger("new customer", { concurrencyKey: keyOf(index + 2) })
      yield* TestClock.adjust("1 second")
    }
    expect(probe.order).toContain("old customer")
  })

  test("a key with room is found among many that are at their limit, and then the executor rests", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work", takes: "1 day", queue: { concurrencyLimit: 1 } })
    yield* Work.batchTrigger(keyed(150, 2))
    const counter = yield* startCountingExecutor({ tasks: [Work], concurrency: 154 })
    yield* TestExecutor.settle
    expect(probe.starts).toHaveLength(150)
    for (const concurrencyKey of ["a", `${keyOf(75)}x`, "z"]) {
      expect(yield* statusOf(yield* Work.trigger("single", { concurrencyKey }))).toBe("EXECUTING")
    }
    const before = counter.transactions
    yield* TestClock.adjust("1 hour")
    expect(counter.transactions - before).toBeLessThan(3)
  })

  test("several queues, each with many keys at their limit, let the executor rest", function*() {
    const probe = new Probe()
    const sizes = [50, 66, 83, 99, 116]
    const tasks = sizes.map((size) => probe.task({ id: `t${size}`, takes: "1 day", queue: { concurrencyLimit: 1 } }))
    for (const [index, task] of tasks.entries()) yield* task.batchTrigger(keyed(sizes[index]!, 2))
    const slots = sizes.reduce((sum, size) => sum + size)
    const counter = yield* startCountingExecutor({ tasks, concurrency: slots + 1 })
    const nextTurn = Effect.promise(() => new Promise(setImmediate))
    yield* Effect.race(TestExecutor.settle, Effect.repeat(nextTurn, { until: () => counter.transactions > 200 }))
    expect(counter.transactions).toBeLessThan(50)
    expect(probe.starts).toHaveLength(slots)
  })

  test("a paused queue's backlog does not hold up another queue", function*() {
    const probe = new Probe()
    const [Paused, Open] = [probe.task({ id: "a" }), probe.task({ id: "b" })]
    yield* startExecutor({ tasks: [Paused, Open], concurrency: 1 })
    yield* TaskQueue.pause("a")
    yield* Paused.batchTrigger(keyed(100, 1))
    yield* Open.batchTrigger(items(2, ""))
    yield* TestClock.adjust("1 minute")
    expect(probe.times).toEqual([0, SECOND])
  })

  const backlog = storage === "memory" ? 100_000 : 20_000
  test(`a run starts on the next claim though another key at its limit has ${backlog} queued`, function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work", queue: { concurrencyLimit: 1 } })
    const counter = yield* startCountingExecutor({ tasks: [Work] })
    const item = Work.item("big", { concurrencyKey: "big" })
    yield* Batch.triggerStream(Stream.map(Stream.range(1, backlog), () => item))
    yield* TestExecutor.settle
    const before = counter.transactions
    expect(yield* statusOf(yield* Work.trigger("small", { concurrencyKey: "small" }))).toBe("EXECUTING")
    expect(counter.transactions - before).toBe(1)
    expect(probe.order).toEqual(["big", "small"])
  }, 180_000)
})
