import { expect } from "@effect/vitest"
import { Clock, Effect, TestClock } from "effect"
import { Batch, Runs, Task, TaskQueue, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import {
  DAY,
  HOUR,
  items,
  MINUTE,
  Probe,
  range,
  runsOf,
  SECOND,
  startCountingExecutor,
  startExecutors,
  summary,
  triggerForms
} from "../../../test/support/flow.ts"

const one = { concurrencyLimit: 1 }

onEveryStorage("each form of trigger", (test) => {
  for (const [form, trigger] of Object.entries(triggerForms)) {
    test(`${form} takes a delay, a ttl, a priority and a machine`, function*() {
      const probe = new Probe()
      const Work = probe.task({ id: "work", queue: one, takes: "10 seconds" })
      yield* startExecutors(2, { tasks: [Work], machines: [] })
      yield* trigger(Work, "first", {})
      yield* TestExecutor.settle
      yield* trigger(Work, "plain", {})
      yield* trigger(Work, "urgent", { priority: "1s" })
      yield* trigger(Work, "duration", { delay: "1h30m" })
      yield* trigger(Work, "date", { delay: new Date(HOUR) })
      const stale = yield* trigger(Work, "stale", { ttl: "15s" })
      const heavy = yield* trigger(Work, "heavy", { machine: "large-2x" })
      yield* TestClock.adjust("2 hours")
      yield* startExecutor({ tasks: [Work], machines: ["large-2x"] })
      yield* TestClock.adjust("10 seconds")
      expect(probe.order).toEqual(["first", "urgent", "plain", "date", "duration", "heavy"])
      expect(probe.times).toEqual([0, 10 * SECOND, 20 * SECOND, HOUR, 90 * MINUTE, 2 * HOUR])
      expect([summary(yield* stale), summary(yield* heavy)]).toEqual(["RunExpired", "heavy"])
    })
  }

  test("a run's triggers take the same options, and a replay does not apply them again", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work" })
    const Parent = Task.make({
      id: "parent",
      run: () =>
        Effect.gen(function*() {
          yield* Work.trigger("single", { delay: "1m" })
          yield* Work.batchTrigger([{ payload: "batch", options: { delay: "2m" } }])
          yield* Work.triggerAndWait("waited", { delay: "3m" })
          const exits = yield* Batch.triggerAndWait([
            Work.item("stale", { machine: "gpu", ttl: "1m" }),
            Work.item("ok")
          ])
          return exits.map(summary)
        })
    })
    yield* startExecutor({ tasks: [Parent, Work], machines: [] })
    const run = yield* Parent.trigger()
    yield* TestClock.adjust("1 hour")
    expect(yield* Runs.result(run)).toEqual(["RunExpired", "ok"])
    expect(probe.times).toEqual([MINUTE, 2 * MINUTE, 3 * MINUTE, 3 * MINUTE + SECOND])
  })

  const malformed: ReadonlyArray<readonly [string, object]> = [
    ["delay", { delay: -1 }],
    ["delay", { delay: "soon" }],
    ["delay", { delay: "2030-01-01" }],
    ["delay", { delay: Infinity }],
    ["delay", { delay: new Date(NaN) }],
    ["ttl", { ttl: 0 }],
    ["ttl", { ttl: { fortnights: 1 } }],
    ["priority", { priority: -5 }],
    ["priority", { priority: "high" }],
    ["queue", { queue: "" }],
    ["queue", { queue: null }],
    ["concurrencyLimit", { queue: { name: "q", concurrencyLimit: 0 } }],
    ["concurrencyKey", { concurrencyKey: "" }],
    ["concurrencyKey", { concurrencyKey: 42 }],
    ["concurrencyKey", { concurrencyKey: "x".repeat(257) }],
    ["machine", { machine: "" }],
    ["debounce", { debounce: null }],
    ["debounce.key", { debounce: { delay: "1s" } }],
    ["debounce.delay", { debounce: { key: "k" } }],
    ["debounce.delay", { debounce: { key: "k", delay: 0 } }],
    ["debounce.mode", { debounce: { key: "k", delay: "1s", mode: "last" } }],
    ["debounce.maxDelay", { debounce: { key: "k", delay: "1s", maxDelay: -1 } }],
    ["delay", { debounce: { key: "k", delay: "1s" }, delay: "1s" }]
  ]
  for (const [form, trigger] of Object.entries({
    trigger: (task: Task.Any, options: object) => task.trigger("", options),
    triggerAndWait: (task: Task.Any, options: object) => task.triggerAndWait("", options),
    batchTrigger: (task: Task.Any, options: object) => task.batchTrigger([{ payload: "" }, { payload: "", options }])
  })) {
    test(`${form} refuses a malformed option by its name, and makes no run`, function*() {
      const Work = new Probe().task({ id: "work" })
      const refused = yield* Effect.forEach(
        malformed,
        ([, options]) =>
          Effect.as<unknown, unknown, unknown, unknown>(trigger(Work, options), "accepted").pipe(
            Effect.catchAll((error) => Effect.succeed((error as { option?: string }).option)),
            Effect.catchAllDefect((defect) => Effect.succeed(`defect: ${String(defect)}`))
          )
      )
      expect(refused).toEqual(malformed.map(([option]) => option))
      expect(yield* runsOf()).toEqual([])
    })
  }
})

