import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { Runs } from "perdure"
import { stoppedAt } from "./support/clocks.ts"
import { Double, Gated, Poison, Slow } from "./support/tasks.ts"
import { onEachDatabase, range, resultsOf } from "./support/world.ts"

const lease = 1000

onEachDatabase("leases", (test) => {
  test("a worker that is frozen past its lease stops when it thaws, and the other's result stands", function*(world) {
    const a = yield* world.worker("a", { lease: 2000 })
    const run = yield* Gated.trigger()
    yield* world.untilSeen("at the gate")
    yield* world.freeze(a)
    world.openGate("a", "b")
    const b = yield* world.executor("b")
    expect(yield* Runs.result(run)).toEqual(["a", "b", "b"])
    const finished = yield* Runs.retrieve(run)

    yield* b.close
    yield* a.signal("SIGCONT")
    yield* world.untilSeen("aborted")
    expect(yield* Double.triggerAndWait(21)).toBe(42)
    expect([world.who("first"), world.who("last"), world.who("double")]).toEqual([["a"], ["b"], ["a"]])
    expect(yield* Runs.retrieve(run)).toEqual(finished)
    expect((yield* Runs.journal(run)).map(({ output }) => output)).toEqual(["a", "b", "b"])
  })

  test("a frozen worker's result is refused while the other is still in the same step", function*(world) {
    const a = yield* world.worker("a", { lease: 2000 })
    const run = yield* Gated.trigger()
    yield* world.untilSeen("at the gate")
    yield* world.freeze(a)
    yield* world.executor("b")
    yield* world.untilSeen("at the gate", 2)
    world.openGate("a")
    yield* a.signal("SIGCONT")
    yield* world.untilSeen("aborted")
    world.openGate("b")
    expect(yield* Runs.result(run)).toEqual(["a", "b", "b"])
    expect(world.who("last")).toEqual(["b"])
  })

  test("a killed worker's run is recovered when its lease ends, at no cost in attempts", function*(world) {
    const a = yield* world.worker("a", { lease })
    const run = yield* Gated.trigger()
    yield* world.untilSeen("at the gate")
    yield* a.signal("SIGKILL")
    yield* a.exited
    world.openGate("b")
    // Its clock stands at one lease after the kill, so a recovery that needed any longer would never come.
    yield* Effect.withClock(world.executor("b"), stoppedAt(Date.now() + lease))
    expect(yield* Runs.result(run)).toEqual(["a", "b", "b"])
    expect((yield* Runs.retrieve(run)).attempts).toHaveLength(1)
    expect([world.who("first"), world.who("cancel hook")]).toEqual([["a"], []])
  })

  test("an attempt that times out in a step is aborted and has cleaned up before the next starts", function*(world) {
    yield* Effect.all([world.executor("a"), world.executor("b")])
    const run = yield* Slow.trigger()
    yield* Runs.result(run)
    expect(world.ledger.read().map(({ what }) => what)).toEqual(["cleaned up after the abort", "second attempt"])
    expect((yield* Runs.retrieve(run)).attempts.map(({ status }) => status)).toEqual(["TIMED_OUT", "COMPLETED"])
  })

  test("a task that kills its process ends CRASHED, and the 50 beside it complete", function*(world) {
    const first = yield* Double.batchTrigger(range(25).map((payload) => ({ payload })))
    const poison = yield* Poison.trigger(undefined)
    const second = yield* Double.batchTrigger(range(25).map((number) => ({ payload: 25 + number })))
    const supervisor = Effect.gen(function*() {
      for (let next = yield* world.spawn;;) {
        const worker = next
        next = yield* world.spawn
        // It may be dead before it can say that it has started.
        yield* Effect.exit(worker.start("worker", { lease }))
        expect(yield* worker.exited).toBe("SIGKILL")
      }
    })
    const outcomes = Effect.all([Effect.flip(Runs.result(poison)), resultsOf([...first.runs, ...second.runs])])
    const [error, outputs] = (yield* Effect.raceFirst(outcomes, supervisor))!
    expect(error._tag).toBe("RunCrashed")
    expect((yield* Runs.retrieve(poison)).status).toBe("CRASHED")
    expect(world.who("poison").length).toBeLessThanOrEqual(5)
    expect(outputs).toEqual(range(50).map((number) => number * 2))
  })
})

onEachDatabase("SIGTERM", (test) => {
  test("hands a long step back with no attempt spent, no cancel hook and no wait for the lease", function*(world) {
    const a = yield* world.worker("a", { lease: "1 hour", shutdownGrace: 100 })
    const run = yield* Gated.trigger()
    yield* world.untilSeen("at the gate")
    yield* a.signal("SIGTERM")
    expect(yield* a.exited).toBe(0)
    expect((yield* Runs.retrieve(run)).status).toMatch(/QUEUED|PENDING_VERSION/)
    world.openGate("b")
    yield* world.executor("b")
    expect(yield* Runs.result(run)).toEqual(["a", "b", "b"])
    expect((yield* Runs.retrieve(run)).attempts).toHaveLength(1)
    expect([world.who("interrupted"), world.who("cancel hook")]).toEqual([["a"], []])
  })

  test("lets a run finish within the grace period, and claims no other", function*(world) {
    const a = yield* world.worker("a", { shutdownGrace: "1 hour", concurrency: 1 })
    const run = yield* Gated.trigger()
    yield* world.untilSeen("at the gate")
    const queued = yield* Double.trigger(1)
    yield* a.signal("SIGTERM")
    yield* world.untilSeen("shutting down")
    world.openGate("a")
    expect(yield* a.exited).toBe(0)
    expect((yield* Runs.retrieve(run)).output).toEqual(["a", "a", "a"])
    expect((yield* Runs.retrieve(queued)).attempts).toEqual([])
  })
})
