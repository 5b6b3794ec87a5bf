import { expect } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Client, Runs } from "perdure"
import { storageAt } from "../support/places.ts"
import { aheadBy } from "./support/clocks.ts"
import { Double, Flow, Gated, Pay } from "./support/tasks.ts"
import { onEachDatabase, open, range, resultsOf } from "./support/world.ts"

const HOUR = 3_600_000

onEachDatabase("clocks that differ", (test) => {
  test("by a third of a lease take no run from a live executor", function*(world) {
    const lease = 6000
    yield* world.executor("a", { lease })
    const run = yield* Gated.trigger()
    yield* world.untilSeen("at the gate")
    yield* Effect.withClock(world.executor("ahead", { lease }), aheadBy(lease / 3))
    yield* Effect.sleep(lease * 0.8)
    world.openGate("a", "ahead")
    expect([yield* Runs.result(run), world.who("at the gate")]).toEqual([["a", "a", "a"], ["a"]])
  })

  test("by more than a lease move a live executor's run, and fence that executor off", function*(world) {
    yield* world.executor("a")
    const run = yield* Gated.trigger()
    yield* world.untilSeen("at the gate")
    yield* Effect.withClock(world.executor("ahead"), aheadBy(HOUR))
    yield* world.untilSeen("aborted")
    world.openGate("a", "ahead")
    expect([yield* Runs.result(run), world.who("last")]).toEqual([["a", "ahead", "ahead"], ["ahead"]])
    expect((yield* Runs.retrieve(run)).attempts).toHaveLength(1)
  })

  test("delay a recovery by as much as the survivor is behind", function*(world) {
    const a = yield* world.worker("a", { lease: 1000 })
    const triggeredAt = Date.now()
    const run = yield* Gated.trigger()
    yield* world.untilSeen("at the gate")
    yield* Effect.zipRight(a.signal("SIGKILL"), a.exited)
    world.openGate("behind")
    yield* Effect.withClock(world.executor("behind"), aheadBy(-2000))
    expect(yield* Runs.result(run)).toEqual(["a", "behind", "behind"])
    expect(world.ledger.read().at(-1)!.at).toBeGreaterThanOrEqual(triggeredAt + 3000)
  })

  test("by hours change no result, and apply no transactional step twice", function*(world) {
    for (const hours of [-2, 0, 1]) {
      yield* Effect.withClock(world.executor(`${hours}`, { concurrency: 10 }), aheadBy(hours * HOUR))
    }
    const flows = yield* Flow.batchTrigger(range(40).map((payload) => ({ payload })))
    const payments = yield* Pay.batchTrigger(range(40).map(() => ({ payload: "never" })))
    expect(yield* resultsOf(flows.runs)).toEqual(range(40).map((number) => number * 2 + 1))
    expect((yield* resultsOf(payments.runs)).sort()).toEqual(yield* world.payments)
  })

  test("do not hold back a run that a client far ahead has triggered", function*(world) {
    yield* world.executor("a")
    const ahead = yield* Effect.withClock(open(Layer.provide(Client.layer(), storageAt(world.place))), aheadBy(HOUR))
    expect(yield* Runs.result(yield* ahead.use(Double.trigger(21)))).toBe(42)
  })
})
