/** An executor writes from its own copies of rows. Here they are stale, and no hint has told it so. */
import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Runs, Step, Task, TaskQueue } from "perdure"
import { changing, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { look, outputOf, witness } from "../../../test/support/workflows.ts"

const deaf = changing(() => ({ listen: () => Effect.void }))

onEveryStorage("an executor that gets no hints", (test) => {
  test("does not write over a cancel", function*() {
    const { seen, step } = witness()
    const Pay = Task.make({
      id: "pay",
      run: () => Effect.zipRight(Step.run("reserve", Effect.sleep(1000)), step("charge"))
    })
    const executor = yield* startExecutor({ tasks: [Pay] }, deaf)
    const run = yield* executor.use(Pay.trigger())
    yield* TestClock.adjust(500)
    yield* Runs.cancel(run)
    expect(yield* look(run, "1 minute")).toMatchObject({ status: "CANCELED", isCleaningUp: false })
    expect(seen).toEqual([])
  })

  test("starts nothing on a queue that has been paused since its last claim", function*() {
    const Work = Task.make({ id: "work", queue: { name: "work" }, run: () => Effect.void })
    const executor = yield* startExecutor({ tasks: [Work] }, deaf)
    yield* executor.use(Work.triggerAndWait())
    yield* TaskQueue.pause("work")
    expect(yield* statusOf(yield* executor.use(Work.trigger()))).toBe("QUEUED")
  })

  test("goes straight on to another queue when one that it knew of has emptied", function*() {
    const One = Task.make({ id: "one", queue: { name: "one" }, run: () => Effect.void })
    const Two = Task.make({ id: "two", queue: { name: "two" }, run: () => Effect.void })
    yield* (yield* startExecutor({ tasks: [One, Two] })).stop
    const runs = [yield* One.trigger(), yield* Two.trigger(), yield* Two.trigger()]
    yield* startExecutor({ tasks: [One, Two], concurrency: 1 }, deaf)
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["COMPLETED", "COMPLETED", "COMPLETED"])
  })

  test("lets no run of its own overtake another's on a queue with a limit", function*() {
    const { seen, note } = witness()
    const Work = Task.make({ id: "work", queue: { concurrencyLimit: 1 }, run: (name: string) => note(name) })
    const executor = yield* startExecutor({ tasks: [Work] }, deaf)
    yield* TestClock.adjust(1)
    yield* Work.trigger("first")
    yield* TestClock.adjust(1)
    yield* outputOf(yield* executor.use(Work.trigger("second")))
    expect(seen).toEqual(["first", "second"])
  })
})

onEveryStorage("a wrapper that stores records in a form of its own", (test) => {
  test("still works, though no copy ever matches", function*() {
    const stamp = <Row>(rows: ReadonlyArray<Row>) => rows.map((row) => ({ ...row, tenant: "a" }))
    const stamping = changing((storage) => ({
      transaction: (body) =>
        storage.transaction((transaction) =>
          body({
            ...transaction,
            write: ({ records, ...rest }) =>
              transaction.write({
                ...rest,
                records: { ...records, inserted: stamp(records.inserted), put: stamp(records.put) }
              })
          })
        )
    }))
    const numbers = [...Array(20).keys()]
    const Count = Task.make({
      id: "count",
      run: () => Effect.forEach(numbers, (n) => Step.run("n", Effect.succeed(n)))
    })
    yield* startExecutor({ tasks: [Count] }, stamping)
    expect(yield* outputOf(yield* Count.trigger())).toEqual(numbers)
  })
})