onEveryStorage("delay", (test) => {
  test("a delayed run shows when it is due, and a date that has passed means now", function*() {
    const Work = new Probe().task({ id: "work" })
    yield* startExecutor({ tasks: [Work] })
    yield* TestClock.adjust("1 day")
    expect(yield* Runs.retrieve(yield* Work.trigger("", { delay: { hours: 1 } })))
      .toMatchObject({ status: "DELAYED", delayedUntil: new Date(DAY + HOUR) })
    expect(yield* statusOf(yield* Work.trigger("", { delay: new Date(0) }))).toBe("EXECUTING")
    expect(yield* statusOf(yield* Work.trigger("", { delay: 0 }))).toBe("EXECUTING")
  })

  test("a delayed run joins the queue as of when it is due, and an old date jumps no queue", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work", queue: one })
    yield* Work.trigger("delayed", { delay: "1m" })
    yield* TestClock.adjust("30 seconds")
    yield* Work.trigger("before")
    yield* Work.trigger("old date", { delay: new Date(0) })
    yield* TestClock.adjust("1 minute")
    yield* Work.trigger("after")
    yield* TaskQueue.setGlobalLimit({ concurrencyLimit: 1 })
    yield* startExecutor({ tasks: [Work] })
    yield* TestClock.adjust("1 minute")
    expect(probe.order).toEqual(["before", "old date", "delayed", "after"])
  })

  test("reschedule moves a run earlier, later or to now", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work" })
    yield* startExecutors(2, { tasks: [Work] })
    const { runs } = yield* Work.batchTrigger(items(3, "", { delay: "1 hour" }))
    yield* TestClock.adjust("1 minute")
    yield* Runs.reschedule(runs[0]!, 0)
    yield* Runs.reschedule(runs[1]!, "1 minute")
    yield* Runs.reschedule(runs[2]!.id, new Date(DAY))
    yield* TestClock.adjust("2 days")
    expect(probe.times).toEqual([MINUTE, 2 * MINUTE, DAY])
  })

  test("reschedule is refused unless the run is DELAYED", function*() {
    const Work = Task.make({
      id: "work",
      queue: one,
      run: (how: string) => how === "end" ? Effect.void : how === "park" ? Wait.for("1 day") : Effect.never
    })
    yield* startExecutor({ tasks: [Work] })
    const { runs } = yield* Work.batchTrigger(["end", "park", "stay", "stay"].map((payload) => ({ payload })))
    const delayed = yield* Work.trigger("end", { delay: "1h" })
    yield* TestExecutor.settle
    expect(yield* Effect.forEach(runs, (run) => Effect.flip(Runs.reschedule(run, "1m")))).toMatchObject(
      ["COMPLETED", "WAITING", "EXECUTING", "QUEUED"].map((status) => ({ _tag: "InvalidRunStatus", status }))
    )
    expect(yield* Effect.flip(Runs.reschedule("run_none", "1m"))).toMatchObject({ _tag: "NotFound" })
    expect(yield* Effect.flip(Runs.reschedule(delayed, "later"))).toMatchObject({ _tag: "InvalidOption" })
  })
})

