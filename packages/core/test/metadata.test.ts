import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { CurrentRun, Metadata, Runs, Step, Task, Wait } from "perdure"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { range, startCountingExecutor } from "../../../test/support/flow.ts"
import { childrenOf, coldAndWarm, Echo, failing, launch, look, outputOf } from "../../../test/support/workflows.ts"

coldAndWarm("metadata", (test, mode) => {
  test("changes are made once, however often the run replays", function*() {
    const run = yield* launch(
      Effect.forEach([1, 2, 3], (n) =>
        Effect.all([
          Metadata.increment("before"),
          Step.run("step", Metadata.append("steps", n)),
          Metadata.increment("between"),
          Wait.for("1 hour"),
          Metadata.increment("after"),
          Echo.triggerAndWait(n)
        ])),
      { ...mode, tasks: [Echo] }
    )
    expect((yield* look(run, "1 day")).metadata).toEqual({ before: 3, between: 3, after: 3, steps: [1, 2, 3] })
  })

  test("changes of parallel branches are made once", function*() {
    const branch = (hours: number) =>
      Effect.all([Metadata.increment("begun"), Wait.for({ hours }), Metadata.append("ended", hours), Wait.for("1 day")])
    const run = yield* launch(Effect.forEach([3, 1, 2], branch, { concurrency: 3 }), mode)
    expect((yield* look(run, "2 days")).metadata).toEqual({ begun: 3, ended: [1, 2, 3] })
  })
})

