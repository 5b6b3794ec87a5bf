import { expect } from "@effect/vitest"
import { Clock, Effect, Exit, Fiber, Layer, Schedule, TestClock } from "effect"
import { Executor, Metadata, Runs, Step, Storage, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { Logs, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { childrenOf, coldAndWarm, Echo, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

const anHour = Wait.for("1 hour")

onEveryStorage("matching a replay to its journal", (test) => {
  test("a step's result is not seen until it is committed", function*() {
    const { seen, note } = witness()
    const gate = yield* Effect.makeLatch()
    const run = yield* launch(Effect.zipRight(Step.run("a", Effect.zipRight(gate.await, note("ran"))), note("seen")))
    yield* run.executor.freeze
    yield* Effect.zipRight(gate.open, TestExecutor.settle)
    expect(seen).toEqual(["ran"])
    yield* run.executor.thaw
    yield* outputOf(run)
    expect(seen).toEqual(["ran", "seen"])
  })

  test("code outside steps runs again, and each turn of a loop gets its own record", function*() {
    const { seen, note } = witness()
    let counter = 0
    const turn = Effect.zipLeft(Step.run("count", Effect.sync(() => ++counter)), anHour)
    const run = yield* launch(Effect.zipRight(note("top"), Effect.replicateEffect(turn, 3)))
    expect(yield* outputOf(run, "3 hours")).toEqual([1, 2, 3])
    expect(seen).toHaveLength(4)
  })

  test("two branches of two steps get their own values when their speeds are swapped", function*() {
    const { seen, step } = witness()
    let executions = 0
    const branch = (name: string, isSlow: boolean) =>
      Effect.forEach(
        [1, 2],
        (n) => Effect.zipRight(Effect.repeatN(Effect.yieldNow(), isSlow ? 50 : 0), step(`${name}${n}`))
      )
    const run = yield* launch(() => {
      const isFirst = executions++ === 0
      return Effect.zipLeft(Effect.all([branch("a", isFirst), branch("b", !isFirst)], { concurrency: 2 }), anHour)
    })
    expect(yield* outputOf(run, "1 hour")).toEqual([["a1", "a2"], ["b1", "b2"]])
    expect([executions, seen.length]).toEqual([2, 4])
  })

  for (
    const [change, before, after, ran] of [
      ["replaced", ["a"], ["b"], ["a", "b"]],
      ["added in front", ["a"], ["b", "a"], ["a", "b"]],
      ["moved", ["a", "b"], ["b", "a"], ["a", "b"]],
      ["removed", ["a", "b"], ["b"], ["a", "b"]]
    ] as const
  ) {
    test(`no step gets another's value after a deploy in which one is ${change}`, function*() {
      const { seen, step } = witness()
      let names: ReadonlyArray<string> = before
      const run = yield* launch(() => Effect.zipLeft(Effect.forEach(names, step), anHour))
      names = after
      yield* run.restart
      expect(yield* outputOf(run, "1 hour")).toEqual(after)
      expect(seen).toEqual(ran)
    })
  }

  test("two steps of one name in flight at once are refused, with no retry", function*() {
    const slow = Step.run("same", Effect.sleep("1 second"))
    const run = yield* launch(Effect.all([slow, slow], { concurrency: 2 }), { retry: { maxAttempts: 3 } })
    expect(yield* look(run, "1 hour")).toMatchObject({
      status: "FAILED",
      error: { _tag: "UsageError", message: expect.stringMatching(/"same".*Name them apart/) },
      attempts: [{ number: 1 }]
    })
  })

  test("five branches that call one task, each after a promise, get their own children", function*() {
    let executions = 0
    const run = yield* launch(() => {
      const order = executions++ % 2 === 0 ? [3, 0, 4, 1, 2] : [1, 4, 0, 3, 2]
      const branch = (index: number) =>
        Effect.promise(() => new Promise((resolve) => setTimeout(resolve, order[index]! * 3))).pipe(
          Effect.zipRight(Echo.triggerAndWait(index))
        )
      return Effect.zipLeft(Effect.forEach([0, 1, 2, 3, 4], branch, { concurrency: 5 }), Echo.triggerAndWait("last"))
    }, { tasks: [Echo], replayAtEveryWait: false, maxWarmRuns: 0 })
    expect(yield* Runs.result(run)).toEqual([0, 1, 2, 3, 4])
    expect(yield* childrenOf(run)).toHaveLength(6)
    expect(executions).toBeGreaterThan(1)
  })

  test("a payload that holds the current time does not start a second child", function*() {
    const stamp = Effect.flatMap(Clock.currentTimeMillis, (now) => Echo.triggerAndWait({ now }))
    const run = yield* launch(Effect.all([stamp, anHour, stamp, anHour]), { tasks: [Echo] })
    expect(yield* outputOf(run, "2 hours")).toEqual([{ now: 0 }, undefined, { now: 3_600_000 }, undefined])
    expect(yield* childrenOf(run)).toHaveLength(2)
  })

  test("parallel branches whose payloads hold the current time keep their own children", function*() {
    const stamp = (index: number) => Effect.flatMap(Clock.currentTimeMillis, (now) => Echo.triggerAndWait([index, now]))
    const run = yield* launch(Effect.zipLeft(Effect.forEach([0, 1, 2], stamp, { concurrency: 3 }), anHour), {
      tasks: [Echo]
    })
    expect(yield* outputOf(run, "1 hour")).toEqual([[0, 0], [1, 0], [2, 0]])
    expect(yield* childrenOf(run)).toHaveLength(3)
  })

  test("a pool of two workers over six items gives each item its own child, token and step", function*() {
    const { seen, step } = witness()
    const handle = (item: number) =>
      Effect.gen(function*() {
        const token = yield* Token.create()
        yield* Wait.for({ minutes: 7 - item })
        yield* Token.complete(token, item)
        return [yield* Echo.triggerAndWait(item), yield* Wait.forToken(token), yield* step(`step ${item}`)]
      })
    const items = [1, 2, 3, 4, 5, 6]
    const run = yield* launch(Effect.forEach(items, handle, { concurrency: 2 }), { tasks: [Echo] })
    expect(yield* outputOf(run, "11 minutes")).toEqual(items.map((item) => [item, item, `step ${item}`]))
    expect([seen.length, (yield* childrenOf(run)).length]).toEqual([6, 6])
  })

  test("a run whose task is gone is pending, holds no slot, and goes on when it is back", function*() {
    const token = yield* Token.create()
    const run = yield* launch(Wait.forToken(token))
    yield* run.executor.stop
    yield* startExecutor({ tasks: [Echo], concurrency: 1 })
    yield* Token.complete(token, "yes")
    expect(yield* statusOf(run)).toBe("PENDING_VERSION")
    expect(yield* Executor.list).toMatchObject([{ executing: 0 }])
    expect(yield* outputOf(yield* Echo.trigger(1))).toBe(1)
    yield* run.again
    expect(yield* outputOf(run)).toBe("yes")
  })

  test("a replay of 5,000 steps reads the journal once, and a late step writes no more than an early one", function*() {
    const real = yield* Storage.Storage
    let [entriesRead, ran] = [0, 0]
    const written: Array<number> = []
    const counting: Storage.Service = {
      ...real,
      journal: (...args) => Effect.tap(real.journal(...args), (rows) => void (entriesRead += rows.length)),
      transaction: (body) =>
        real.transaction((transaction) =>
          body(Object.create(transaction, {
            write: {
              value: (
                changes: Storage.Changes
              ) => (written.push(JSON.stringify(changes).length), transaction.write(changes))
            }
          }))
        )
    }
    // Fifty at a time share a commit, which keeps this quick on a real disk.
    const fifty = Effect.forEach([...Array(50).keys()], (n) => Step.run(`step ${n}`, Effect.sync(() => ++ran)), {
      concurrency: "unbounded"
    })
    const Long = Task.make({ id: "long", run: () => Effect.zipRight(Effect.repeatN(fifty, 99), anHour) })
    yield* startExecutor({ tasks: [Long] }, Layer.succeed(Storage.Storage, counting))
    const run = yield* Long.trigger()
    expect(yield* statusOf(run)).toBe("WAITING")
    yield* outputOf(run, "1 hour")
    expect(ran).toBe(5000)
    expect(entriesRead).toBeGreaterThanOrEqual(5000)
    expect(entriesRead).toBeLessThan(5010)
    expect(Math.max(...written)).toBeLessThan(50 * 500)
  })

  test("a replay does not repeat log lines or metadata changes", function*() {
    const chapter = (name: string) => Effect.all([Effect.log(name), Metadata.increment("count"), anHour])
    const run = yield* launch(Effect.all([chapter("one"), chapter("two"), chapter("three"), Effect.log("end")]))
    expect(yield* look(run, "3 hours")).toMatchObject({ status: "COMPLETED", metadata: { count: 3 } })
    expect((yield* Logs).map(({ message }) => message)).toEqual(["one", "two", "three", "end"])
  })

  test("a replay does not repeat hooks", function*() {
    const { seen, note } = witness()
    const Hooked = Task.make({
      id: "hooked",
      run: () => Effect.zipRight(anHour, anHour),
      onStart: () => note("start"),
      onWait: () => note("wait"),
      onResume: () => note("resume"),
      onSuccess: () => note("success")
    })
    yield* startExecutor({ tasks: [Hooked] })
    yield* outputOf(yield* Hooked.trigger(), "2 hours")
    expect(seen).toEqual(["start", "wait", "resume", "wait", "resume", "success"])
  })
})

coldAndWarm("the order of results", (test, mode) => {
  test("a race of a slow step and a fast one keeps its winner, and the loser does not start again", function*() {
    const { seen, note } = witness()
    const runner = (name: string, seconds: number) =>
      Step.run(name, note(name).pipe(Effect.zipRight(Effect.sleep(seconds * 1000)), Effect.as(name)))
    const run = yield* launch(Effect.zipLeft(Effect.race(runner("slow", 9), runner("fast", 1)), anHour), mode)
    expect(yield* outputOf(run, "2 hours")).toBe("fast")
    expect(seen).toEqual(["slow", "fast"])
  })

  test("a race whose steps were both recorded keeps its winner", function*() {
    const gate = yield* Effect.makeLatch()
    const winners = new Set<string>()
    const first = Step.run("first", Effect.as(Effect.zipRight(gate.await, Effect.yieldNow()), "first"))
    const race = Effect.tap(Effect.race(first, Step.run("second", Effect.as(gate.await, "second"))), (winner) => {
      winners.add(winner)
    })
    const run = yield* launch(Effect.all([race, anHour, anHour]), mode)
    yield* gate.open
    yield* outputOf(run, "2 hours")
    expect([...winners]).toEqual(["second"])
  })

  test("branches see their results in the order in which they first arrived", function*() {
    const run = yield* launch(
      Effect.gen(function*() {
        const order: Array<number> = []
        const branch = (n: number) => Effect.map(Step.run(`${n}`, Effect.sleep(n * 1000)), () => order.push(n))
        yield* Effect.forEach([3, 1, 4, 2], branch, { concurrency: "unbounded" })
        yield* anHour
        return order
      }),
      mode
    )
    expect(yield* outputOf(run, "2 hours")).toEqual([1, 2, 3, 4])
  })

  test("tokens that were completed while no executor ran win a race in the order of their completion", function*() {
    const [a, b] = [yield* Token.create(), yield* Token.create()]
    const run = yield* launch(Effect.zipLeft(Effect.race(Wait.forToken(a), Wait.forToken(b)), anHour), mode)
    yield* run.executor.stop
    yield* Token.complete(b, "b")
    yield* Token.complete(a, "a")
    yield* run.again
    expect(yield* outputOf(run, "1 hour")).toBe("b")
  })

  test("a failure in Effect.all stops its siblings, which do not start again", function*() {
    const { seen, note } = witness()
    const both = Effect.all([
      Step.run("endless", Effect.zipRight(note("endless"), Effect.never)),
      Step.run("bad", Effect.delay(Effect.fail("bad"), "1 second"))
    ], { concurrency: 2 })
    const run = yield* launch(Effect.zipLeft(Effect.flip(both), anHour), mode)
    expect(yield* outputOf(run, "2 hours")).toBe("bad")
    expect(seen).toEqual(["endless"])
  })

  test("a forked loop of waits goes on beside the main line", function*() {
    const { seen, times, step } = witness()
    const token = yield* Token.create()
    const run = yield* launch(
      Effect.gen(function*() {
        const reminders = yield* Effect.fork(Effect.forever(Effect.zipRight(anHour, step("remind"))))
        const answer = yield* Wait.forToken(token)
        yield* Fiber.interrupt(reminders)
        return yield* Effect.as(Wait.for("1 day"), answer)
      }),
      mode
    )
    yield* TestClock.adjust("210 minutes")
    yield* Token.complete(token, "done")
    expect(yield* outputOf(run, "1 day")).toBe("done")
    expect([seen.length, ...times]).toEqual([3, 3_600_000, 7_200_000, 10_800_000])
  })

  test("Effect.retry around a step records each try", function*() {
    let tries = 0
    const flaky = Step.run("flaky", Effect.suspend(() => ++tries < 3 ? Exit.fail("no") : Exit.succeed(tries)))
    const run = yield* launch(Effect.zipLeft(Effect.retry(flaky, Schedule.spaced("1 minute")), anHour), mode)
    expect(yield* outputOf(run, "62 minutes")).toBe(3)
    expect(tries).toBe(3)
  })
})
