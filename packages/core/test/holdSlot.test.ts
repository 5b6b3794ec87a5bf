import { expect } from "@effect/vitest"
import { Effect, Exit, TestClock } from "effect"
import { type Deadlock, Runs, Task, TaskQueue, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import {
  HOUR,
  Probe,
  queueNamed,
  range,
  runsOf,
  startCountingExecutor,
  startExecutors,
  summary
} from "../../../test/support/flow.ts"

const holding = (name: string, concurrencyLimit = 1) => TaskQueue.make({ name, concurrencyLimit, holdSlot: true })

const deadlockOf = (run: Runs.RunHandle) =>
  Effect.gen(function*() {
    expect(yield* statusOf(run)).toBe("FAILED")
    const error = yield* Effect.flip(Runs.result(run))
    expect(error).toMatchObject({ _tag: "Deadlock" })
    return error as Deadlock
  })

onEveryStorage("holding a slot", (test) => {
  const holders = {
    "a queue that holds slots": { holdSlot: true, wait: () => Wait.for("1 hour") },
    "Wait.for": { holdSlot: false, wait: () => Wait.for("1 hour", { holdSlot: true }) },
    "Wait.until": { holdSlot: false, wait: () => Wait.until(new Date(HOUR), { holdSlot: true }) },
    "Wait.forToken": {
      holdSlot: false,
      wait: () => Effect.flatMap(Token.create({ timeout: "1h" }), (token) => Wait.forToken(token, { holdSlot: true }))
    },
    "triggerAndWait": { holdSlot: false, wait: () => Slow.triggerAndWait("", { holdSlot: true }) },
    "batchTriggerAndWait": {
      holdSlot: false,
      wait: () => Slow.batchTriggerAndWait([{ payload: "" }], { holdSlot: true })
    },
    "Runs.result": {
      holdSlot: false,
      wait: () => Effect.flatMap(Slow.trigger(""), (run) => Runs.result(run, { holdSlot: true }))
    }
  }
  const Slow = new Probe().task({ id: "slow", takes: "1 hour" })

  for (const [name, { holdSlot, wait }] of Object.entries(holders)) {
    test(`${name} keeps the queue's slot over a restart, and not the executor's`, function*() {
      const probe = new Probe()
      const queue = TaskQueue.make({ name: "one", concurrencyLimit: 1, holdSlot })
      const Holder = Task.make({
        id: "holder",
        queue,
        run: () => Effect.exit<unknown, unknown, never>(wait() as never).pipe(Effect.asVoid)
      })
      const [Next, Other] = [probe.task({ id: "next", queue }), probe.task({ id: "other" })]
      const tasks = [Holder, Next, Other]
      yield* startExecutor({ tasks: [Slow] })
      const first = yield* startExecutor({ tasks, concurrency: 1 })
      const holder = yield* Holder.trigger()
      yield* Next.trigger("next")
      expect(yield* statusOf(holder)).toBe("WAITING")
      yield* first.kill
      yield* startExecutor({ tasks, concurrency: 1 })
      yield* Other.trigger("other")
      yield* TestClock.adjust("2 hours")
      expect(probe.starts).toMatchObject([{ label: "other", at: 0 }, { label: "next", at: HOUR }])
    })
  }

  test("one wait can give up the slot on a queue that holds them", function*() {
    const Holder = Task.make({ id: "holder", queue: holding("one"), run: () => Wait.for("1h", { holdSlot: false }) })
    yield* startExecutor({ tasks: [Holder] })
    yield* Holder.batchTrigger([{}, {}])
    expect(yield* queueNamed("one")).toMatchObject({ waiting: 2, queued: 0 })
  })

  test("a run frees its slot at a later wait that does not hold it", function*() {
    const Holder = Task.make({
      id: "holder",
      queue: { concurrencyLimit: 1 },
      run: () => Effect.zipRight(Wait.for("1h", { holdSlot: true }), Wait.for("1 day"))
    })
    yield* startExecutor({ tasks: [Holder], replayAtEveryWait: false, warmFor: "1 day" })
    yield* Holder.batchTrigger([{}, {}])
    expect(yield* queueNamed("holder")).toMatchObject({ waiting: 1, queued: 1 })
    yield* TestClock.adjust("1 hour")
    expect(yield* queueNamed("holder")).toMatchObject({ waiting: 2, queued: 0 })
  })

  test("a held slot is freed by a cancel, and between attempts", function*() {
    const Holder = Task.make({
      id: "holder",
      queue: holding("one"),
      retry: { maxAttempts: 2, minDelay: "1 day" },
      run: () => Effect.zipRight(Wait.for("1 hour"), Effect.fail("again"))
    })
    yield* startExecutors(2, { tasks: [Holder] })
    const { runs } = yield* Holder.batchTrigger([{}, {}, {}])
    yield* TestExecutor.settle
    yield* Runs.cancel(runs[0]!)
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["CANCELED", "WAITING", "QUEUED"])
    yield* TestClock.adjust("1 hour")
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["CANCELED", "DELAYED", "WAITING"])
  })

  test("a parked run does not count toward the global limit", function*() {
    const Child = Task.make({ id: "child", run: () => Effect.succeed("done") })
    const Parent = Task.make({ id: "parent", queue: holding("one"), run: () => Child.triggerAndWait() })
    yield* startExecutor({ tasks: [Parent, Child], globalLimit: { concurrencyLimit: 1, burstFactor: 1 } })
    expect(yield* statusOf(yield* Parent.trigger())).toBe("COMPLETED")
  })
})