onEveryStorage("metadata", (test) => {
  test("starts as the trigger's, and can be set, deleted, incremented and appended to", function*() {
    const task = Task.make({
      id: "task",
      run: () =>
        Effect.gen(function*() {
          yield* Metadata.set("nested", { text: "a\0b", list: [null, true] })
          yield* Metadata.remove("gone")
          yield* Metadata.increment("count", -2.5)
          yield* Metadata.append("list", [2])
          return yield* Metadata.get()
        })
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* look(
      yield* task.trigger(undefined, { metadata: { gone: 1, count: 10, list: [1], kept: "yes" } })
    )
    const expected = { count: 7.5, list: [1, [2]], kept: "yes", nested: { text: "a\0b", list: [null, true] } }
    expect([run.output, run.metadata]).toEqual([expected, expected])
  })

  test("takes keys that mean something to JavaScript", function*() {
    const keys = ["__proto__", "constructor", "toString", "a.b"]
    const run = yield* launch(Effect.forEach(keys, (key) => Metadata.increment(key)))
    expect(Object.entries((yield* look(run)).metadata).toSorted()).toEqual(keys.toSorted().map((key) => [key, 1]))
  })

  test("of a parent and of the root can be changed and read, and is not inherited", function*() {
    const Leaf = Task.make({
      id: "leaf",
      run: () =>
        Effect.all([
          Metadata.set("from", "leaf", { target: "parent" }),
          Metadata.append("visits", "leaf", { target: "root" }),
          Metadata.get({ target: "root" })
        ])
    })
    const Middle = Task.make({ id: "middle", run: () => Leaf.triggerAndWait() })
    const run = yield* launch(
      Effect.all([Metadata.append("visits", "root", { target: "root" }), Middle.triggerAndWait(), Metadata.get()]),
      { tasks: [Leaf, Middle] }
    )
    const visits = { visits: ["root", "leaf"] }
    expect(yield* outputOf(run)).toEqual([undefined, [undefined, undefined, visits], visits])
    const [middle] = yield* childrenOf(run)
    expect([middle!.metadata, (yield* childrenOf(middle!))[0]!.metadata]).toEqual([{ from: "leaf" }, {}])
  })

  test("of a root is exactly 1,000 after a thousand children on three executors each add one", function*() {
    const Child = Task.make({ id: "child", run: () => Metadata.increment("done", 1, { target: "root" }) })
    const run = yield* launch(Child.batchTriggerAndWait(range(1000).map(() => ({ options: { delay: "1 minute" } }))), {
      tasks: [Child]
    })
    yield* Effect.all([run.again, run.again])
    yield* TestClock.adjust("1 minute")
    yield* Runs.result(run)
    expect((yield* look(run)).metadata).toEqual({ done: 1000 })
  }, 240_000)

  test("that a child has changed can be built on by its warm parent", function*() {
    const Child = Task.make({ id: "child", run: () => Metadata.remove("state", { target: "parent" }) })
    const run = yield* launch(
      Effect.all([Metadata.set("state", "text"), Child.triggerAndWait(), Metadata.increment("state")]),
      { tasks: [Child], replayAtEveryWait: false }
    )
    expect(yield* look(run)).toMatchObject({ status: "COMPLETED", metadata: { state: 1 } })
  })

  test("that changes every millisecond is written four times a second, and is never stale for longer", function*() {
    const tick = Effect.delay(Metadata.increment("ticks"), 1)
    const task = Task.make({ id: "task", run: () => Step.run("busy", Effect.repeatN(tick, 1999)) })
    const counter = yield* startCountingExecutor({ tasks: [task] })
    const run = yield* look(yield* task.trigger())
    const before = counter.transactions
    expect((yield* look(run, 1000)).metadata.ticks).toBeGreaterThanOrEqual(750)
    expect((yield* look(run, 1000)).metadata.ticks).toBe(2000)
    expect(counter.transactions - before).toBeLessThanOrEqual(15)
  })

  test("from a failed attempt, a hook and a cancel handler is kept", function*() {
    const flaky = failing(1)
    const task = Task.make({
      id: "task",
      retry: { maxAttempts: 2 },
      run: () =>
        Effect.all([
          Step.run("try", Effect.zipRight(Metadata.append("story", "try"), flaky)),
          CurrentRun.onCancel(() => Metadata.append("story", "handler")),
          Wait.for("1 day")
        ]),
      onStart: () => Metadata.append("story", "start"),
      onComplete: ({ status }) => Metadata.append("story", status)
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* look(yield* task.trigger(), "1 hour")
    yield* Runs.cancel(run)
    expect((yield* look(run)).metadata).toEqual({ story: ["start", "try", "try", "handler", "CANCELED"] })
  })

  test("changes that do not fit are refused, and leave the rest", function*() {
    const refusals = [
      Metadata.set("big", "é".repeat(128 * 1024)),
      Metadata.set("date", new Date() as never),
      Metadata.set("nan", NaN),
      Metadata.increment("text"),
      Metadata.append("text", 1),
      Metadata.increment("n", Infinity),
      Metadata.set("", 1),
      Metadata.set("a", 1, { target: "parent" })
    ].map((change) => Effect.map(Effect.flip(change), ({ _tag }) => _tag))
    const run = yield* look(yield* launch(Effect.zipRight(Metadata.set("text", "t"), Effect.all(refusals))))
    expect(run.output).toEqual(["TooLarge", ...Array(4).fill("InvalidValue"), ...Array(3).fill("InvalidOption")])
    expect(run.metadata).toEqual({ text: "t" })
    const metadata = { big: "x".repeat(256 * 1024) }
    expect(yield* Effect.flip(Echo.trigger(0, { metadata }))).toMatchObject({ _tag: "TooLarge", limit: 256 * 1024 })
  })

  test("of a root stays within its limit whatever its children add, and they complete", function*() {
    const Child = Task.make({
      id: "child",
      run: () => Metadata.append("parts", "x".repeat(100_000), { target: "root" })
    })
    const run = yield* launch(Effect.forEach(range(3), () => Child.triggerAndWait()), { tasks: [Child] })
    yield* outputOf(run)
    expect((yield* look(run)).metadata.parts).toHaveLength(2)
    expect((yield* Logs).filter(({ level }) => level === "WARN")).toHaveLength(1)
  })

  test("outside a run is a UsageError", function*() {
    expect(yield* Effect.catchAllDefect(Metadata.set("a", 1), Effect.succeed)).toMatchObject({ _tag: "UsageError" })
  })
})

onEveryStorage("a repaired child", (test) => {
  test("and its children write the metadata of the first run's parent and root, which are kept for it", function*() {
    let isDown = true
    const count = (target: "parent" | "root") => Metadata.increment("done", 1, { target })
    const Leaf = Task.make({ id: "leaf", run: () => count("root") })
    const Part = Task.make({
      id: "part",
      run: () =>
        Effect.all([
          Step.run("work", Effect.suspend(() => isDown ? Effect.fail("down") : Effect.void)),
          Wait.for("5 days"),
          count("parent"),
          Leaf.triggerAndWait()
        ])
    })
    const Middle = Task.make({ id: "middle", run: () => Part.trigger() })
    const root = yield* look(yield* launch(Middle.trigger(), { tasks: [Middle, Part, Leaf] }))
    const [failed] = (yield* Runs.page({ task: Part })).items
    const again = yield* look(yield* Runs.replay(failed!))
    isDown = false
    const repairs = [yield* Runs.replay(failed!), yield* Runs.continue(again)]
    yield* Effect.zipRight(TestClock.adjust("2 days"), Runs.prune({ olderThan: "1 day" }))
    for (const repair of repairs) expect((yield* look(repair, "3 days")).status).toBe("COMPLETED")
    for (const id of [failed!.parentId!, root.id]) expect((yield* Runs.retrieve(id)).metadata).toEqual({ done: 2 })
  })
})
