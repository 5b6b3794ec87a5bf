/** What happens when two things fall at one instant. Each of these was first found by the simulation. */
import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Runs, Step, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { launch, look, witness } from "../../../test/support/workflows.ts"

onEveryStorage("a step that is recorded and never delivered", (test) => {
  test("is undone if a cancel came while its record was on its way", function*() {
    const { seen, note } = witness()
    const charge = Step.run("charge", Effect.zipRight(Effect.sleep(1000), note("charge")), {
      undo: () => note("refund")
    })
    const run = yield* launch(Effect.zipRight(charge, Wait.for("1 hour")))
    yield* run.executor.freeze
    yield* TestClock.adjust(1000)
    yield* Runs.cancel(run)
    yield* run.executor.thaw
    expect(yield* look(run, "1 minute")).toMatchObject({ status: "CANCELED", isCleaningUp: false })
    expect(seen).toEqual(["charge", "refund"])
  })

  for (const replays of [false, true]) {
    test(`is undone if a branch beside it failed first${replays ? ", after a replay too" : ""}`, function*() {
      const { seen, note } = witness()
      const both = Effect.all([
        Step.run("reserve", Effect.fail("sold out")),
        Step.run("charge", note("charge"), { undo: () => note("refund") })
      ], { concurrency: 2 })
      const run = yield* launch(replays ? Effect.tapError(both, () => Wait.for("1 hour")) : both)
      expect(yield* look(run, "2 hours")).toMatchObject({ status: "FAILED" })
      expect(seen).toEqual(["charge", "refund"])
    })
  }
})

onEveryStorage("a time limit that has passed before the body begins", (test) => {
  test("ends the run", function*() {
    const task = Task.make({
      id: "slow",
      maxDuration: 1000,
      onStart: () => Effect.sleep(1000),
      run: () => Effect.sleep(10)
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    yield* TestExecutor.settle
    expect(yield* look(run, "1 minute")).toMatchObject({ status: "TIMED_OUT" })
  })
})
