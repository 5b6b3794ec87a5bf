/** How a shutdown, a finalizer and a hook bear on the end of a run. */
import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { Retry, Step } from "perdure"
import { onEveryStorage } from "../../../test/support/engine.ts"
import { launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

/** The first time, it fails when the signal fires, as a request that was given the signal would. */
const abortedOnce = () => {
  let calls = 0
  return (signal: AbortSignal) =>
    Effect.async<string, string>((resume) => {
      if (calls++ > 0) resume(Effect.succeed("shipped"))
      else signal.addEventListener("abort", () => resume(Effect.fail("aborted")))
    })
}

onEveryStorage("a failure that a shutdown causes", (test) => {
  for (const where of ["in a step", "outside any step"]) {
    test(`${where} spends no attempt and undoes nothing`, function*() {
      const { seen, note } = witness()
      const ship = abortedOnce()
      const run = yield* launch(({ shutdownSignal }) =>
        Effect.zipRight(
          Step.run("charge", note("charge"), { undo: () => note("refund") }),
          where === "in a step" ? Step.run("ship", ship(shutdownSignal)) : ship(shutdownSignal)
        ), { shutdownGrace: "10 seconds" })
      yield* run.restart
      expect(yield* look(run)).toMatchObject({ status: "COMPLETED", output: "shipped", attempts: [{ number: 1 }] })
      expect(seen).toEqual(["charge"])
    })
  }

  test("in a step of a finalizer, once the run has been handed back, is not recorded", function*() {
    const ship = abortedOnce()
    const run = yield* launch(({ signal }) =>
      Effect.ensuring(Effect.void, Effect.orDie(Step.run("ship", ship(signal))))
    )
    yield* run.restart
    expect(yield* look(run)).toMatchObject({ status: "COMPLETED", attempts: [{ number: 1 }] })
  })
})

onEveryStorage("a step in a finalizer", (test) => {
  test("is cut off by its timeout", function*() {
    const free = Effect.ignore(Step.run("free", Effect.never, { timeout: "1 second" }))
    expect(yield* outputOf(yield* launch(Effect.ensuring(Effect.succeed("done"), free)), "1 second")).toBe("done")
  })

  test("that has a timeout is not cut off when its fiber is interrupted", function*() {
    const { seen, note } = witness()
    const free = Step.run("free", Effect.delay(note("freed"), 500), { timeout: "1 second" })
    const code = Effect.zipRight(Effect.fork(Effect.ensuring(Effect.void, Effect.orDie(free))), Effect.sleep(100))
    yield* outputOf(yield* launch(code), "1 second")
    expect(seen).toEqual(["freed"])
  })
})

onEveryStorage("Retry.final in catchError", (test) => {
  const answers = { "as its failure": Effect.fail, "as its answer": (error: Error) => Effect.succeed({ error }) }
  for (const [how, answer] of Object.entries(answers)) {
    test(`stops the retries ${how}`, function*() {
      const policies = { retry: { maxAttempts: 4 }, catchError: () => answer(Retry.final(new Error("for good"))) }
      const run = yield* launch(Effect.fail("first"), {}, policies)
      expect(yield* look(run, "1 hour")).toMatchObject({ error: { message: "for good" }, attempts: [{ number: 1 }] })
    })
  }
})
