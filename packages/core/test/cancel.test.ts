import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { RunCanceled, Runs, Step, Task, Token, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { coldAndWarm, Echo, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

onEveryStorage("canceling", (test) => {
  test("a run that has not started keeps it from starting", function*() {
    const run = yield* Effect.tap(Echo.trigger(1), Runs.cancel)
    yield* startExecutor({ tasks: [Echo] })
    expect(yield* look(run)).toMatchObject({ status: "CANCELED", attempts: [] })
    expect(yield* Effect.flip(Runs.result(run))).toBeInstanceOf(RunCanceled)
  })

  test("interrupts a step, fires the signal, and allows no retry", function*() {
    const { seen, note, step } = witness()
    const run = yield* launch(({ signal }) => {
      const stuck = Effect.onInterrupt(Effect.never, () => note(`interrupted: ${signal.reason._tag}`))
      return Effect.zipRight(Effect.exit(Step.run("stuck", stuck)), step("after"))
    }, { retry: { maxAttempts: 3 } })
    yield* Runs.cancel(run)
    expect(yield* look(run, "1 day")).toMatchObject({ status: "CANCELED", attempts: [{ status: "CANCELED" }] })
    expect(seen).toEqual(["interrupted: RunCanceled"])
  })

  test("between attempts stops the retries", function*() {
    const { seen, note } = witness()
    const run = yield* launch(Effect.zipRight(note("try"), Effect.fail("no")), { retry: { maxAttempts: 3 } })
    yield* Runs.cancel(run)
    expect([(yield* look(run, "1 day")).status, seen]).toEqual(["CANCELED", ["try"]])
  })

  test("a run that has ended changes nothing", function*() {
    const run = yield* launch(Effect.succeed("done"))
    yield* Runs.cancel(run)
    expect(yield* outputOf(run)).toBe("done")
  })

  test("a run that will not stop frees its slot after cancelTimeout, and its late result is dropped", function*() {
    const run = yield* launch(Effect.uninterruptible(Effect.sleep("1 hour")), {
      tasks: [Echo],
      concurrency: 1,
      cancelTimeout: "1m"
    })
    yield* Runs.cancel(run)
    const next = yield* look(yield* Echo.trigger("next"), "2 minutes")
    expect(yield* look(run, "1 hour")).toMatchObject({ status: "CANCELED", isCleaningUp: false })
    expect(next.status).toBe("COMPLETED")
  })

  test("a run can cancel itself", function*() {
    const run = yield* launch(({ runId }) => Effect.zipRight(Runs.cancel(runId), Wait.for("1 hour")))
    expect(yield* look(run)).toMatchObject({ status: "CANCELED", isCleaningUp: false })
  })
})

coldAndWarm("canceling", (test, mode) => {
  test("a parked run runs the steps of its finalizers once, and nothing after its wait", function*() {
    const { seen, step } = witness()
    const token = yield* Token.create()
    const body = Effect.zipRight(Wait.forToken(token), step("ship"))
    const run = yield* launch(Effect.acquireUseRelease(step("lock"), () => body, () => step("unlock")), mode)
    yield* Effect.all([Runs.cancel(run), Runs.cancel(run), Token.complete(token, "late")])
    expect(yield* look(run, "1 day")).toMatchObject({ status: "CANCELED", isCleaningUp: false })
    expect(seen).toEqual(["lock", "unlock"])
  })

  test("a run that has been woken but not claimed starts no new step", function*() {
    const { seen, step } = witness()
    const token = yield* Token.create()
    const run = yield* launch(Effect.zipRight(Wait.forToken(token), step("ship")), mode)
    yield* Effect.all([run.executor.freeze, Token.complete(token, "yes"), Runs.cancel(run), run.executor.thaw])
    expect([(yield* look(run, "1 hour")).status, seen]).toEqual(["CANCELED", []])
  })

  test("reaches unfinished children at every depth, even under one that has finished", function*() {
    const Tree = Task.make({ id: "tree", payload: Schema.Int })
    const live = Tree.implement((depth) =>
      [
        Wait.for("1 day"),
        Tree.trigger(0),
        Tree.batchTriggerAndWait([{ payload: 1 }, { payload: 0 }]),
        Effect.zipRight(Tree.trigger(0), Tree.triggerAndWait(2))
      ][depth] as Effect.Effect<unknown>
    )
    yield* startExecutor({ ...mode, tasks: [live] })
    const [root, stranger] = [yield* Tree.trigger(3), yield* Tree.trigger(0)]
    yield* Effect.zipRight(look(root), Runs.cancel(root))
    const { items } = yield* Runs.page()
    expect(items.filter(({ rootId }) => rootId === root.id).map(({ payload, status }) => `${payload} ${status}`).sort())
      .toEqual(["0 CANCELED", "0 CANCELED", "0 CANCELED", "1 COMPLETED", "2 CANCELED", "3 CANCELED"])
    yield* outputOf(stranger, "1 day")
  })

  test("leaves no child running that the run was about to trigger", function*() {
    const gate = yield* Effect.makeLatch()
    const Nap = Task.make({ id: "nap", run: () => Wait.for("1 day") })
    const run = yield* launch(Effect.zipRight(gate.await, Nap.triggerAndWait()), { ...mode, tasks: [Nap] })
    yield* Effect.all([run.executor.freeze, gate.open, look(run), Runs.cancel(run), run.executor.thaw, look(run)])
    expect((yield* Runs.page()).items.filter(({ isCanceled }) => !isCanceled)).toEqual([])
  })
})
