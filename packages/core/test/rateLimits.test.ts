import { expect } from "@effect/vitest"
import { Clock, Effect, TestClock } from "effect"
import { Task, TaskQueue, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import {
  DAY,
  HOUR,
  items,
  MINUTE,
  mostWithin,
  Probe,
  range,
  SECOND,
  startCountingExecutor,
  startExecutors
} from "../../../test/support/flow.ts"

onEveryStorage("rate limits", (test) => {
  for (const executors of [1, 3]) {
    test(`a queue starts its allowance in each period, over all keys (executors: ${executors})`, function*() {
      const probe = new Probe()
      const Call = probe.task({ id: "call", queue: { rateLimit: { limit: 3, period: "1m" } } })
      yield* startExecutors(executors, { tasks: [Call] })
      yield* Call.batchTrigger(["a", "b"].flatMap((concurrencyKey) => items(4, "", { concurrencyKey })))
      yield* TestClock.adjust("1 hour")
      expect(probe.times).toEqual([0, 0, 0, 1, 1, 1, 2, 2].map((minutes) => minutes * MINUTE))
    })

    test(`each key can have its own allowance (executors: ${executors})`, function*() {
      const probe = new Probe()
      const Call = probe.task({ id: "call", queue: { rateLimit: { limit: 2, period: "1m", per: "key" } } })
      yield* startExecutors(executors, { tasks: [Call] })
      const keys = ["a", "b", undefined]
      yield* Call.batchTrigger(keys.flatMap((concurrencyKey) => items(3, "", { concurrencyKey })))
      yield* TestClock.adjust("1 hour")
      for (const key of keys) {
        expect(probe.starts.filter((start) => start.key === key).map(({ at }) => at)).toEqual([0, 0, MINUTE])
      }
    })
  }

  test("the window slides, so two bursts cannot meet at the edge of a period", function*() {
    const probe = new Probe()
    const Call = probe.task({ id: "call", queue: { rateLimit: { limit: 3, period: "1m" } } })
    yield* startExecutor({ tasks: [Call] })
    yield* Call.trigger("early")
    yield* TestClock.adjust("59 seconds")
    yield* Call.batchTrigger(items(5, ""))
    yield* TestClock.adjust("1 hour")
    expect(probe.times).toEqual([0, 59, 59, 60, 119, 119].map((seconds) => seconds * SECOND))
  })

  test("a large allowance, used one start at a time, is not passed", function*() {
    const probe = new Probe()
    const queue = { concurrencyLimit: 1, rateLimit: { limit: 230, period: "10s" } }
    const Call = probe.task({ id: "call", takes: 7, queue })
    yield* startExecutor({ tasks: [Call] })
    yield* Call.batchTrigger(items(260, ""))
    yield* TestClock.adjust("11 seconds")
    expect(probe.starts).toHaveLength(260)
    expect(mostWithin(probe.times, 10 * SECOND)).toBe(230)
  })

  test("more keys than one claim sees each go on when their own window opens", function*() {
    const probe = new Probe()
    const Call = probe.task({ id: "call", takes: 0, queue: { rateLimit: { limit: 1, period: "1m", per: "key" } } })
    yield* startExecutor({ tasks: [Call], concurrency: 5 })
    yield* Call.batchTrigger(items(2, "", { concurrencyKey: "k50" }))
    yield* TestClock.adjust("10 seconds")
    yield* Call.batchTrigger(range(80).flatMap((index) => items(2, "", { concurrencyKey: `k${index}x` })))
    yield* TestClock.adjust("1 hour")
    const count = (seconds: number) => probe.times.filter((at) => at === seconds * SECOND).length
    expect([0, 10, 60, 70].map(count)).toEqual([1, 80, 1, 80])
  })

  test("a retry counts as a start, and going on after a wait does not", function*() {
    const attempts: Array<number> = []
    const Call = Task.make({
      id: "call",
      queue: { rateLimit: { limit: 1, period: "1 hour" } },
      retry: { maxAttempts: 2 },
      run: (_, { attempt }) =>
        Effect.gen(function*() {
          yield* Wait.for("1 minute")
          attempts.push(yield* Clock.currentTimeMillis)
          if (attempt === 1) return yield* Effect.fail("again")
        })
    })
    yield* startExecutor({ tasks: [Call] })
    const run = yield* Call.trigger()
    yield* TestClock.adjust("2 hours")
    expect(attempts).toEqual([MINUTE, HOUR])
    expect(yield* statusOf(run)).toBe("COMPLETED")
  })

  test("neither a restart nor a pause gives a fresh allowance", function*() {
    const probe = new Probe()
    const Call = probe.task({ id: "call", queue: { rateLimit: { limit: 1, period: "1 hour" } } })
    const first = yield* startExecutor({ tasks: [Call] })
    yield* Call.batchTrigger(items(2, ""))
    yield* TestClock.adjust("1 minute")
    yield* first.stop
    yield* TaskQueue.pause("call")
    yield* startExecutor({ tasks: [Call] })
    yield* TaskQueue.resume("call")
    yield* TestClock.adjust("2 hours")
    expect(probe.times).toEqual([0, HOUR])
  })

  test("a run that expires in the queue uses none of the allowance", function*() {
    const probe = new Probe()
    const Call = probe.task({ id: "call", queue: { rateLimit: { limit: 1, period: "1m" } } })
    yield* startExecutor({ tasks: [Call] })
    yield* Call.batchTrigger([{ payload: "a" }, { payload: "stale", options: { ttl: "1m" } }, { payload: "b" }])
    yield* TestClock.adjust("1 hour")
    expect(probe.starts).toMatchObject([{ label: "a", at: 0 }, { label: "b", at: MINUTE }])
  })

  test("an executor sleeps through a period of 40 days", function*() {
    const probe = new Probe()
    const Call = probe.task({ id: "call", takes: 0, queue: { rateLimit: { limit: 1, period: "40 days" } } })
    const counter = yield* startCountingExecutor({ tasks: [Call] })
    yield* Call.batchTrigger(items(2, ""))
    yield* TestExecutor.settle
    const before = counter.transactions
    yield* TestClock.adjust(40 * DAY - 1)
    expect(counter.transactions - before).toBeLessThan(5)
    yield* TestClock.adjust(1)
    expect(probe.times).toEqual([0, 40 * DAY])
  })
})