onEveryStorage("ttl", (test) => {
  test("it counts from when the run is due, after a delay or a reschedule", function*() {
    const Work = new Probe().task({ id: "work", ttl: "10m" })
    yield* startExecutor({ tasks: [Work] })
    yield* TaskQueue.pause("work")
    const runs = [
      yield* Work.trigger("the task's"),
      yield* Work.trigger("its own", { ttl: "1m", priority: "1h" }),
      yield* Work.trigger("delayed", { delay: "1h" }),
      yield* Work.trigger("moved", { delay: "1h" })
    ]
    yield* Runs.reschedule(runs[3]!, "2h")
    expect(yield* Runs.retrieve(runs[0]!)).toMatchObject({ expiresAt: new Date(10 * MINUTE) })
    yield* TestClock.adjust("1 day")
    expect(yield* Effect.forEach(runs, (run) => Runs.retrieve(run))).toMatchObject(
      [10, 1, 70, 130].map((minutes) => ({ status: "EXPIRED", finishedAt: new Date(minutes * MINUTE), attempts: [] }))
    )
  })

  test("it never applies once the run has started, through a wait, a retry and a crash", function*() {
    const Work = Task.make({
      id: "work",
      ttl: "1m",
      retry: { maxAttempts: 2, minDelay: "1h" },
      run: (_, { attempt }) =>
        attempt === 1 ? Effect.zipRight(Wait.for("1h"), Effect.fail("again")) : Effect.sleep("1 hour")
    })
    const first = yield* startExecutor({ tasks: [Work], lease: "10 minutes" })
    const run = yield* Work.trigger()
    for (const _ of range(2)) {
      yield* TestExecutor.settle
      yield* TaskQueue.pause("work")
      yield* TestClock.adjust("2 hours")
      expect(yield* Runs.retrieve(run)).toMatchObject({ isQueued: true, expiresAt: undefined })
      yield* TaskQueue.resume("work")
    }
    yield* TestExecutor.settle
    yield* first.kill
    yield* TestClock.adjust("1 hour")
    yield* startExecutor({ tasks: [Work] })
    yield* TestClock.adjust("2 hours")
    expect(yield* statusOf(run)).toBe("COMPLETED")
  })

  test("runs whose time passed with no executor expire unrun, and those behind them start", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work", queue: one })
    const ByRef = probe.task({ id: "by-ref", ttl: "1m" })
    yield* Work.batchTrigger([...items(5, "", { ttl: "1m" }), ...items(2, "", { ttl: "1m", delay: "1m" })])
    yield* Task.ref("by-ref").trigger("stale")
    yield* Work.trigger("fresh")
    yield* TestClock.adjust("1 hour")
    yield* startExecutor({ tasks: [Work, ByRef] })
    expect(yield* runsOf({ status: "EXPIRED" })).toHaveLength(8)
    expect(probe.order).toEqual(["fresh"])
  })
})

