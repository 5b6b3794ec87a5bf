import { expect } from "@effect/vitest"
import { Effect, Fiber, TestClock } from "effect"
import { Runs, Step, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { FAILED, numbered, shop } from "./shop.ts"

onEveryStorage("repairing many runs", (test) => {
  for (const action of ["continueAll", "replayAll"] as const) {
    test(`${action} does each once, after a dry run, when it is raced and when it is repeated`, function*() {
      const { charge, tasks, charged, mend } = shop()
      const executor = yield* startExecutor({ tasks })
      const { runs } = yield* charge.batchTrigger(numbered(130))
      yield* mend
      expect(yield* Runs[action](FAILED, { dryRun: true })).toEqual({ done: 130, skipped: 0, failed: 0, failures: [] })
      expect(yield* Runs.count()).toBe(130)
      const progress: Array<number> = []
      const onProgress = ({ done, skipped }: Runs.RepairProgress) =>
        Effect.sync(() => void progress.push(done + skipped))
      const [ours, theirs] = yield* Effect.all([
        Runs[action](FAILED, { onProgress }),
        executor.use(Runs[action](FAILED))
      ], {
        concurrency: 2
      })
      yield* TestExecutor.settle
      expect([ours.done + theirs.done, progress]).toEqual([130, [100, 130]])
      expect(yield* Runs[action]({ task: "charge" })).toMatchObject({ done: 0, skipped: 260 })
      expect(charged.toSorted((a, b) => a - b)).toEqual(numbered(130).map(({ payload }) => payload))
      const [successor] = yield* Runs.successors(runs[7]!)
      expect(yield* Runs.retrieve(successor!)).toMatchObject({ sourceId: runs[7]!.id, status: "COMPLETED" })
      expect([yield* Runs.count({ ...FAILED, isRepaired: false }), yield* Runs.count({ isRepaired: true })]).toEqual([
        0,
        130
      ])
    })

    test(`${action} leaves a child to the parent that starts it again, at any depth`, function*() {
      const { trip, batch, tasks, charged, mend } = shop()
      yield* startExecutor({ tasks })
      yield* Effect.all([trip.trigger(1), batch.trigger(2)])
      yield* mend
      // A continued run keeps its batch, so that child needs a repair of its own.
      const expected = action === "continueAll" ? { done: 3, skipped: 2 } : { done: 2, skipped: 3 }
      expect(yield* Runs[action](FAILED, { dryRun: true })).toMatchObject(expected)
      expect(yield* Runs[action](FAILED)).toMatchObject(expected)
      yield* TestExecutor.settle
      expect(yield* Runs[action](FAILED)).toMatchObject({ done: 0 })
      expect(charged.toSorted()).toEqual([-2, 1, 2])
    })
  }

  test("keeps to a rate, and lets newer work go first", function*() {
    const { charge, tasks, charged, mend } = shop()
    const first = yield* startExecutor({ tasks })
    yield* charge.batchTrigger(numbered(5))
    yield* Effect.zipRight(mend, first.stop)
    const repair = yield* Effect.fork(Runs.continueAll(FAILED, { rate: 2 }))
    yield* TestClock.adjust("1200 millis")
    expect(yield* Runs.count({ isRepaired: true })).toBe(3)
    yield* Effect.zipRight(TestClock.adjust("1 second"), Fiber.join(repair))
    yield* charge.trigger(99)
    yield* Effect.zipRight(startExecutor({ tasks, concurrency: 1 }), TestExecutor.settle)
    expect([charged[0], charged.length]).toEqual([99, 6])
  })

  test("lets the event loop turn between its pages", function*() {
    yield* shop().charge.batchTrigger(numbered(250))
    const order: Array<string> = []
    const onProgress = () => Effect.sync(() => (order.push("page"), void setImmediate(() => order.push("other"))))
    yield* Runs.cancelAll({}, { dryRun: true, onProgress })
    expect(order.slice(0, 5)).toEqual(["page", "other", "page", "other", "page"])
  })

  test("reports the runs that it is refused, and goes on", function*() {
    const { charge } = shop()
    const singleton = { key: "a", mode: "replace" } as const
    yield* Runs.cancel(yield* charge.trigger(1))
    const blocked = yield* charge.trigger(2, { singleton })
    yield* charge.trigger(3, { singleton })
    expect(yield* Runs.replayAll({})).toEqual({
      done: 1,
      skipped: 1,
      failed: 1,
      failures: [{ runId: blocked.id, message: expect.stringMatching(/is live under/) }]
    })
  })

  test("cancelAll cancels what matches, and a misspelt filter or option is refused", function*() {
    const task = Task.make({ id: "task", run: (hours: number) => Wait.for({ hours }) })
    yield* startExecutor({ tasks: [task] })
    const { runs } = yield* task.batchTrigger(
      [0, 1, 1, 1].map((payload, n) => ({ payload, options: { tags: [n < 3 ? "a" : "b"] } }))
    )
    yield* TestExecutor.settle
    expect((yield* Effect.flip(Runs.cancelAll({ tags: "a" } as never))).message).toMatch(/nearest that it has is `tag`/)
    expect(yield* Effect.flip(Runs.cancelAll({}, { dryrun: true } as never))).toMatchObject({ option: "dryrun" })
    expect(yield* Effect.flip(Runs.cancelAll({}, { rate: 0 }))).toMatchObject({ option: "rate" })
    expect(yield* Runs.cancelAll({ ids: [] })).toMatchObject({ done: 0, skipped: 0 })
    expect(yield* Runs.cancelAll({ tag: "a" })).toMatchObject({ done: 2, skipped: 1 })
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["COMPLETED", "CANCELED", "CANCELED", "WAITING"])
  })

  test("failures are grouped by task and error, and a group is a filter", function*() {
    const { charge, tasks, mend } = shop()
    const other = Task.make({
      id: "other",
      run: (text: string) => Effect.fail(new Error(`${text}\n${"x".repeat(5000)}`))
    })
    yield* startExecutor({ tasks: [...tasks, other] })
    yield* charge.batchTrigger(numbered(3))
    const texts = ["No user ann@example.com", "No user bo@example.com", "HTTP 429 after 1.5s"]
    yield* other.batchTrigger(texts.map((payload) => ({ payload })))
    yield* mend
    const groups = yield* Runs.failures()
    expect(groups.map(({ taskId, error, count }) => [taskId, error, count])).toEqual([
      ["charge", "Error: HTTP 503 for order #", 3],
      ["other", "Error: No user #", 2],
      ["other", "Error: HTTP 429 after #", 1]
    ])
    for (const { taskId: task, error, count, example } of groups) {
      expect([yield* Runs.count({ task, error }), yield* Runs.count({ error: example.errorSummary })]).toEqual([
        count,
        count
      ])
    }
    expect((yield* Runs.page({ limit: 1 })).items).toMatchObject([{
      omitted: ["error"],
      errorSummary: "Error: HTTP 429 after 1.5s"
    }])
    expect(yield* Runs.count({}, { upTo: 4 })).toBe(4)
  })

  test("a group's filter finds it whatever its text, and no run that was canceled", function*() {
    const child = Task.make({ id: "child", run: () => Wait.for("1h") })
    const task = Task.make({ id: "task", run: (text: string) => text ? Effect.fail(text) : child.triggerAndWait() })
    yield* startExecutor({ tasks: [task, child] })
    const { runs } = yield* task.batchTrigger(["S3Error: 503 Slow Down", "", ""].map((payload) => ({ payload })))
    yield* Effect.all([
      TestExecutor.settle,
      Runs.cancel(runs[1]!),
      Runs.cancelAll({ task: child }),
      TestExecutor.settle
    ])
    const groups = yield* Runs.failures()
    expect(yield* Effect.forEach(groups, ({ taskId: task, error }) => Runs.count({ task, error }))).toEqual([1, 1])
  })

  test("a kept step keeps its times", function*() {
    const { charge, tasks, mend } = shop()
    const task = Task.make({
      id: "task",
      run: () => Effect.zipRight(Step.run("slow", Effect.sleep(24)), charge.triggerAndWait(1))
    })
    yield* startExecutor({ tasks: [...tasks, task] })
    const run = yield* task.trigger()
    yield* Effect.zipRight(TestClock.adjust("1 hour"), mend)
    expect((yield* Runs.journal(yield* Runs.continue(run)))[0]).toEqual((yield* Runs.journal(run))[0])
  })
})
