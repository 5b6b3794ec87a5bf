import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { CurrentRun, Runs, Task, TaskQueue, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { queueNamed, runsOf, startExecutors } from "../../../test/support/flow.ts"

onEveryStorage("a cancel from a client that executes nothing", (test) => {
  test("ends runs that are between retries, waiting, executing and queued, and the started ones clean up", function*() {
    const cleaned: Array<string> = []
    const bodies = {
      DELAYED: Effect.fail("again"),
      WAITING: Wait.for("1 day"),
      EXECUTING: Effect.never,
      QUEUED: Effect.void
    }
    const Work = Task.make({
      id: "work",
      queue: { concurrencyLimit: 1 },
      retry: { maxAttempts: 2, minDelay: "1 day" },
      run: (status: keyof typeof bodies): Effect.Effect<void, string> => bodies[status],
      onCancel: ({ payload }) => Effect.sync(() => cleaned.push(payload))
    })
    yield* startExecutors(2, { tasks: [Work] })
    const statuses = Object.keys(bodies) as Array<keyof typeof bodies>
    const { runs } = yield* Work.batchTrigger(statuses.map((payload) => ({ payload })))
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(statuses)
    for (const run of [...runs].reverse()) yield* Runs.cancel(run)
    expect(yield* runsOf()).toMatchObject(runs.map(() => ({ status: "CANCELED", isCleaningUp: false })))
    yield* TestClock.adjust("2 days")
    expect(cleaned.sort()).toEqual(["DELAYED", "EXECUTING", "WAITING"])
    expect(yield* queueNamed("work")).toMatchObject({ delayed: 0, queued: 0, executing: 0, waiting: 0 })
  })

  test("cleans up a parked run though its queue's rate limit is used up", function*() {
    let cleaned = 0
    const Work = Task.make({
      id: "work",
      queue: TaskQueue.make({ name: "daily", rateLimit: { limit: 1, period: "1 day" } }),
      run: () => Effect.zipRight(CurrentRun.onCancel(() => Effect.sync(() => cleaned++)), Wait.for("1 hour"))
    })
    yield* startExecutor({ tasks: [Work] })
    const run = yield* Work.trigger()
    expect(yield* statusOf(run)).toBe("WAITING")
    yield* Runs.cancel(run)
    expect(yield* runsOf()).toMatchObject([{ isCleaningUp: false }])
    expect(cleaned).toBe(1)
  })

  for (const [which, canceled] of [["did not start it", 1], ["started it", 0]] as const) {
    test(`leaves a keyed child to its other parent, when the one that ${which} is canceled`, function*() {
      const Child = Task.make({ id: "child", run: () => Effect.as(Wait.for("1 hour"), "shared") })
      const Parent = Task.make({ id: "parent", run: () => Child.triggerAndWait(undefined, { idempotencyKey: "k" }) })
      yield* startExecutors(2, { tasks: [Parent, Child] })
      const parents = yield* Effect.forEach([0, 1], () => Effect.tap(Parent.trigger(), statusOf))
      yield* Runs.cancel(parents[canceled]!)
      yield* TestClock.adjust("1 hour")
      expect(yield* Runs.result(parents[1 - canceled]!)).toBe("shared")
      expect(yield* runsOf({ task: Child })).toMatchObject([{ status: "COMPLETED" }])
    })
  }
})
