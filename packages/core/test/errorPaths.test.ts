/** What a run did because of a failure must not stand in for what it does once that failure is gone. */
import { expect } from "@effect/vitest"
import { Clock, Effect } from "effect"
import { Runs, Step, Wait } from "perdure"
import {
  childrenOf,
  coldAndWarm,
  Echo,
  failing,
  HOUR,
  launch,
  look,
  outputOf
} from "../../../test/support/workflows.ts"

const retry = { maxAttempts: 3, minDelay: 1000, factor: 1 }

const reporting = (work: Effect.Effect<unknown, unknown>) =>
  Effect.zipRight(Effect.tapError(work, () => Echo.trigger("failed")), Echo.trigger("paid"))

const payloadsOf = (run: Runs.RunHandle) => Effect.map(childrenOf(run), (runs) => runs.map(({ payload }) => payload))

coldAndWarm("a retry that gets past the failure", (test, mode) => {
  test("triggers its own child, and repeats none of the error path's", function*() {
    const run = yield* launch(reporting(Step.run("pay", failing(2))), { ...mode, tasks: [Echo] }, { retry })
    yield* outputOf(run, "1 minute")
    expect(yield* payloadsOf(run)).toEqual(["failed", "paid"])
  })

  test("does so after a timeout too", function*() {
    let tries = 0
    const pay = Step.run("pay", Effect.suspend(() => tries++ === 0 ? Effect.never : Effect.void))
    const run = yield* launch(reporting(Effect.timeout(pay, 1000)), { ...mode, tasks: [Echo] }, { retry })
    yield* outputOf(run, "1 minute")
    expect(yield* payloadsOf(run)).toEqual(["failed", "paid"])
  })

  test("does so as a continued run too", function*() {
    const run = yield* launch(reporting(Step.run("pay", failing(1))), { ...mode, tasks: [Echo] })
    expect(yield* look(run)).toMatchObject({ status: "FAILED" })
    const next = yield* Runs.continue(run)
    yield* outputOf(next)
    expect([yield* payloadsOf(run), yield* payloadsOf(next)]).toEqual([["failed"], ["paid"]])
  })

  test("waits for its own time", function*() {
    const pay = Effect.tapError(Step.run("pay", failing(1)), () => Wait.for("1 hour"))
    const code = pay.pipe(Effect.zipRight(Wait.for("1 hour")), Effect.zipRight(Clock.currentTimeMillis))
    expect(yield* outputOf(yield* launch(code, mode, { retry }), "1 day")).toBe(2 * HOUR + 1000)
  })

  test("keeps the child of a branch beside the failure, though its payload has changed", function*() {
    const stamped = Effect.flatMap(Clock.currentTimeMillis, (now) => Echo.triggerAndWait(now))
    const both = Effect.all([Step.run("pay", failing(1)), stamped], { concurrency: 2 })
    const run = yield* launch(both, { ...mode, tasks: [Echo] }, { retry })
    expect(yield* outputOf(run, "1 minute")).toEqual([2, 0])
    expect(yield* payloadsOf(run)).toEqual([0])
  })
})
