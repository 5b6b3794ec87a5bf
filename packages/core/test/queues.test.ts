import { describe, expect, it } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Runs, Task, TaskQueue, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import {
  Gauge,
  items,
  MINUTE,
  Probe,
  queueNamed,
  runsOf,
  SECOND,
  startExecutors,
  summary,
  triggerForms
} from "../../../test/support/flow.ts"

const idle = { delayed: 0, queued: 0, executing: 0, waiting: 0 }

onEveryStorage("concurrency limits", (test) => {
  for (const executors of [1, 3]) {
    test(`a task's own limit is filled and never passed (executors: ${executors})`, function*() {
      const probe = new Probe()
      const Limited = probe.task({ id: "limited", queue: { concurrencyLimit: 2 } })
      const Free = probe.task({ id: "free" })
      yield* startExecutors(executors, { tasks: [Limited, Free] })
      yield* Limited.batchTrigger(items(6, "l"))
      yield* Free.batchTrigger(items(6, "f"))
      yield* TestClock.adjust("3 seconds")
      expect(probe.peak).toMatchObject({ limited: 2, free: 6 })
      expect(yield* runsOf({ status: "COMPLETED" })).toHaveLength(12)
    })

    test(`tasks that share a queue share its limit, in trigger order (executors: ${executors})`, function*() {
      const probe = new Probe()
      const queue = TaskQueue.make({ name: "shared", concurrencyLimit: 1 })
      const [A, B] = [probe.task({ id: "a", queue }), probe.task({ id: "b", queue })]
      yield* startExecutors(executors, { tasks: [A, B] })
      for (const [task, label] of [[B, "1"], [B, "2"], [A, "3"], [B, "4"], [A, "5"]] as const) {
        yield* task.trigger(label)
      }
      yield* TestClock.adjust("5 seconds")
      expect(probe.order).toEqual(["1", "2", "3", "4", "5"])
      expect(probe.peak.shared).toBe(1)
    })

    test(`each key has its own copy of the limit (executors: ${executors})`, function*() {
      const probe = new Probe()
      const Sync = probe.task({ id: "sync", queue: { concurrencyLimit: 2 } })
      yield* startExecutors(executors, { tasks: [Sync] })
      const keys = ["a", "A", "a\t", "a\u0000b", "🙂", "\ud83d", "'; --"]
      yield* Sync.batchTrigger([...keys, undefined].flatMap((concurrencyKey) => items(4, "", { concurrencyKey })))
      yield* TestClock.adjust("2 seconds")
      expect(probe.peak).toEqual({ all: 16, sync: 16, ...Object.fromEntries(keys.map((key) => [`sync/${key}`, 2])) })
      expect(yield* queueNamed("sync")).toMatchObject(idle)
    })

    test(`the global limit gives one queue the base and all twice that (executors: ${executors})`, function*() {
      const probe = new Probe()
      const tasks = ["a", "b", "c"].map((id) => probe.task({ id }))
      yield* startExecutors(executors, { tasks, globalLimit: { concurrencyLimit: 3 } })
      yield* tasks[0]!.batchTrigger(["x", "y"].flatMap((concurrencyKey) => items(4, "a", { concurrencyKey })))
      yield* TestExecutor.settle
      expect(probe.peak.all).toBe(3)
      for (const task of tasks.slice(1)) yield* task.batchTrigger(items(8, task.id))
      yield* TestClock.adjust("10 seconds")
      expect(probe.peak.all).toBe(6)
      expect(Math.max(probe.peak.a!, probe.peak.b!, probe.peak.c!)).toBe(3)
      expect(yield* runsOf({ status: "COMPLETED" })).toHaveLength(24)
    })
  }

  test("the global limit can be set, with a burst factor, and removed at run time", function*() {
    const probe = new Probe()
    const tasks = ["a", "b"].map((id) => probe.task({ id }))
    yield* TaskQueue.setGlobalLimit({ concurrencyLimit: 3, burstFactor: 1.5 })
    yield* startExecutor({ tasks })
    expect(yield* TaskQueue.globalLimit).toEqual({ concurrencyLimit: 3, burstFactor: 1.5 })
    for (const task of tasks) yield* task.batchTrigger(items(5, task.id))
    expect(yield* runsOf({ status: "EXECUTING" })).toHaveLength(4)
    yield* TaskQueue.setGlobalLimit(undefined)
    expect(yield* runsOf({ status: "EXECUTING" })).toHaveLength(10)
    expect(yield* TaskQueue.globalLimit).toBeUndefined()
  })

  test("a slot freed on one executor goes to a task that only another has", function*() {
    const probe = new Probe()
    const queue = TaskQueue.make({ name: "shared", concurrencyLimit: 1 })
    const [A, B] = [probe.task({ id: "a", queue }), probe.task({ id: "b", queue })]
    yield* startExecutor({ tasks: [A] })
    yield* startExecutor({ tasks: [B] })
    yield* A.trigger("a")
    yield* TestExecutor.settle
    yield* B.trigger("b")
    yield* TestClock.adjust("2 seconds")
    expect(probe.times).toEqual([0, SECOND])
  })

  test("a limit set while runs execute counts them, and their slots reach other executors", function*() {
    const probe = new Probe()
    const queue = TaskQueue.make({ name: "shared" })
    const [A, B] = [probe.task({ id: "a", queue }), probe.task({ id: "b", queue })]
    yield* startExecutor({ tasks: [A] })
    yield* startExecutor({ tasks: [B] })
    yield* A.batchTrigger(items(2, "a"))
    yield* TestExecutor.settle
    yield* TaskQueue.overrideLimit(queue, 2)
    yield* B.trigger("b")
    yield* TestClock.adjust("1 minute")
    expect(probe.times).toEqual([0, 0, SECOND])
  })
})

