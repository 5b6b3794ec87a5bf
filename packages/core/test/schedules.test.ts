import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Schema, TestClock } from "effect"
import { Runs, Schedules, Task, TaskQueue, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import {
  advanceTo,
  DAY,
  HOUR,
  MINUTE,
  Probe,
  range,
  runsOf,
  startCountingExecutor,
  startExecutors
} from "../../../test/support/flow.ts"

const hourly = "0 * * * *"

const reporting = (schedule?: Task.TaskSchedule<unknown>) =>
  Task.make({ id: "report", schedule, run: (_, context) => Effect.succeed(context.schedule) })

const Report = reporting()

/** The ticks that have made runs, in order. */
const ticksOf = (id?: string) =>
  Effect.map(
    runsOf(),
    (runs) =>
      runs.flatMap(({ schedule }) =>
        schedule && (id ?? schedule.id) === schedule.id ? [schedule.scheduledAt.getTime()] : []
      )
  )

const hours = (...list: ReadonlyArray<number>) => list.map((hour) => hour * HOUR)

onEveryStorage("a task's schedule", (test) => {
  for (const executors of [1, 3]) {
    test(`each tick makes one run, which is told its time and the last (executors: ${executors})`, function*() {
      yield* startExecutors(executors, { tasks: [reporting(hourly)] })
      yield* TestClock.adjust("3 hours")
      expect(yield* runsOf()).toMatchObject([1, 2, 3].map((hour) => ({
        startedAt: new Date(hour * HOUR),
        output: {
          id: "report",
          scheduledAt: new Date(hour * HOUR),
          previousAt: hour === 1 ? undefined : new Date((hour - 1) * HOUR)
        }
      })))
    })
  }

  const caughtUp = { none: [], latest: [11], all: range(10).map((index) => index + 2) }
  for (const [catchUp, expected] of Object.entries(caughtUp) as Array<[keyof typeof caughtUp, Array<number>]>) {
    test(`one of two executors covers a tick, and ten that both miss follow catchUp: ${catchUp}`, function*() {
      const tasks = [reporting({ cron: hourly, catchUp })]
      const [first, second] = yield* startExecutors(2, { tasks })
      yield* TestClock.adjust(HOUR - 1)
      yield* first!.kill
      yield* TestClock.adjust("1 minute")
      yield* second!.stop
      yield* TestClock.adjust("630 minutes")
      yield* Effect.all([startExecutor({ tasks }), startExecutor({ tasks })], { concurrency: 2 })
      yield* TestClock.adjust("1 hour")
      expect(yield* ticksOf()).toEqual(hours(1, ...expected, 12))
    })
  }

  test("catching up on all of a long downtime misses no tick, and on the latest makes one run", function*() {
    yield* Schedules.upsert(Report, { id: "all", cron: hourly, catchUp: "all" })
    yield* Schedules.upsert(Report, { id: "latest", cron: "* * * * * *" })
    yield* TestClock.adjust("250 hours")
    yield* startExecutors(2, { tasks: [Report] })
    expect(yield* ticksOf("all")).toEqual(hours(...range(250).map((index) => index + 1)))
    expect(yield* ticksOf("latest")).toEqual(hours(250))
  })

  const overlaps = {
    allow: ["COMPLETED", "COMPLETED", "WAITING", "WAITING"],
    skip: ["COMPLETED", "COMPLETED"],
    replace: ["CANCELED", "CANCELED", "CANCELED", "WAITING"]
  }
  for (const [overlap, statuses] of Object.entries(overlaps) as Array<[keyof typeof overlaps, Array<string>]>) {
    test(`a tick while the last run is unfinished follows overlap: ${overlap}`, function*() {
      const Slow = Task.make({ id: "slow", schedule: { cron: hourly, overlap }, run: () => Wait.for("90 minutes") })
      yield* startExecutors(2, { tasks: [Slow] })
      yield* TestClock.adjust(overlap === "skip" ? "270 minutes" : "4 hours")
      expect((yield* runsOf()).map(({ status }) => status)).toEqual(statuses)
      expect(yield* ticksOf()).toEqual(overlap === "skip" ? hours(1, 3) : hours(1, 2, 3, 4))
    })
  }

  test("a deploy changes it or takes it away, and keeps a pause", function*() {
    const deploy = function*(schedule: string | undefined) {
      const executor = yield* startExecutor({ tasks: [reporting(schedule)] })
      yield* TestClock.adjust("2 hours")
      yield* executor.stop
    }
    yield* deploy(hourly)
    yield* deploy("30 * * * *")
    yield* Schedules.pause("report")
    yield* deploy(hourly)
    expect(yield* Schedules.list).toMatchObject([{ id: "report", isDeclared: true, isPaused: true, cron: hourly }])
    yield* Schedules.resume("report")
    yield* deploy(undefined)
    expect(yield* Schedules.list).toEqual([])
    expect(yield* ticksOf()).toEqual(hours(1, 2, 2.5, 3.5))
  })

  test("its runs obey the task's queue, ttl and machine", function*() {
    const Slow = Task.make({
      id: "slow",
      schedule: hourly,
      queue: TaskQueue.make({ name: "one", concurrencyLimit: 1 }),
      ttl: "10m",
      machine: "large",
      run: () => Effect.never
    })
    yield* startExecutor({ tasks: [Slow], concurrency: 1 })
    yield* TestClock.adjust("135 minutes")
    expect(yield* runsOf()).toMatchObject(
      ["EXECUTING", "EXPIRED"].map((status) => ({ status, queue: "one", machine: "large" }))
    )
  })

  test("an executor sleeps until a tick that is months away", function*() {
    const counter = yield* startCountingExecutor({ tasks: [reporting("0 0 1 6 *")] })
    yield* TestClock.adjust("200 days")
    expect(yield* ticksOf()).toEqual([151 * DAY])
    expect(counter.transactions).toBeLessThan(20)
  })
})

onEveryStorage("schedules made at run time", (test) => {
  const Digest = Task.make({ id: "digest", payload: Schema.Struct({ to: Schema.String }), run: () => Effect.void })

  test("each customer has one, in their own zone, with their own payload and options", function*() {
    yield* startExecutors(2, { tasks: [Digest] })
    for (const [to, timeZone] of [["tokyo", "Asia/Tokyo"], ["delhi", "Asia/Kolkata"]] as const) {
      const options = { concurrencyKey: to, tags: [to] }
      yield* Schedules.upsert(Digest, { id: to, cron: "0 12 * * *", timeZone, payload: { to }, options })
    }
    yield* TestClock.adjust("1 day")
    const runs = yield* runsOf()
    expect(runs).toMatchObject([
      { payload: { to: "tokyo" }, concurrencyKey: "tokyo", tags: ["tokyo"], startedAt: new Date(3 * HOUR) },
      { payload: { to: "delhi" }, concurrencyKey: "delhi", tags: ["delhi"], startedAt: new Date(6.5 * HOUR) }
    ])
    expect(yield* Schedules.list).toMatchObject([
      { id: "delhi" },
      {
        id: "tokyo",
        taskId: "digest",
        payload: { to: "tokyo" },
        isDeclared: false,
        lastAt: new Date(3 * HOUR),
        lastRunId: runs[0]!.id,
        nextAt: new Date(DAY + 3 * HOUR)
      }
    ])
  })

  test("what is read of one can be given back, and its runs keep their options", function*() {
    const Failing = Task.make({ id: "failing", run: () => Effect.fail("no") })
    const queue = TaskQueue.make({ name: "reports" })
    yield* startExecutors(1, { tasks: [Failing], queues: [queue] })
    const retry = Schedule.fromDelays("1 minute", "5 minutes")
    const options = { queue, concurrencyKey: "a\tb", tags: ["t"], ttl: "1h", maxDuration: Infinity, retry }
    const read = yield* Schedules.upsert(Failing, { id: "s", cron: "@daily", options })
    expect(read.options).toMatchObject({ queue: "reports", concurrencyKey: "a\tb", ttl: HOUR, maxDuration: Infinity })
    yield* Schedules.upsert(Failing, { ...read, cron: hourly })
    yield* TestClock.adjust("90 minutes")
    expect(yield* runsOf()).toMatchObject([{
      queue: "reports",
      concurrencyKey: "a\tb",
      tags: ["t"],
      attempts: [0, 1, 6].map((minutes) => ({ startedAt: new Date(HOUR + minutes * MINUTE) }))
    }])
  })

  test("one can be updated, paused, resumed and removed", function*() {
    yield* startExecutors(2, { tasks: [Report] })
    yield* Schedules.upsert(Report, { id: "s", cron: "@daily", payload: "old", catchUp: "all" })
    yield* TestExecutor.settle
    yield* Schedules.upsert(Report, { id: "s", cron: hourly, payload: "new", catchUp: "all" })
    yield* TestClock.adjust("1 hour")
    yield* Schedules.pause("s")
    expect(yield* Schedules.retrieve("s")).toMatchObject({ isPaused: true, nextAt: undefined })
    yield* TestClock.adjust("150 minutes")
    yield* Schedules.resume("s")
    yield* TestClock.adjust("1 hour")
    yield* Schedules.remove("s")
    yield* TestClock.adjust("2 days")
    expect(yield* runsOf()).toMatchObject([{ payload: "new" }, { output: { previousAt: new Date(HOUR) } }])
    expect(yield* ticksOf()).toEqual(hours(1, 4))
    for (const operation of [Schedules.retrieve, Schedules.pause, Schedules.resume, Schedules.remove]) {
      expect(yield* Effect.flip<unknown, unknown, unknown>(operation("s"))).toMatchObject({ _tag: "NotFound" })
    }
  })

  test("updates that race each keep the other's change, and bring back none that is removed", function*() {
    const made = yield* Schedules.upsert(Digest, { id: "s", cron: hourly, payload: { to: "a" }, options: { ttl: 5 } })
    const changes = [
      { overlap: "skip" },
      { payload: { to: "b" } },
      { cron: "@daily" },
      { timeZone: "Asia/Tokyo" }
    ] as const
    yield* Effect.forEach(changes, (change) => Schedules.update(Digest, { id: "s", ...change }), { concurrency: 4 })
    expect(yield* Schedules.list).toEqual([Object.assign({ ...made, nextAt: new Date(15 * HOUR) }, ...changes)])
    expect(yield* Schedules.update(Digest, { id: "s", options: { tags: ["t"] } }))
      .toMatchObject({ payload: { to: "b" }, options: { tags: ["t"], ttl: undefined } })
    expect(yield* Effect.flip(Schedules.update(Report, { id: "s" }))).toMatchObject({ option: "task" })
    yield* Schedules.remove("s")
    expect(yield* Effect.flip(Schedules.update(Digest, { id: "s", cron: hourly }))).toMatchObject({ _tag: "NotFound" })
  })

  test("giving the same one again at every start loses no tick and doubles none", function*() {
    const upsert = Schedules.upsert(Report, { id: "s", cron: hourly })
    yield* upsert
    yield* TestClock.adjust("61 minutes")
    yield* upsert
    yield* startExecutor({ tasks: [Report] })
    yield* TestClock.adjust("59 minutes")
    yield* upsert
    expect(yield* ticksOf()).toEqual(hours(1, 2))
  })

  test("six hundred that tick at once each make one run, within their queue's limit", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work", queue: { concurrencyLimit: 150 } })
    yield* startExecutors(2, { tasks: [Work] })
    yield* Effect.forEach(range(600), (n) => Schedules.upsert(Work, { id: `s${n}`, cron: hourly, payload: `${n}` }), {
      concurrency: "unbounded"
    })
    yield* TestClock.adjust(HOUR + MINUTE)
    expect([probe.starts.length, new Set(probe.order).size, probe.peak.work]).toEqual([600, 600, 150])
  })

  test("one made by a task's id, before any executor, takes the task's queue", function*() {
    const Work = new Probe().task({ id: "work", queue: TaskQueue.make({ name: "side" }) })
    yield* Schedules.upsert(Task.ref<typeof Work>("work"), { id: "s", cron: hourly, payload: "p" })
    yield* startExecutor({ tasks: [Work] })
    yield* TestClock.adjust(HOUR + MINUTE)
    expect(yield* runsOf()).toMatchObject([{ queue: "side", output: "p" }])
  })

  test("a run can make one", function*() {
    const SignUp = Task.make({
      id: "sign-up",
      run: () => Effect.zipRight(Schedules.upsert(Report, { id: "s", cron: hourly }), Wait.for("90 minutes"))
    })
    yield* startExecutor({ tasks: [SignUp, Report] })
    const run = yield* SignUp.trigger()
    yield* TestClock.adjust("2 hours")
    yield* Runs.result(run)
    expect(yield* ticksOf()).toEqual(hours(1, 2))
  })

  test("bad settings are refused when they are given, and leave the schedule as it was", function*() {
    const good = { id: "s", cron: hourly, payload: { to: "a" } }
    const before = yield* Schedules.upsert(Digest, good)
    const refusals = yield* Effect.forEach(
      [
        { cron: "every day" },
        { timeZone: "Mars/Olympus" },
        { id: "" },
        { payload: { to: 1 } },
        { options: { ttl: -1 } },
        { options: { queue: "nowhere" } },
        { options: { delay: "1h" } },
        { options: { idempotencyKey: "k" } }
      ],
      (bad) =>
        Effect.match(Schedules.upsert(Digest, { ...good, ...bad } as never), {
          onSuccess: () => "accepted",
          onFailure: (error) => "option" in error ? error.option : error._tag
        })
    )
    expect(refusals).toEqual(["cron", "timeZone", "id", "InvalidPayload", "ttl", "NotFound", "delay", "idempotencyKey"])
    expect(yield* Schedules.list).toEqual([before])
  })
})

