import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Runs, Step, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { changing, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { FAILED, numbered, shop } from "./shop.ts"

const repair = (filter: Runs.Filter = {}) =>
  Effect.zipLeft(Runs.continueAll({ ...FAILED, ...filter }), TestExecutor.settle)

onEveryStorage("repairing parents and their children", (test) => {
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

  test("leaves a child that its parent has started again by itself, or in a turn that is finished", function*() {
    const { charge, tasks, charged, mend } = shop()
    const again = (n: number) =>
      Effect.retry(Effect.tapError(charge.triggerAndWait(n), () => Wait.for("1m")), { times: 1 })
    const plain = Task.make({ id: "plain", run: () => again(1) })
    const looping = Task.make({
      id: "looping",
      run: () => Step.iterate("loop", 0, { while: (n) => n < 1, body: (n) => Effect.as(again(2), n + 1) })
    })
    yield* startExecutor({ tasks: [...tasks, plain, looping] })
    yield* Effect.all([plain.trigger(), looping.trigger(), mend, TestClock.adjust("1 minute")])
    expect(yield* repair()).toMatchObject({ done: 0, skipped: 2 })
    expect(charged.toSorted()).toEqual([1, 2])
  })

  test("repairs a child whose parent caught its failure and did not start it again", function*() {
    const { charge, tasks, charged, mend } = shop()
    const lenient = Task.make({ id: "lenient", run: () => Effect.ignore(charge.triggerAndWait(1)) })
    yield* startExecutor({ tasks: [...tasks, lenient] })
    yield* Effect.all([lenient.trigger(), mend, repair()])
    expect(charged).toEqual([1])
  })

  test("leaves a child whose parent is gone, if that waited for it", function*() {
    const { order, tasks, charged, mend } = shop()
    yield* startExecutor({ tasks, onAlert: () => Effect.fail("so the child is kept") })
    yield* order.trigger(1, { retry: { maxAttempts: 2, minDelay: "1 minute", jitter: false } })
    yield* Effect.all([mend, TestClock.adjust("1 minute"), Runs.prune({ olderThan: 0 })])
    expect([yield* Runs.count(), (yield* repair()).skipped, charged]).toEqual([1, 1, [1]])
  })

  const orders = [["charge"], ["order"], ["charge", "order"], ["order", "charge"], [undefined]]
  for (const [early, late] of orders.flatMap((early) => orders.map((late) => [early, late] as const))) {
    test(`charges once after ${early.join() || "all"} too early, then ${late.join() || "all"}, then all`, function*() {
      const { order, tasks, charged, mend } = shop()
      yield* startExecutor({ tasks })
      yield* Effect.zipRight(order.trigger(1), TestExecutor.settle)
      for (const task of early) yield* repair({ task })
      yield* mend
      for (const task of [...late, undefined]) yield* repair({ task })
      expect([charged, yield* Runs.count({ task: order, status: "COMPLETED" })]).toEqual([[1], 1])
    })
  }

  test("charges once when a successor kept the wait for a child, and both then failed", function*() {
    const { charge, tasks, charged, mend } = shop()
    let tries = 0
    const other = Effect.zipRight(
      Wait.for("1m"),
      Step.run("other", Effect.suspend(() => tries++ ? Effect.void : Effect.fail("no")))
    )
    const parent = Task.make({
      id: "parent",
      run: () => Effect.all([charge.triggerAndWait(1, { delay: "1h" }), other], { concurrency: 2 })
    })
    yield* startExecutor({ tasks: [...tasks, parent] })
    yield* Effect.all([parent.trigger(), TestClock.adjust("1 minute"), repair(), TestClock.adjust("1 hour"), mend])
    yield* Effect.all([repair(), TestClock.adjust("2 hours"), repair()])
    expect(charged).toEqual([1])
  })
})
