import { expect } from "@effect/vitest"
import { Effect, Fiber, TestClock } from "effect"
import { Runs, Step, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { changing, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

/** A gateway that is down until `mend`, and tasks that charge through it. */
const shop = () => {
  let isDown = true
  const charged: Array<number> = []
  const gateway = (n: number) =>
    Effect.suspend(() =>
      isDown ? Effect.fail(new Error(`HTTP 503 for order ord_${n}`)) : Effect.succeed(charged.push(n))
    )
  const charge = Task.make({ id: "charge", run: (n: number) => Step.run("gateway", gateway(n)) })
  const order = Task.make({ id: "order", run: (n: number) => charge.triggerAndWait(n) })
  const trip = Task.make({ id: "trip", run: (n: number) => order.triggerAndWait(n) })
  const batch = Task.make({
    id: "batch",
    run: (n: number) => Effect.zipRight(charge.batchTriggerAndWait([{ payload: n }]), Step.run("gateway", gateway(-n)))
  })
  const tasks = [charge, order, trip, batch]
  return {
    charge,
    order,
    trip,
    batch,
    tasks,
    charged,
    mend: Effect.map(TestExecutor.settle, () => void (isDown = false))
  }
}

const numbered = (count: number) => Array.from({ length: count }, (_, payload) => ({ payload }))
const FAILED = { status: "FAILED" } as const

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

  test("a parent that is continued after its child waits for the child's repair", function*() {
    const { trip, tasks, charged, mend } = shop()
    yield* startExecutor({ tasks })
    const run = yield* trip.trigger(1)
    yield* mend
    for (const task of ["charge", "order", "trip"]) {
      expect(yield* Runs.continueAll({ ...FAILED, task })).toMatchObject({ done: 1 })
    }
    expect(yield* statusOf((yield* Runs.successors(run))[0]!)).toBe("COMPLETED")
    expect(charged).toEqual([1])
  })

  test("leaves a child that its parent's retry has started again", function*() {
    const { order, tasks, charged, mend } = shop()
    yield* startExecutor({ tasks })
    yield* order.trigger(1, { retry: { maxAttempts: 2, minDelay: "1 minute", jitter: false } })
    yield* mend
    expect(yield* Runs.continueAll(FAILED)).toMatchObject({ done: 0, skipped: 1 })
    yield* TestClock.adjust("1 minute")
    expect(charged).toEqual([1])
  })

  test("leaves a child whose parent has yet to hear of its failure", function*() {
    const { charge, order, tasks, charged, mend } = shop()
    const parent = yield* startExecutor({ tasks: [order] })
    yield* order.trigger(1, { retry: { maxAttempts: 2, minDelay: 0 } })
    yield* Effect.all([TestExecutor.settle, parent.stop, startExecutor({ tasks: [charge] }), mend])
    expect(yield* Runs.continueAll(FAILED)).toMatchObject({ done: 0, skipped: 1 })
    yield* Effect.zipRight(startExecutor({ tasks }), TestClock.adjust("1 minute"))
    expect(charged).toEqual([1])
  })

  test("reads the journal of a parent of many once", function*() {
    const { charge, tasks, mend } = shop()
    const wide = Task.make({ id: "wide", run: () => Effect.asVoid(charge.batchTriggerAndWait(numbered(250))) })
    const reads: Array<string> = []
    const counting = changing((storage) => ({
      journal: (id, ...rest) => (reads.push(id), storage.journal(id, ...rest))
    }))
    const executor = yield* startExecutor({ tasks: [...tasks, wide] }, counting)
    const run = yield* wide.trigger()
    yield* Effect.zipRight(mend, Effect.sync(() => reads.length = 0))
    expect(yield* executor.use(Runs.continueAll(FAILED))).toMatchObject({ done: 250 })
    expect(reads.filter((id) => id === run.id)).toHaveLength(1)
  })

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