onEveryStorage("choosing a queue", (test) => {
  for (const [form, trigger] of Object.entries(triggerForms)) {
    test(`${form} takes a queue by value or by name, and a key`, function*() {
      const probe = new Probe()
      const slow = TaskQueue.make({ name: "slow", concurrencyLimit: 1 })
      const Work = probe.task({ id: "work" })
      yield* startExecutor({ tasks: [Work], queues: [slow] })
      yield* trigger(Work, "value", { queue: slow })
      yield* trigger(Work, "keyed", { queue: slow, concurrencyKey: "k" })
      const result = yield* trigger(Work, "name", { queue: "slow" })
      yield* TestClock.adjust("2 seconds")
      expect(["value", "keyed", "name"].map((label) => probe.startOf(label))).toEqual([0, 0, SECOND])
      expect(summary(yield* result)).toBe("name")
    })
  }

  test("a name that was never declared is refused, and makes no run", function*() {
    const Work = new Probe().task({ id: "work" })
    const error = yield* Effect.flip(Work.trigger("x", { queue: "nowhere" }))
    expect(error).toMatchObject({ _tag: "NotFound", kind: "queue", message: expect.stringContaining("nowhere") })
    expect(yield* runsOf()).toEqual([])
  })

  test("a queue that only a trigger has given keeps its limit", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work" })
    yield* Work.batchTrigger(items(3, "", { queue: TaskQueue.make({ name: "side", concurrencyLimit: 1 }) }))
    yield* startExecutor({ tasks: [Work] })
    yield* TestClock.adjust("3 seconds")
    expect(probe.times).toEqual([0, SECOND, 2 * SECOND])
  })

  test("a child takes neither the queue nor the key of its parent", function*() {
    const Child = Task.make({ id: "child", run: (_, run) => Effect.succeed([run.queue, run.concurrencyKey]) })
    const Parent = Task.make({ id: "parent", run: () => Child.triggerAndWait() })
    yield* startExecutor({ tasks: [Parent, Child] })
    const queue = TaskQueue.make({ name: "vip" })
    expect(yield* Parent.triggerAndWait(undefined, { queue, concurrencyKey: "k" })).toEqual(["child", undefined])
  })

  test("runs triggered by id before any executor knew the task obey its queue", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work", queue: TaskQueue.make({ name: "slow", concurrencyLimit: 1 }) })
    const ref = Task.ref<typeof Work>("work")
    yield* ref.batchTrigger([...items(3, "a", { concurrencyKey: "a" }), ...items(2, "late", { delay: "1m" })])
    yield* startExecutors(2, { tasks: [Work] })
    yield* TestClock.adjust("2 minutes")
    expect(probe.order).toEqual(["a0", "a1", "a2", "late0", "late1"])
    expect(probe.times).toEqual([0, SECOND, 2 * SECOND, MINUTE, MINUTE + SECOND])
    expect(yield* runsOf({ queue: "slow" })).toHaveLength(5)
  })
})