onEveryStorage("priority", (test) => {
  test("ten seconds puts a run before those triggered up to ten seconds earlier", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work", queue: one })
    yield* Work.trigger("11 s earlier")
    yield* TestClock.adjust("2 seconds")
    yield* Work.trigger("9 s earlier")
    yield* TestClock.adjust("9 seconds")
    yield* Work.trigger("urgent", { priority: "10 seconds" })
    yield* startExecutors(2, { tasks: [Work] })
    yield* TestClock.adjust("1 minute")
    expect(probe.order).toEqual(["11 s earlier", "urgent", "9 s earlier"])
  })

  test("a steady flood of urgent runs does not starve a plain one", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work", queue: one })
    yield* startExecutor({ tasks: [Work] })
    yield* Work.batchTrigger([{ payload: "first" }, { payload: "plain" }])
    for (const _ of range(10)) {
      yield* Work.batchTrigger(items(2, "urgent", { priority: "3s" }))
      yield* TestClock.adjust("1 second")
    }
    expect(probe.startOf("plain")).toBe(7 * SECOND)
  })

  test("it does not bring a delayed run forward", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work" })
    yield* startExecutor({ tasks: [Work] })
    yield* Work.trigger("", { delay: "1m", priority: "1 day" })
    yield* TestClock.adjust("1 hour")
    expect(probe.times).toEqual([MINUTE])
  })
})

onEveryStorage("machine", (test) => {
  const Render = Task.make({ id: "render", machine: "large", run: (_, { machine }) => Effect.succeed(machine) })

  test("a run waits, visibly, for an executor that serves its label, and can read it", function*() {
    yield* startExecutor({ tasks: [Render], machines: ["small"] })
    const large = yield* Render.trigger()
    const byRef = yield* Task.ref("render").trigger()
    expect(yield* Render.triggerAndWait(undefined, { machine: "small" })).toBe("small")
    expect([yield* statusOf(large), yield* statusOf(byRef)]).toEqual(["PENDING_VERSION", "PENDING_VERSION"])
    yield* startExecutor({ tasks: [Render], machines: ["large", "gpu"] })
    expect([yield* Runs.result(large), yield* Runs.result(byRef)]).toEqual(["large", "large"])
  })

  test("an executor that names no labels serves them all", function*() {
    yield* startExecutor({ tasks: [Render] })
    expect(yield* Render.triggerAndWait(undefined, { machine: "anything" })).toBe("anything")
  })

  for (const options of [{}, { queue: TaskQueue.make({ name: "side" }) }]) {
    test(`a run triggered by id before any executor takes its task's label: ${JSON.stringify(options)}`, function*() {
      const run = yield* Task.ref("render").trigger(undefined, options)
      yield* startExecutor({ tasks: [Render], machines: ["small"] })
      expect(yield* statusOf(run)).toBe("PENDING_VERSION")
      yield* startExecutor({ tasks: [Render], machines: ["large"] })
      expect(yield* Runs.result(run)).toBe("large")
    })
  }
})

onEveryStorage("forty days", (test) => {
  const long = "40 days"
  const ended = {
    "a wait": ["COMPLETED", Wait.for(long), {}],
    "a delay": ["COMPLETED", Effect.void, { delay: long }],
    "a debounce": ["COMPLETED", Effect.void, { debounce: { key: "k", delay: long } }],
    "a ttl": ["EXPIRED", Effect.void, { ttl: long, machine: "absent" }],
    "a token's timeout": ["FAILED", Effect.flatMap(Token.create({ timeout: long }), Wait.forToken), {}],
    "maxDuration": ["TIMED_OUT", Effect.never, { maxDuration: long }]
  } as const
  for (const [name, [status, body, options]] of Object.entries(ended)) {
    test(`${name} fires on time, and the executor sleeps until then`, function*() {
      const Work = Task.make({ id: "work", run: () => body as Effect.Effect<unknown, unknown> })
      const counter = yield* startCountingExecutor({ tasks: [Work], machines: [] })
      const run = yield* Work.trigger(undefined, options)
      yield* TestClock.adjust(40 * DAY - 1)
      expect(yield* Runs.retrieve(run)).toMatchObject({ isCompleted: false })
      expect(counter.transactions).toBeLessThan(20)
      yield* TestClock.adjust(1)
      expect(yield* Runs.retrieve(run)).toMatchObject({ status, finishedAt: new Date(yield* Clock.currentTimeMillis) })
    })
  }
})
