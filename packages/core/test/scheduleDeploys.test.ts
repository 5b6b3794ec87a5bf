import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Schedules, Task } from "perdure"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { HOUR, runsOf } from "../../../test/support/flow.ts"
import { Echo } from "../../../test/support/workflows.ts"

const cron = "0 * * * *"

const sweeping = (schedule?: Task.TaskSchedule<unknown>, ttl?: string) =>
  Task.make({ id: "sweep", schedule, ttl, run: () => Effect.void })

const [Scheduled, Unscheduled] = [sweeping(cron), sweeping()]

const hoursWithRuns = Effect.map(runsOf(), (runs) => runs.map(({ schedule }) => schedule!.scheduledAt.getTime() / HOUR))

onEveryStorage("a schedule that one executor declares and another does not", (test) => {
  test("outlasts a restart of the other", function*() {
    yield* startExecutor({ tasks: [Scheduled] })
    yield* (yield* startExecutor({ tasks: [Unscheduled] })).stop
    yield* TestClock.adjust("3 hours")
    expect(yield* hoursWithRuns).toEqual([1, 2, 3])
  })

  test("outlasts their starting together", function*() {
    const starts = [Scheduled, Unscheduled, Unscheduled].map((task) => startExecutor({ tasks: [task] }))
    yield* Effect.all(starts, { concurrency: "unbounded" })
    yield* TestClock.adjust("2 hours")
    expect(yield* hoursWithRuns).toEqual([1, 2])
  })

  test("ticks while the first is there, and then goes without making another run", function*() {
    const old = yield* startExecutor({ tasks: [Scheduled] })
    yield* startExecutor({ tasks: [Unscheduled] })
    yield* TestClock.adjust("150 minutes")
    yield* old.stop
    yield* TestClock.adjust("3 hours")
    expect([yield* hoursWithRuns, yield* Schedules.list]).toEqual([[1, 2], []])
  })

  test("loses no tick when the first restarts just as one is due", function*() {
    const first = yield* startExecutor({ tasks: [Scheduled] })
    yield* startExecutor({ tasks: [Unscheduled] })
    yield* first.stop
    yield* TestClock.adjust(HOUR + 30_000)
    yield* startExecutor({ tasks: [Scheduled] })
    yield* TestClock.adjust("1 hour")
    expect(yield* hoursWithRuns).toEqual([1, 2])
  })

  test("is left alone if it was made at run time", function*() {
    yield* Schedules.upsert(Unscheduled, { id: "sweep", cron })
    yield* startExecutor({ tasks: [Unscheduled] })
    yield* TestClock.adjust("2 hours")
    expect(yield* hoursWithRuns).toEqual([1, 2])
  })
})

onEveryStorage("a schedule whose task no executor has", (test) => {
  const deleteTask = function*(task: Task.AnyImplemented) {
    yield* (yield* startExecutor({ tasks: [task] })).stop
    yield* startExecutor({ tasks: [Echo] })
    yield* TestClock.adjust("270 minutes")
  }

  const caughtUp = { all: [1, 2, 3, 4, 5], latest: [1, 4, 5], none: [1, 5] }
  for (const [catchUp, expected] of Object.entries(caughtUp) as Array<[keyof typeof caughtUp, Array<number>]>) {
    test(`makes one run, says so, and follows catchUp: ${catchUp} when the task is back`, function*() {
      const task = sweeping({ cron, catchUp })
      yield* deleteTask(task)
      expect(yield* runsOf()).toMatchObject([{ status: "PENDING_VERSION" }])
      expect((yield* Logs).filter(({ message }) => message.includes("Schedules.remove"))).toHaveLength(1)
      yield* startExecutor({ tasks: [task] })
      yield* TestClock.adjust("1 hour")
      expect(yield* hoursWithRuns).toEqual(expected)
    })
  }

  test("makes no more when that run has expired", function*() {
    yield* deleteTask(sweeping(cron, "10m"))
    expect(yield* runsOf()).toMatchObject([{ status: "EXPIRED" }])
  })

  test("does the same if it was made at run time", function*() {
    yield* Schedules.upsert(Unscheduled, { id: "s", cron, catchUp: "all" })
    yield* deleteTask(Unscheduled)
    expect(yield* hoursWithRuns).toEqual([1])
    yield* startExecutor({ tasks: [Unscheduled] })
    yield* TestClock.adjust("1 hour")
    expect(yield* hoursWithRuns).toEqual([1, 2, 3, 4, 5])
  })
})