onEveryStorage("slots", (test) => {
  for (const replayAtEveryWait of [true, false]) {
    test(`a task waits for itself three levels deep on one slot (replaying: ${replayAtEveryWait})`, function*() {
      const gauge = new Gauge()
      const work = gauge.during([], Effect.sleep("1 second"))
      const Nest = Task.make({ id: "nest", queue: { concurrencyLimit: 1 } })
      const Live = Nest.implement((depth) =>
        Effect.gen(function*() {
          yield* work
          const below = depth === 0 ? "" : yield* Nest.triggerAndWait(Number(depth) - 1)
          yield* work
          return `${String(below)}${String(depth)}`
        })
      )
      yield* startExecutor({ tasks: [Live], concurrency: 1, replayAtEveryWait })
      const { runs } = yield* Nest.batchTrigger([{ payload: 3 }, { payload: 3 }])
      yield* TestClock.adjust("1 minute")
      expect(yield* Effect.forEach(runs, (run) => Runs.result(run))).toEqual(["0123", "0123"])
      expect(gauge.peak.all).toBe(1)
    })
  }

  test("a slot is freed by a retry, a wait, a crash, a cancel and a timeout", function*() {
    const entered: Array<string> = []
    const Leave = Task.make({
      id: "leave",
      queue: { concurrencyLimit: 1 },
      retry: { maxAttempts: 2, minDelay: "1 hour" },
      run: (how: string, { attempt }) =>
        Effect.suspend((): Effect.Effect<void, string> => {
          const isFirst = !entered.includes(how)
          if (isFirst) entered.push(how)
          if (how === "retry") return attempt === 1 ? Effect.fail("again") : Effect.void
          if (how === "wait") return Wait.for("1 hour")
          return isFirst && how !== "last" ? Effect.never : Effect.void
        })
    })
    const doomed = yield* startExecutor({ tasks: [Leave], lease: "30 seconds" })
    const { runs } = yield* Leave.batchTrigger(
      ["retry", "wait", "crash", "cancel", "timeout", "last"].map((payload) => ({
        payload,
        options: { maxDuration: "10 minutes" }
      }))
    )
    yield* TestExecutor.settle
    expect(entered).toEqual(["retry", "wait", "crash"])
    yield* doomed.kill
    yield* startExecutor({ tasks: [Leave] })
    yield* TestClock.adjust("1 minute")
    expect(entered.slice(3)).toEqual(["cancel"])
    yield* Runs.cancel(runs[3]!)
    yield* TestExecutor.settle
    expect(entered.slice(4)).toEqual(["timeout"])
    yield* TestClock.adjust("10 minutes")
    expect(entered.slice(5)).toEqual(["last"])
    yield* TestClock.adjust("1 hour")
    expect(yield* Effect.forEach(runs, statusOf))
      .toEqual(["COMPLETED", "COMPLETED", "COMPLETED", "CANCELED", "TIMED_OUT", "COMPLETED"])
    expect(yield* queueNamed("leave")).toMatchObject(idle)
    expect(yield* statusOf(yield* Leave.trigger("last"))).toBe("COMPLETED")
  })

  test("a canceled run keeps its slot until it has cleaned up", function*() {
    const probe = new Probe()
    const queue = TaskQueue.make({ name: "one", concurrencyLimit: 1 })
    const Tidy = Task.make({ id: "tidy", queue, run: () => Effect.ensuring(Effect.never, Effect.sleep("3 seconds")) })
    const Next = probe.task({ id: "next", queue })
    yield* startExecutors(2, { tasks: [Tidy, Next] })
    const run = yield* Tidy.trigger()
    yield* Next.trigger("next")
    yield* TestExecutor.settle
    yield* Runs.cancel(run)
    yield* TestClock.adjust("1 minute")
    expect(probe.times).toEqual([3 * SECOND])
  })

  test("a run that wakes behind a long backlog keeps its first place", function*() {
    const probe = new Probe()
    const queue = TaskQueue.make({ name: "one", concurrencyLimit: 1 })
    const Parent = Task.make({ id: "parent", queue, run: (token: string) => Wait.forToken(token) })
    const Backlog = probe.task({ id: "backlog", queue })
    yield* startExecutor({ tasks: [Parent, Backlog] })
    const token = yield* Token.create()
    const parent = yield* Parent.trigger(token.id)
    yield* Backlog.batchTrigger(items(200, ""))
    yield* TestClock.adjust(1500)
    yield* Token.complete(token, "go")
    expect(yield* statusOf(parent)).toBe("QUEUED")
    yield* TestClock.adjust(500)
    expect(yield* statusOf(parent)).toBe("COMPLETED")
    expect(probe.starts).toHaveLength(3)
  })
})

