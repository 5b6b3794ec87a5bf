import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Executor, Runs, Step, Task, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { Echo, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

const order = (version: string | undefined) =>
  Task.make({ id: "order", version, run: () => Effect.as(Wait.for("1 hour"), version ?? "none") })

const [v1, v2, unversioned] = [order("1"), order("2"), order(undefined)]
const byId = Task.ref("order")

onEveryStorage("versions", (test) => {
  test("a started run stays on its own, and new runs get the last that the executor lists", function*() {
    const old = yield* startExecutor({ tasks: [v1] })
    const started = yield* look(yield* byId.trigger())
    const delayed = yield* byId.trigger(undefined, { delay: "1 minute" })
    yield* old.stop
    yield* startExecutor({ tasks: [v1, v2] })
    const runs = [started, delayed, yield* byId.trigger(), yield* v1.trigger()]
    expect(yield* Effect.forEach(runs, (run) => outputOf(run, "1 day"))).toEqual(["1", "2", "2", "1"])
    expect((yield* look(delayed)).version).toBe("2")
  })

  test("a run whose version is absent is PENDING_VERSION, holds nothing up, and goes on when it is back", function*() {
    const old = yield* startExecutor({ tasks: [v1] })
    const run = yield* look(yield* v1.trigger())
    yield* old.stop
    const current = yield* startExecutor({ tasks: [v2], concurrency: 1 })
    expect((yield* look(run, "2 hours")).status).toBe("PENDING_VERSION")
    expect(yield* outputOf(yield* v2.trigger(), "1 hour")).toBe("2")
    expect(yield* current.use(Executor.executing)).toEqual([])
    expect((yield* Runs.page({ status: "PENDING_VERSION", version: "1" })).items).toMatchObject([{ id: run.id }])
    yield* startExecutor({ tasks: [v1] })
    expect(yield* outputOf(run)).toBe("1")
  })

  test("a retry stays on the version of the first attempt", function*() {
    const flaky = (version: string) =>
      Task.make({
        id: "order",
        version,
        retry: { maxAttempts: 2 },
        run: (_, { attempt }) => attempt === 1 ? Effect.fail("down") : Effect.succeed(version)
      })
    const old = yield* startExecutor({ tasks: [flaky("1")] })
    const run = yield* look(yield* byId.trigger())
    yield* old.stop
    yield* startExecutor({ tasks: [flaky("1"), flaky("2")] })
    expect(yield* outputOf(run, "1 minute")).toBe("1")
  })

  test("a run from before there were any stays on the task that has none", function*() {
    const old = yield* startExecutor({ tasks: [unversioned] })
    const run = yield* look(yield* unversioned.trigger())
    yield* old.stop
    yield* startExecutor({ tasks: [unversioned, v1] })
    expect(yield* outputOf(run, "1 hour")).toBe("none")
    expect(yield* outputOf(yield* byId.trigger(), "1 hour")).toBe("1")
  })

  test("each decodes with its own schemas", function*() {
    const date = Task.make({ id: "t", version: "1", success: Schema.Date, run: () => Effect.succeed(new Date(1)) })
    const big = Task.make({ id: "t", version: "2", success: Schema.BigInt, run: () => Effect.succeed(2n) })
    const executor = yield* startExecutor({ tasks: [date, big] })
    const ids = [(yield* date.trigger()).id, (yield* big.trigger()).id]
    expect(yield* executor.use(Effect.forEach(ids, (id) => Runs.result(id)))).toEqual([new Date(1), 2n])
  })

  test("one that is PENDING_VERSION can be canceled and replayed on the current code", function*() {
    yield* startExecutor({ tasks: [v2] })
    const run = yield* v1.trigger()
    expect(yield* statusOf(run)).toBe("PENDING_VERSION")
    yield* Runs.cancel(run)
    expect(yield* outputOf(yield* Runs.replay(run), "1 hour")).toBe("2")
  })

  test("two of a task with the same one are refused", function*() {
    expect(yield* Effect.flip(startExecutor({ tasks: [v1, order("1")] }))).toMatchObject({ _tag: "UsageError" })
  })
})

onEveryStorage("without versions, a run in flight", (test) => {
  /** Parks a run of `before` and finishes it on `after`. It gives the output. */
  const deploy = (before: Effect.Effect<unknown, unknown, any>, after: Effect.Effect<unknown, unknown, any>) =>
    Effect.gen(function*() {
      const run = yield* launch(() => before, { tasks: [Echo] })
      yield* run.executor.stop
      yield* startExecutor({ tasks: [Task.make({ id: run.taskId, run: () => after }), Echo] })
      return yield* outputOf(run, "2 hours")
    })
  const wait = Effect.as(Wait.for("1 hour"), "waited")

  test("takes steps that were added, removed and reordered", function*() {
    const { seen, step } = witness()
    const output = yield* deploy(
      Effect.all([step("a"), step("b"), step("gone"), wait]),
      Effect.all([step("new"), step("b"), step("a"), wait, step("last")])
    )
    expect([output, seen]).toEqual([["new", "b", "a", "waited", "last"], ["a", "b", "gone", "new", "last"]])
  })

  test("keeps the result of a step whose code changed, and runs a renamed one again", function*() {
    const step = (name: string, code: string) => Step.run(name, Effect.succeed(code))
    const output = yield* deploy(
      Effect.all([step("same", "old"), step("before", "old"), wait]),
      Effect.all([step("same", "new"), step("after", "new"), wait])
    )
    expect(output).toEqual(["old", "new", "waited"])
  })

  test("keeps the deadline of a wait whose length changed", function*() {
    expect(yield* deploy(wait, Effect.as(Wait.for("9 days"), "waited"))).toBe("waited")
  })

  test("keeps the child of a trigger whose payload changed", function*() {
    const output = yield* deploy(
      Effect.all([Echo.triggerAndWait("old"), wait]),
      Effect.all([Echo.triggerAndWait("new"), wait])
    )
    expect(output).toEqual(["old", "waited"])
  })
})
