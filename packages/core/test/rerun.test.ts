import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Metadata, Runs, Step, Task, Token, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { runsOf } from "../../../test/support/flow.ts"
import { Echo, failing, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

onEveryStorage("Runs.replay", (test) => {
  test("makes a new run from the start on the current code, with the same payload and settings", function*() {
    const { seen, step } = witness()
    const version = (version: string) =>
      Task.make({ id: "task", version, run: (text: string) => Effect.as(step(`v${version}`), text.length) })
    const first = yield* startExecutor({ tasks: [version("1")] })
    const options = {
      tags: ["t"],
      concurrencyKey: "k",
      idempotencyKey: "once",
      metadata: { a: 1 },
      delay: "1h"
    } as const
    const old = yield* look(yield* version("1").trigger("x".repeat(5000), options), "1 hour")
    yield* first.stop
    yield* startExecutor({ tasks: [version("1"), version("2")] })
    expect(yield* look(yield* Runs.replay(old))).toMatchObject({
      output: 5000,
      version: "2",
      sourceId: old.id,
      tags: ["t"],
      concurrencyKey: "k",
      idempotencyKey: undefined
    })
    expect(seen).toEqual(["v1", "v2"])
    expect(yield* look(old)).toEqual(old)
  })

  test("takes a new payload, which is checked, and new options", function*() {
    const task = Task.make({ id: "task", payload: Schema.NumberFromString, run: (n) => Effect.succeed(n + 1) })
    yield* startExecutor({ tasks: [task] })
    const old = yield* task.trigger("1", { tags: ["old"] })
    expect(yield* Effect.flip(Runs.replay(old, { payload: "one" }))).toMatchObject({ _tag: "InvalidPayload" })
    expect(yield* look(yield* Runs.replay(old, { payload: "5", tags: ["new"] }))).toMatchObject({
      output: 6,
      tags: ["new"]
    })
    expect(yield* outputOf(yield* Runs.replay(old.id))).toBe(2)
  })

  test("with an idempotency key makes one run, however often it is asked", function*() {
    const old = yield* Echo.trigger(1)
    const again = Runs.replay(old, { idempotencyKey: "repair" })
    expect((yield* again).id).toBe((yield* again).id)
    expect(yield* runsOf()).toHaveLength(2)
  })

  test("of a run that does not exist is NotFound", function*() {
    expect(yield* Effect.flip(Runs.replay("nothing"))).toMatchObject({ _tag: "NotFound" })
  })
})

onEveryStorage("Runs.continue", (test) => {
  test("keeps the steps, waits, tokens, children and metadata that came before the failed step", function*() {
    const { seen, step } = witness()
    const flaky = failing(1)
    const run = yield* launch(
      Effect.gen(function*() {
        const large = yield* Step.run("large", Effect.succeed("x".repeat(5000)))
        yield* step("a")
        yield* Metadata.increment("count")
        yield* Wait.for("1 day")
        yield* Effect.sleep("1 hour")
        yield* Effect.ignore(Wait.forToken(yield* Token.create({ timeout: "1 day" })))
        const child = yield* Echo.triggerAndWait("child")
        return [large.length, child, yield* Step.run("pay", flaky), yield* step("b")]
      }),
      { tasks: [Echo] }
    )
    expect((yield* look(run, "3 days")).status).toBe("FAILED")
    const next = yield* look(yield* Runs.continue(run))
    expect(next).toMatchObject({ output: [5000, "child", 2, "b"], sourceId: run.id, metadata: { count: 1 } })
    expect([seen, (yield* runsOf({ task: Echo })).length]).toEqual([["a", "b"], 1])
    expect((yield* look(run)).status).toBe("FAILED")
  })

  test("from a named step does that one and all after it again, even of a run that completed", function*() {
    const { seen, step } = witness()
    const run = yield* launch(Effect.forEach(["a", "b", "c"], step))
    expect(yield* outputOf(yield* Runs.continue(run, { from: "b" }))).toEqual(["a", "b", "c"])
    expect(seen).toEqual(["a", "b", "c", "b", "c"])
  })

  test("starts a child again if that is what failed, and keeps a failure that the run had caught", function*() {
    const [caught, flaky] = [failing(1), failing(1)]
    const Child = Task.make({ id: "child", run: () => flaky })
    const run = yield* launch(Effect.all([Effect.flip(Step.run("caught", caught)), Child.triggerAndWait()]), {
      tasks: [Child]
    })
    expect(yield* outputOf(yield* Runs.continue(run))).toEqual(["failure 1", 2])
  })

  test("does again what was undone, and can itself be continued", function*() {
    const { seen, note, step } = witness()
    const book = Step.run("book", note("book"), { undo: () => note("unbook") })
    const run = yield* launch(Effect.all([step("quote"), book, Step.run("pay", failing(2))]))
    const second = yield* look(yield* Runs.continue(run))
    yield* outputOf(yield* Runs.continue(second))
    expect(seen).toEqual(["quote", "book", "unbook", "book", "unbook", "book"])
  })

  test("goes on with the wait of a run that was canceled, to its first deadline", function*() {
    const { seen, step } = witness()
    const run = yield* launch(Effect.all([step("a"), Wait.for("10 hours"), step("b")]))
    yield* Runs.cancel(yield* look(run, "4 hours"))
    const next = yield* Runs.continue(yield* look(run))
    expect((yield* look(next, "5 hours")).status).toBe("WAITING")
    yield* outputOf(next, "1 hour")
    expect(seen).toEqual(["a", "b"])
  })

  test("starts a child again that was canceled with the run", function*() {
    const Child = Task.make({ id: "child", run: () => Effect.as(Wait.for("1 hour"), "done") })
    const run = yield* launch(Child.triggerAndWait(), { tasks: [Child] })
    yield* Runs.cancel(run)
    expect(yield* outputOf(yield* Runs.continue(yield* look(run)), "1 day")).toBe("done")
  })

  test("gives the step that a time limit cut off the key that it had, so that it is not paid twice", function*() {
    const keys: Array<string> = []
    const pay = Effect.flatMap(Step.key, (key) => keys.push(key) === 1 ? Effect.never : Effect.void)
    const run = yield* launch(Step.run("pay", pay), { maxDuration: "1 minute" })
    yield* outputOf(yield* Runs.continue(yield* look(run, "1 hour")))
    expect(keys[1]).toBe(keys[0])
  })

  test("refuses a run that is live or has succeeded, and a step that it never had", function*() {
    const run = yield* launch(Wait.for("1 hour"))
    expect(yield* Effect.flip(Runs.continue(run))).toMatchObject({ _tag: "InvalidRunStatus", status: "WAITING" })
    yield* outputOf(run, "1 hour")
    expect(yield* Effect.flip(Runs.continue(run))).toMatchObject({ _tag: "InvalidRunStatus", status: "COMPLETED" })
    expect(yield* Effect.flip(Runs.continue(run, { from: "typo" }))).toMatchObject({ _tag: "NotFound", kind: "step" })
  })
})