onEveryStorage("managing queues", (test) => {
  test("the list has each queue's limits and counts", function*() {
    const Mixed = Task.make({
      id: "mixed",
      queue: { concurrencyLimit: 1, rateLimit: { limit: 10, period: "1m" } },
      run: (parks: boolean) => parks ? Wait.for("1 hour") : Effect.never
    })
    yield* startExecutor({ tasks: [Mixed], queues: [TaskQueue.make({ name: "empty" })] })
    yield* Mixed.batchTrigger([true, true, false, false, false, false].map((payload) => ({ payload })))
    yield* Mixed.trigger(false, { delay: "1 day" })
    yield* TestExecutor.settle
    expect(yield* TaskQueue.list).toMatchObject([
      { name: "empty", concurrencyLimit: undefined, ...idle },
      {
        name: "mixed",
        isPaused: false,
        concurrencyLimit: 1,
        rateLimit: { limit: 10, period: MINUTE, per: "queue" },
        ...{ delayed: 1, queued: 3, executing: 1, waiting: 2 }
      }
    ])
  })

  test("a pause lets executing runs finish, starts no others, and outlasts a deploy", function*() {
    const probe = new Probe()
    const Work = probe.task({ id: "work" })
    const first = yield* startExecutor({ tasks: [Work] })
    const before = yield* Work.trigger("before")
    yield* TestExecutor.settle
    yield* TaskQueue.pause("work")
    yield* first.use(Work.trigger("during"))
    yield* TestClock.adjust("1 minute")
    expect(yield* statusOf(before)).toBe("COMPLETED")
    yield* first.stop
    yield* startExecutors(2, { tasks: [Work] })
    expect(yield* queueNamed("work")).toMatchObject({ isPaused: true, queued: 1, executing: 0 })
    yield* TaskQueue.resume("work")
    yield* TestExecutor.settle
    expect(probe.times).toEqual([0, MINUTE])
  })

  test("an override takes effect at once, outlasts a deploy, and can be restored", function*() {
    const deploy = (concurrencyLimit: number) => new Probe().task({ id: "work", queue: { concurrencyLimit } })
    const first = yield* startExecutor({ tasks: [deploy(1)] })
    yield* deploy(1).batchTrigger(items(20, ""))
    yield* TaskQueue.overrideLimit("work", 4)
    expect(yield* queueNamed("work")).toMatchObject({ executing: 4, concurrencyLimit: 4, declaredLimit: 1 })
    yield* first.stop
    yield* startExecutor({ tasks: [deploy(2)] })
    expect(yield* queueNamed("work")).toMatchObject({ executing: 4, isOverridden: true, declaredLimit: 2 })
    yield* TaskQueue.overrideLimit("work", 0)
    yield* TestClock.adjust("1 second")
    expect(yield* queueNamed("work")).toMatchObject({ executing: 0, queued: 16 })
    yield* TaskQueue.restoreLimit("work")
    expect(yield* queueNamed("work")).toMatchObject({ executing: 2, isOverridden: false, concurrencyLimit: 2 })
  })

  test("a change to an unknown queue, or to a bad limit, is refused", function*() {
    yield* startExecutor({ tasks: [new Probe().task({ id: "work" })] })
    const refusals = yield* Effect.forEach([
      TaskQueue.pause("nowhere"),
      TaskQueue.overrideLimit("nowhere", 1),
      TaskQueue.resume(""),
      TaskQueue.overrideLimit("work", -1),
      TaskQueue.overrideLimit("work", 1.5),
      TaskQueue.setGlobalLimit({ concurrencyLimit: 0 }),
      TaskQueue.setGlobalLimit({ concurrencyLimit: 5, burstFactor: 0.5 })
    ], (change) => Effect.map(Effect.exit(change), summary))
    expect(refusals).toEqual(["NotFound", "NotFound", ...Array<string>(5).fill("InvalidOption")])
  })

  test("an executor refuses two queues of one name with different limits", function*() {
    const tasks = [1, 2].map((n) => new Probe().task({ id: `t${n}`, queue: { name: "q", concurrencyLimit: n } }))
    expect(yield* Effect.flip(startExecutor({ tasks }))).toMatchObject({ _tag: "UsageError" })
  })
})

