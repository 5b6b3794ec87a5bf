import { expect } from "@effect/vitest"
import { Effect, Metric, TestClock } from "effect"
import { Executor, Metrics, Runs, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { items, Probe } from "../../../test/support/flow.ts"
import { Echo, failing, look, MINUTE } from "../../../test/support/workflows.ts"

/** Metrics belong to the process, so each test has task ids of its own. */
onEveryStorage("metrics", (test, storage) => {
  test("count runs by task and outcome, once each", function*() {
    const id = `outcomes-${storage}`
    const endings = { retry: failing(1), fail: Effect.fail("no"), hang: Effect.never, wait: Wait.for("9 days") }
    const task = Task.make({
      id,
      maxDuration: "1 minute",
      retry: { maxAttempts: 2 },
      run: (how: keyof typeof endings): Effect.Effect<unknown, string> => endings[how]
    })
    yield* startExecutor({ tasks: [task] })
    yield* Effect.forEach(["retry", "fail", "fail", "hang"] as const, (how) => task.trigger(how))
    yield* Runs.cancel(yield* look(yield* task.trigger("wait")))
    yield* TestClock.adjust("1 hour")
    const counts = yield* Effect.forEach(
      ["COMPLETED", "FAILED", "TIMED_OUT", "CANCELED"],
      (status) => Metric.value(Metrics.runsFinished.pipe(Metric.tagged("task", id), Metric.tagged("status", status)))
    )
    expect(counts.map(({ count }) => count)).toEqual([1, 2, 1, 1])
  })

  test("show how deep a queue is, and how long its runs waited", function*() {
    const id = `depth-${storage}`
    const task = new Probe().task({ id, takes: "1 minute", queue: { concurrencyLimit: 1 } })
    const depth = Effect.map(Metric.value(Metric.tagged(Metrics.queueDepth, "queue", id)), ({ value }) => value)
    yield* task.batchTrigger(items(4, "r"))
    yield* startExecutor({ tasks: [task] })
    yield* TestClock.adjust("90 seconds")
    expect(yield* depth).toBe(2)
    yield* TestClock.adjust("1 hour")
    expect(yield* depth).toBe(0)
    expect(yield* Metric.value(Metric.tagged(Metrics.queueWait, "queue", id)))
      .toMatchObject({ count: 4, min: 0, max: 3 * MINUTE, sum: 6 * MINUTE })
  })

  test("do not count a delay, a backoff or a durable wait as time in the queue", function*() {
    const id = `patient-${storage}`
    const flaky = failing(1)
    const task = Task.make({ id, retry: { maxAttempts: 2 }, run: () => Effect.zipRight(Wait.for("1 hour"), flaky) })
    yield* startExecutor({ tasks: [task] })
    yield* look(yield* task.trigger(undefined, { delay: "1 hour", priority: "5 minutes" }), "1 day")
    expect(yield* Metric.value(Metric.tagged(Metrics.queueWait, "queue", id))).toMatchObject({ count: 2, sum: 0 })
  })

  test("time the storage by operation", function*() {
    const counts = Effect.forEach(
      ["transaction", "findRuns"],
      (operation) =>
        Effect.map(Metric.value(Metric.tagged(Metrics.storageLatency, "operation", operation)), ({ count }) => count)
    )
    const [transactions, finds] = yield* counts
    yield* Effect.all([Echo.trigger(1), Runs.page(), Runs.page()])
    expect(yield* counts).toEqual([transactions! + 1, finds! + 2])
  })

  test("of activity add up what executors finished in each minute", function*() {
    for (const count of [2, 3]) {
      const executor = yield* startExecutor({ tasks: [Echo] })
      yield* Echo.batchTriggerAndWait(items(count, "r"))
      yield* Effect.zipRight(TestExecutor.settle, executor.stop)
    }
    expect(yield* Metrics.activity("1 hour")).toMatchObject([{ minute: new Date(0), finished: { COMPLETED: 5 } }])
    yield* TestClock.adjust("2 hours")
    expect(yield* Metrics.activity("1 hour")).toEqual([])
  })
})

onEveryStorage("an executor", (test) => {
  test("lists the runs that it is executing, and not those that are parked, queued or another's", function*() {
    const task = Task.make({ id: "task", run: (parks: boolean) => parks ? Wait.for("1 day") : Effect.sleep("1 hour") })
    const first = yield* startExecutor({ tasks: [task], concurrency: 1, replayAtEveryWait: false })
    const [, mine, theirs] = yield* Effect.forEach([true, false, false, false], (parks) => task.trigger(parks))
    yield* TestExecutor.settle
    const second = yield* startExecutor({ tasks: [task], concurrency: 1 })
    yield* TestExecutor.settle
    expect(yield* first.use(Executor.executing)).toMatchObject([{ runId: mine!.id, taskId: "task", attempt: 1 }])
    expect(yield* second.use(Executor.executing)).toMatchObject([{ runId: theirs!.id }])
    yield* TestClock.adjust("3 hours")
    expect(yield* first.use(Executor.executing)).toEqual([])
  })
})