onEveryStorage("New York's clock changes", (test) => {
  const timeZone = "America/New_York"
  const changes = {
    spring: {
      from: "2026-03-07T05:00Z",
      change: "2026-03-08T07:00Z",
      early: ["03-07T06:30", "03-08T06:30", "03-09T05:30"],
      late: ["03-07T07:30", "03-08T07:30", "03-09T06:30"]
    },
    autumn: {
      from: "2026-10-31T04:00Z",
      change: "2026-11-01T06:00Z",
      early: ["10-31T05:30", "11-01T05:30", "11-02T06:30"],
      late: ["10-31T06:30", "11-01T07:30", "11-02T07:30"]
    }
  }
  const written = (id: string) =>
    Effect.map(ticksOf(id), (all) => all.map((at) => new Date(at).toISOString().slice(5, 16)))

  for (const [season, { from, change, early, late }] of Object.entries(changes)) {
    test(`in ${season}, daily schedules fire once a day and a frequent one has no gap`, function*() {
      yield* advanceTo(from)
      yield* startExecutors(2, { tasks: [Report] })
      yield* Schedules.upsert(Report, { id: "early", cron: "30 1 * * *", timeZone })
      yield* Schedules.upsert(Report, { id: "late", cron: "30 2 * * *", timeZone })
      const start = Date.parse(change) - 3 * HOUR
      yield* advanceTo(new Date(start).toISOString())
      yield* Schedules.upsert(Report, { id: "often", cron: "*/15 * * * *", timeZone })
      yield* TestClock.adjust("6 hours")
      yield* Schedules.remove("often")
      yield* TestClock.adjust("30 hours")
      expect([yield* written("early"), yield* written("late")]).toEqual([early, late])
      expect(yield* ticksOf("often")).toEqual(range(24).map((index) => start + (index + 1) * 15 * MINUTE))
    })
  }

  test("a daily tick is not repeated by a restart, or a resume, in the repeated hour", function*() {
    yield* advanceTo("2026-11-01T05:00Z")
    const first = yield* startExecutor({ tasks: [Report] })
    for (const id of ["restarted", "resumed"]) yield* Schedules.upsert(Report, { id, cron: "30 1 * * *", timeZone })
    yield* advanceTo("2026-11-01T05:45Z")
    yield* first.stop
    yield* Schedules.pause("resumed")
    yield* advanceTo("2026-11-01T06:10Z")
    yield* Schedules.resume("resumed")
    yield* startExecutor({ tasks: [Report] })
    yield* TestClock.adjust("6 hours")
    expect([yield* written("restarted"), yield* written("resumed")]).toEqual([["11-01T05:30"], ["11-01T05:30"]])
  })

  test("a daily tick in the hour that spring skips is kept by a schedule made just before it", function*() {
    yield* advanceTo("2026-03-08T06:59Z")
    expect(yield* Schedules.upsert(Report, { id: "s", cron: "30 2 * * *", timeZone }))
      .toMatchObject({ nextAt: new Date("2026-03-08T07:30Z") })
  })
})

describe("declaring a schedule", () => {
  it.each([
    ["cron", ""],
    ["cron", "* * *"],
    ["cron", "61 * * * *"],
    ["cron", "*/0 * * * *"],
    ["cron", "0 0 30 2 *"],
    ["cron", "0 0 31 2,4 *"],
    ["cron", "* * * * * * *"],
    ["cron", "@reboot"],
    ["timeZone", { cron: hourly, timeZone: "New York" }],
    ["timeZone", { cron: hourly, timeZone: "" }],
    ["catchUp", { cron: hourly, catchUp: true }],
    ["overlap", { cron: hourly, overlap: "queue" }]
  ])("refuses a bad %s: %j", (option, schedule) => {
    expect(() => reporting(schedule as never)).toThrow(expect.objectContaining({ _tag: "InvalidOption", option }))
  })
})