describe("declaring a queue", () => {
  it.each([
    ["name", { name: "" }],
    ["name", { name: "a\tb" }],
    ["name", { name: "x".repeat(129) }],
    ["concurrencyLimit", { concurrencyLimit: 0 }],
    ["concurrencyLimit", { concurrencyLimit: 1.5 }],
    ["concurrencyLimit", { concurrencyLimit: NaN }],
    ["concurrencyLimit", { concurrencyLimit: "5" }],
    ["rateLimit.limit", { rateLimit: { limit: 0, period: "1s" } }],
    ["rateLimit.period", { rateLimit: { limit: 1, period: 0 } }],
    ["rateLimit.period", { rateLimit: { limit: 1 } }],
    ["rateLimit.per", { rateLimit: { limit: 1, period: "1s", per: "tenant" } }],
    ["rateLimit", { rateLimit: 0 }],
    ["holdSlot", { holdSlot: "true" }]
  ])("refuses a bad %s: %j", (option, options) => {
    expect(() => TaskQueue.make({ name: "q", ...options } as never))
      .toThrow(expect.objectContaining({ _tag: "InvalidOption", option }))
  })
})

onEveryStorage("a queue that a task gives by name alone", (test) => {
  for (const place of ["the same", "another"]) {
    test(`has the limit that ${place} executor declares`, function*() {
      const probe = new Probe()
      const tasks = ["a", "b"].map((id) => probe.task({ id, queue: { name: "serial" } }))
      const queues = [TaskQueue.make({ name: "serial", concurrencyLimit: 1 })]
      if (place === "another") yield* startExecutor({ tasks: [], queues })
      yield* startExecutor({ tasks, queues: place === "another" ? [] : queues })
      for (const task of tasks) yield* task.batchTrigger(items(2, task.id))
      yield* TestClock.adjust("1 minute")
      expect([probe.starts.length, probe.peak.serial]).toEqual([4, 1])
    })
  }

  test("is made if there is none, and loses its limit only to a TaskQueue without one", function*() {
    const limitAfter = (queue: TaskQueue.TaskQueue) =>
      Effect.zipRight(
        startExecutor({ tasks: [new Probe().task({ id: "a", queue })] }),
        Effect.map(TaskQueue.list, (all) => all.map(({ concurrencyLimit }) => concurrencyLimit))
      )
    const queues = [{ name: "q" }, { name: "q", concurrencyLimit: 2 }, { name: "q" }, TaskQueue.make({ name: "q" })]
    expect(yield* Effect.forEach(queues, limitAfter)).toEqual([[undefined], [2], [2], [undefined]])
  })
})
