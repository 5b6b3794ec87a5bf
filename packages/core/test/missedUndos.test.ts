/** Steps that took effect, in runs that never saw them succeed or never came to their own end. */
import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Runs, Step } from "perdure"
import { onEveryStorage } from "../../../test/support/engine.ts"
import { launch, look, witness } from "../../../test/support/workflows.ts"

onEveryStorage("an undo", (test) => {
  test("runs when the run ends CRASHED, and nothing new starts", function*() {
    const { seen, note } = witness()
    const code = Effect.zipRight(
      Step.run("charge", note("charge"), { undo: () => note("refund") }),
      Step.run("pdf", Effect.zipRight(note("pdf"), Effect.never))
    )
    const run = yield* launch(code, { lease: "10 seconds" })
    for (let executor = run.executor, crashes = 0; crashes < 5; crashes++) {
      yield* executor.kill
      executor = yield* run.again
      yield* TestClock.adjust("5 minutes")
    }
    expect(yield* look(run)).toMatchObject({ status: "CRASHED" })
    expect(seen).toEqual(["charge", ...Array(5).fill("pdf"), "refund"])
  })

  test("gets the result that was refused", function*() {
    const undone: Array<unknown> = []
    const result = { id: "ch_1", format: () => "10.50" }
    const charge = Step.run("charge", Effect.succeed(result), {
      undo: (given) => Effect.sync(() => undone.push(given))
    })
    expect(yield* look(yield* launch(charge))).toMatchObject({ status: "FAILED" })
    expect(undone).toEqual([result])
  })

  const slowCharge = (note: (what: string) => Effect.Effect<void>, seconds: number) =>
    Step.run("charge", Effect.delay(note("charge"), seconds * 1000), { undo: () => note("refund") })
  const outOfStock = Step.run("reserve", Effect.delay(Effect.fail("out of stock"), 1000))

  test("runs for a step that was in flight when its sibling failed", function*() {
    const { seen, note } = witness()
    const run = yield* launch(Effect.all([slowCharge(note, 5), outOfStock], { concurrency: 2 }))
    expect([(yield* look(run, "1 minute")).error, seen]).toEqual(["out of stock", ["charge", "refund"]])
  })

  test("gives such a step no more than cancelTimeout", function*() {
    const { seen, note } = witness()
    const code = Effect.all([slowCharge(note, 60), outOfStock], { concurrency: 2 })
    const run = yield* launch(code, { cancelTimeout: "10 seconds" })
    expect([(yield* look(run, "12 seconds")).status, seen]).toEqual(["FAILED", []])
  })

  test("does not keep a step alive that loses to a timeout", function*() {
    const { seen, note } = witness()
    const run = yield* launch(Effect.timeout(slowCharge(note, 5), 1000))
    expect([(yield* look(run, "1 minute")).status, seen]).toEqual(["FAILED", []])
  })

  test("that a cancel overtakes leaves the hooks with the status that is stored", function*() {
    const statuses: Array<string> = []
    const charge = Step.run("charge", Effect.void, { undo: () => Effect.sleep("10 seconds") })
    const run = yield* launch(Effect.zipRight(charge, Effect.fail("no")), {}, {
      onComplete: ({ status }: { status: string }) => Effect.sync(() => statuses.push(status))
    } as never)
    yield* Runs.cancel(run)
    expect([(yield* look(run, "1 minute")).status]).toEqual(statuses)
  })
})
