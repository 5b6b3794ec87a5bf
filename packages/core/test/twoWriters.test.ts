/** A busy executor has two transactions under way. Here any two writes are enough for that. */
import { expect } from "@effect/vitest"
import { Effect, Fiber, TestClock } from "effect"
import { Step, type Storage, StorageError, Task } from "perdure"
import { changing, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { outputOf, presentTime, witness } from "../../../test/support/workflows.ts"

/**
 * Fails the transactions for which `fault` gives a reason, and is slow to begin the next. From 1000 to 1500 ms, each
 * takes a millisecond to answer.
 */
const overlapping = (fault: (changes: Storage.Changes) => StorageError["reason"] | false) =>
  changing((storage) => {
    let pause = 0
    const faulty = (transaction: Storage.Transaction): Storage.Transaction => ({
      ...transaction,
      write: (changes) => {
        const reason = fault(changes)
        if (!reason) return transaction.write(changes)
        pause = 10
        return new StorageError({ reason, message: "Not now." })
      }
    })
    const answer = Effect.whenEffect(Effect.sleep(1), Effect.map(presentTime, (now) => now >= 1000 && now < 1500))
    return {
      overlapFrom: 1,
      transaction: (body) =>
        Effect.gen(function*() {
          const millis = pause
          pause = 0
          if (millis > 0) yield* Effect.sleep(millis)
          return yield* Effect.ensuring(storage.transaction((transaction) => body(faulty(transaction))), answer)
        })
    }
  })

onEveryStorage("two writers", (test) => {
  test("give up the lease only after the runs' last writes", function*() {
    const { seen, note } = witness()
    const Pay = Task.make({
      id: "pay",
      run: (name: string) => Step.run("charge", Effect.delay(note(name), 1000))
    })
    const runs = [yield* Pay.trigger("a"), yield* Pay.trigger("b")]
    let isAway = true
    const executor = yield* startExecutor(
      { tasks: [Pay], shutdownGrace: 0, cancelTimeout: 100 },
      overlapping(({ entries }) => isAway && entries.some((entry) => entry.runId === runs[1]!.id) && "unavailable")
    )
    yield* TestClock.adjust(1000)
    const stopping = yield* Effect.fork(executor.stop)
    yield* TestClock.adjust(500)
    isAway = false
    yield* TestClock.adjust(5000)
    yield* Fiber.join(stopping)

    yield* startExecutor({ tasks: [Pay] })
    yield* TestClock.adjust(5000)
    yield* Effect.forEach(runs, (run) => outputOf(run))
    expect(seen).toEqual(["a", "b"])
  })

  test("fill a slot that is freed by a write which was refused at first", function*() {
    const Work = Task.make({ id: "work", queue: { concurrencyLimit: 2 }, run: () => Effect.sleep(1000) })
    const runs = yield* Effect.replicateEffect(Work.trigger(), 4)
    let refusals = 0
    const ends = ({ id, status }: Storage.RunRow) => id === runs[1]!.id && status === "COMPLETED"
    yield* startExecutor(
      { tasks: [Work] },
      overlapping(({ runs }) => runs.updated.some(ends) && refusals++ === 0 && "rejected")
    )
    yield* TestClock.adjust(1500)
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["COMPLETED", "COMPLETED", "EXECUTING", "EXECUTING"])
  })

  const queues = [
    ["share the ends of two runs", {}, 2],
    ["leave it all to one while a limit applies", { concurrencyLimit: 2 }, 1]
  ] as const
  for (const [name, queue, commits] of queues) {
    test(name, function*() {
      const Work = Task.make({ id: "work", queue, run: () => Effect.sleep(1000) })
      yield* Effect.replicateEffect(Work.trigger(), 4)
      let endings = 0
      const count = ({ runs }: Storage.Changes) => {
        if (runs.updated.some(({ status }) => status === "COMPLETED")) endings++
        return false as const
      }
      yield* startExecutor({ tasks: [Work], concurrency: 2 }, overlapping(count))
      yield* TestClock.adjust(1500)
      expect(endings).toBe(commits)
    })
  }
})
