/** On a storage that overlaps its commits, an executor whose runs are short claims more than it has slots for. */
import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Runs, Task, Wait } from "perdure"
import { changing, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { witness } from "../../../test/support/workflows.ts"

const overlapping = changing(() => ({ overlapFrom: 2 }))

/** Two slots. The first two runs end at once, the next two take `millis`, and the last two wait for those. */
const crowd = (millis: number, queue = {}, others: Array<Task.Any> = []) =>
  Effect.gen(function*() {
    const { seen, note } = witness()
    const Work = Task.make({
      id: "work",
      queue,
      maxDuration: millis + 1,
      run: (n: number) => Effect.zipRight(note(`${n}`), n < 2 ? Effect.void : Effect.sleep(millis))
    })
    yield* (yield* startExecutor({ tasks: [Work] })).stop
    const runs = yield* Effect.forEach([0, 1, 2, 3, 4, 5], (n) => Work.trigger(n, { ttl: 500 }))
    const executor = yield* startExecutor({ tasks: [Work, ...others], concurrency: 2 }, overlapping)
    const statuses = Effect.forEach(runs.slice(4), statusOf)
    return { Work, seen, executor, last: runs[5]!, statuses, atFirst: yield* statuses }
  })

onEveryStorage("runs that are claimed ahead", (test) => {
  test("start when a slot is free, and their wait is not active time", function*() {
    const { seen, statuses, atFirst } = yield* crowd(50)
    expect(atFirst).toEqual(["EXECUTING", "EXECUTING"])
    expect(seen).toEqual(["0", "1", "2", "3"])
    yield* TestClock.adjust(100)
    expect(yield* statuses).toEqual(["COMPLETED", "COMPLETED"])
  })

  test("are given back as they were if no slot comes free, and still expire", function*() {
    const { last, seen, statuses } = yield* crowd(1000)
    yield* TestClock.adjust(100)
    expect(yield* statuses).toEqual(["QUEUED", "QUEUED"])
    expect((yield* Runs.retrieve(last)).startedAt).toBeUndefined()
    yield* TestClock.adjust(2000)
    expect(yield* statuses).toEqual(["EXPIRED", "EXPIRED"])
    expect(seen).toHaveLength(4)
  })

  test("go to another executor that has room", function*() {
    const { Work, seen } = yield* crowd(1000)
    yield* startExecutor({ tasks: [Work] })
    yield* TestClock.adjust(101)
    expect(seen).toEqual(["0", "1", "2", "3", "4", "5"])
  })

  test("never start once they are canceled", function*() {
    const { last, seen } = yield* crowd(50)
    yield* Runs.cancel(last)
    yield* TestClock.adjust(200)
    expect(yield* Runs.retrieve(last)).toMatchObject({ status: "CANCELED", isCleaningUp: false })
    expect(seen).toEqual(["0", "1", "2", "3", "4"])
  })

  test("are given back unstarted by a shutdown", function*() {
    const { executor, last, seen } = yield* crowd(50)
    yield* executor.stop
    expect((yield* Runs.retrieve(last)).startedAt).toBeUndefined()
    expect(seen).toHaveLength(4)
  })

  test("are none on a queue with a limit", function*() {
    const { atFirst } = yield* crowd(50, { concurrencyLimit: 10 })
    expect(atFirst).toEqual(["QUEUED", "QUEUED"])
  })

  const limits = {
    "concurrency limit": { concurrencyLimit: 1, holdSlot: true },
    "rate limit": { rateLimit: { limit: 1, period: "1 hour" } }
  }
  for (const [name, queue] of Object.entries(limits)) {
    test(`are not held back by another queue that is at its ${name}, which goes on when it has room`, function*() {
      const Full = Task.make({ id: "full", queue, run: () => Wait.for("1 hour") })
      const first = yield* startExecutor({ tasks: [Full] })
      const [, blocked] = yield* Effect.all([Full.trigger(), Full.trigger()])
      yield* TestClock.adjust(1)
      yield* first.stop
      const { atFirst } = yield* crowd(50, {}, [Full])
      expect(atFirst).toEqual(["EXECUTING", "EXECUTING"])
      expect(yield* statusOf(blocked)).toBe("QUEUED")
      yield* TestClock.adjust("1 hour")
      expect(yield* statusOf(blocked)).toBe("WAITING")
    })
  }
})