onEveryStorage("deadlocks", (test) => {
  const nesting = (limit: number) => {
    const Nest = Task.make({ id: "nest", queue: holding("held", limit) })
    return Nest.implement((depth) => depth === 0 ? Effect.succeed("bottom") : Nest.triggerAndWait(Number(depth) - 1))
  }

  for (const executors of [1, 3]) {
    for (const limit of [1, 3]) {
      test(`a task that nests past a limit of ${limit} fails, naming the chain (executors: ${executors})`, function*() {
        const Nest = nesting(limit)
        yield* startExecutors(executors, { tasks: [Nest] })
        const { chain, message } = yield* deadlockOf(yield* Nest.trigger(limit))
        const ids = (yield* runsOf()).map(({ id }) => id)
        expect(ids).toEqual(expect.arrayContaining([...chain]))
        expect(chain.length).toBeGreaterThan(1)
        for (const part of [...chain, "held", "holdSlot"]) expect(message).toContain(part)
        expect(yield* queueNamed("held")).toMatchObject({ queued: 0, executing: 0, waiting: 0 })
      })
    }

    test(`a chain through a queue with no limit is found (executors: ${executors})`, function*() {
      const queue = holding("held")
      const Leaf = Task.make({ id: "leaf", queue, run: () => Effect.void })
      const Middle = Task.make({ id: "middle", run: () => Leaf.batchTriggerAndWait([{}, {}]).pipe(Effect.asVoid) })
      const Top = Task.make({ id: "top", queue, run: () => Middle.triggerAndWait() })
      yield* startExecutors(executors, { tasks: [Top, Middle, Leaf] })
      const { message } = yield* deadlockOf(yield* Top.trigger())
      expect(message).toMatch(/\(top\).*\(middle\).*\(leaf\)/)
    })

    test(`of two runs that need each other's queues, one fails (executors: ${executors})`, function*() {
      const Leaf = Task.make({ id: "leaf", run: () => Effect.succeed("done") })
      const Cross = Task.make({
        id: "cross",
        run: (queue: string) => Effect.zipRight(Wait.for("1 minute"), Leaf.triggerAndWait(undefined, { queue }))
      })
      yield* startExecutors(executors, { tasks: [Cross, Leaf], queues: [holding("a"), holding("b")] })
      const runs = [yield* Cross.trigger("b", { queue: "a" }), yield* Cross.trigger("a", { queue: "b" })]
      yield* TestClock.adjust("1 minute")
      expect((yield* Effect.forEach(runs, statusOf)).sort()).toEqual(["COMPLETED", "FAILED"])
    })
  }

  test("a single wait that holds its slot fails with an error that the run can catch", function*() {
    const queue = TaskQueue.make({ name: "one", concurrencyLimit: 1 })
    const Child = Task.make({ id: "child", queue, run: () => Effect.succeed("child") })
    const Parent = Task.make({
      id: "parent",
      queue,
      run: () =>
        Child.triggerAndWait(undefined, { holdSlot: true }).pipe(
          Effect.catchTag("Deadlock", () => Effect.map(Child.triggerAndWait(), (value) => `${value}, second time`))
        )
    })
    yield* startExecutor({ tasks: [Parent, Child] })
    expect(yield* Parent.triggerAndWait()).toBe("child, second time")
  })

  test("parents that fill a queue all end, though each waits for a child on it", function*() {
    const Nest = nesting(3)
    yield* startExecutors(2, { tasks: [Nest] })
    yield* Nest.batchTrigger(range(8).map(() => ({ payload: 1 })))
    const runs = yield* runsOf()
    expect(runs.filter((run) => !run.isCompleted)).toEqual([])
    expect(runs.filter((run) => run.isSuccess && run.payload === 1).length).toBeGreaterThan(0)
  })

  test("a batch that cannot end gives the deadlock to its waiter", function*() {
    const queue = holding("held")
    const Child = Task.make({ id: "child", queue, run: () => Effect.void })
    const Parent = Task.make({
      id: "parent",
      queue,
      run: () => Effect.map(Child.batchTriggerAndWait([{}, {}]), (exits) => exits.map(summary))
    })
    yield* startExecutor({ tasks: [Parent, Child] })
    expect(yield* Effect.exit(Parent.triggerAndWait())).toEqual(Exit.succeed(["Deadlock", "Deadlock"]))
  })

  test("a chain that is closed on an executor which does not serve the held queue is found", function*() {
    const queue = holding("held")
    const Leaf = Task.make({ id: "leaf", queue, run: () => Effect.void })
    const Middle = Task.make({
      id: "middle",
      run: () => Effect.flatMap(Leaf.trigger(), (leaf) => Effect.zipRight(Effect.sleep("1 minute"), Runs.result(leaf)))
    })
    const Top = Task.make({ id: "top", queue, run: () => Middle.triggerAndWait() })
    yield* startExecutor({ tasks: [Top, Leaf] })
    yield* startExecutor({ tasks: [Middle] })
    const top = yield* Top.trigger()
    yield* TestClock.adjust("1 hour")
    yield* deadlockOf(top)
  })

  test("lowering a limit under a chain that needed it is found", function*() {
    const queue = holding("held", 2)
    const Child = Task.make({ id: "child", queue, run: () => Effect.void })
    const Parent = Task.make({ id: "parent", queue, run: () => Child.triggerAndWait(undefined, { delay: "1 hour" }) })
    yield* startExecutor({ tasks: [Parent, Child] })
    const parent = yield* Parent.trigger()
    yield* TaskQueue.overrideLimit(queue, 1)
    yield* TestClock.adjust("1 hour")
    yield* deadlockOf(parent)
  })
})

onEveryStorage("waits that look like deadlocks", (test) => {
  const queue = holding("held")
  const Child = Task.make({ id: "child", queue, run: () => Effect.succeed("child") })
  const outs = {
    "a timeout": [Effect.timeout(Child.triggerAndWait(), "1 hour"), "TimeoutException"],
    "a race with a timer": [Effect.race(Child.triggerAndWait(), Effect.as(Wait.for("1 hour"), "timer")), "timer"],
    "a child with a ttl": [Child.triggerAndWait(undefined, { ttl: "1 hour" }), "RunExpired"],
    "a child under another key": [Child.triggerAndWait(undefined, { concurrencyKey: "k" }), "child"]
  } as const
  for (const [name, [wait, expected]] of Object.entries(outs)) {
    test(`${name} ends the wait in its own way`, function*() {
      const Parent = Task.make({
        id: "parent",
        queue,
        run: () => Effect.map(Effect.exit<unknown, unknown, unknown>(wait), summary) as Effect.Effect<unknown>
      })
      const counter = yield* startCountingExecutor({ tasks: [Parent, Child] })
      const run = yield* Parent.trigger()
      yield* TestClock.adjust("1 hour")
      expect(yield* Runs.retrieve(run)).toMatchObject({ output: expected })
      expect(counter.transactions).toBeLessThan(40)
    })
  }

  test("a child waits for a slot whose holder will wake", function*() {
    const two = holding("two", 2)
    const Sleeper = Task.make({ id: "sleeper", queue: two, run: (token: string) => Wait.forToken(token) })
    const Parent = Task.make({ id: "parent", queue: two, run: () => Child.triggerAndWait(undefined, { queue: two }) })
    yield* startExecutors(2, { tasks: [Sleeper, Parent, Child] })
    const token = yield* Token.create()
    yield* Sleeper.trigger(token.id)
    const parent = yield* Parent.trigger()
    yield* TestClock.adjust("40 days")
    expect(yield* statusOf(parent)).toBe("WAITING")
    yield* Token.complete(token, 1)
    expect(yield* statusOf(parent)).toBe("COMPLETED")
  })

  test("a holder waits for a child on a queue that is paused, or limited to none", function*() {
    const Parent = Task.make({
      id: "parent",
      queue,
      run: () => Child.triggerAndWait(undefined, { queue: "side" })
    })
    yield* startExecutor({ tasks: [Parent, Child], queues: [holding("side")] })
    yield* TaskQueue.pause("side")
    const { runs } = yield* Parent.batchTrigger([{}, {}])
    yield* TestExecutor.settle
    yield* TaskQueue.overrideLimit("side", 0)
    yield* TaskQueue.resume("side")
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["WAITING", "QUEUED"])
    yield* TaskQueue.restoreLimit("side")
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["COMPLETED", "COMPLETED"])
  })
})
