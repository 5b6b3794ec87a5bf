import { expect } from "@effect/vitest"
import { Context, Effect, Layer, Schema, TestClock } from "effect"
import { Hooks, Runs, Step, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { watchHooks } from "../../../test/support/hooks.ts"
import { coldAndWarm, Echo, failing, HOUR, look, outputOf, witness } from "../../../test/support/workflows.ts"

class Declined extends Schema.TaggedError<Declined>()("Declined", { code: Schema.Number }) {}

coldAndWarm("hooks", (test, mode) => {
  test("fire once each, in order, through waits and a retry", function*() {
    const { hooks, fired } = watchHooks()
    const flaky = failing(1)
    const task = Task.make({
      id: "task",
      retry: { maxAttempts: 2 },
      run: () => Effect.all([Wait.for("1 hour"), flaky, Wait.for("2 hours")]),
      ...hooks
    })
    yield* startExecutor({ tasks: [task], ...mode })
    yield* outputOf(yield* task.trigger(), "1 day")
    expect(fired).toEqual(
      ["onStart", "onWait", "onResume", "catchError", "onWait", "onResume", "onSuccess", "onComplete"]
    )
  })

  test("onWait and onResume are told which wait", function*() {
    const { hooks, inputs } = watchHooks()
    const token = yield* Token.create()
    const other = yield* Echo.trigger(0, { delay: "5 hours" })
    const task = Task.make({
      id: "task",
      run: () =>
        Effect.all([
          Wait.for("1 hour"),
          Wait.forToken(token),
          Runs.result(other),
          Echo.triggerAndWait(1),
          Echo.batchTriggerAndWait([{ payload: 2 }, { payload: 3 }])
        ]),
      ...hooks
    })
    yield* startExecutor({ tasks: [task, Echo], ...mode })
    const run = yield* task.trigger()
    yield* TestClock.adjust("2 hours")
    yield* Token.complete(token, "go")
    yield* outputOf(run, "1 day")
    const waits = [
      { type: "time", until: new Date(HOUR) },
      { type: "token", tokenId: token.id },
      { type: "run", runId: other.id },
      { type: "children", taskIds: ["echo"], count: 1 },
      { type: "children", taskIds: ["echo"], count: 2 }
    ]
    expect(inputs("onWait").map(({ wait }) => wait)).toEqual(waits)
    expect(inputs("onResume").map(({ wait }) => wait)).toEqual(waits)
  })

  test("parallel waits each get one onWait and one onResume", function*() {
    const { hooks, inputs } = watchHooks()
    const task = Task.make({
      id: "task",
      run: () => Effect.forEach([1, 2, 3], (hours) => Wait.for({ hours }), { concurrency: 3 }),
      ...hooks
    })
    yield* startExecutor({ tasks: [task], ...mode })
    yield* outputOf(yield* task.trigger(), "1 day")
    for (const hook of ["onWait", "onResume"] as const) {
      expect(inputs(hook).map(({ wait }) => wait.until.getTime() / HOUR)).toEqual([1, 2, 3])
    }
  })
})

onEveryStorage("hooks", (test) => {
  test("get the parsed payload, the context and the output", function*() {
    const { hooks, inputs } = watchHooks()
    const task = Task.make({
      id: "task",
      payload: Schema.NumberFromString,
      run: (n) => Effect.succeed(n * 2),
      ...hooks
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger("21", { tags: ["a"] })
    yield* outputOf(run)
    const common = { payload: 21, context: { runId: run.id, taskId: "task", attempt: 1, tags: ["a"] } }
    expect(inputs("onStart")).toMatchObject([common])
    expect(inputs("onSuccess")).toMatchObject([{ ...common, output: 42 }])
    expect(inputs("onComplete")).toMatchObject([{ ...common, status: "COMPLETED", output: 42, error: undefined }])
  })

  test("onFailure fires after the last attempt only, with the typed error", function*() {
    const { hooks, fired, inputs } = watchHooks()
    const task = Task.make({
      id: "task",
      error: Declined,
      retry: { maxAttempts: 3 },
      run: (_, { attempt }) => new Declined({ code: attempt }),
      ...hooks
    })
    yield* startExecutor({ tasks: [task] })
    yield* look(yield* task.trigger(), "1 hour")
    expect(fired).toEqual(["onStart", "catchError", "catchError", "catchError", "onFailure", "onComplete"])
    expect(inputs("catchError").map(({ error, retryAt }) => [error.code, retryAt?.getTime()]))
      .toEqual([[1, 1000], [2, 3000], [3, undefined]])
    expect(inputs("onFailure")[0].error).toBeInstanceOf(Declined)
    expect(inputs("onComplete")).toMatchObject([{ status: "FAILED", error: { code: 3 } }])
  })

  test("a defect reaches catchError and onFailure", function*() {
    const { hooks, inputs } = watchHooks()
    const task = Task.make({ id: "task", run: () => Effect.die(new TypeError("bug")), ...hooks })
    yield* startExecutor({ tasks: [task] })
    yield* look(yield* task.trigger())
    expect([...inputs("catchError"), ...inputs("onFailure")].map(({ error }) => error.message)).toEqual(["bug", "bug"])
  })

  test("onStart does not repeat after a shutdown, or after a crash that follows a recorded step", function*() {
    const { hooks, fired } = watchHooks()
    const task = Task.make({
      id: "task",
      run: () => Effect.zipRight(Step.run("first", Effect.void), Step.run("slow", Effect.sleep("1 minute"))),
      ...hooks
    })
    const options = { tasks: [task], lease: "10 seconds" } as const
    const first = yield* startExecutor(options)
    const run = yield* task.trigger()
    yield* Effect.zipRight(TestExecutor.settle, first.kill)
    const second = yield* startExecutor(options)
    yield* Effect.zipRight(TestClock.adjust("20 seconds"), second.stop)
    yield* startExecutor(options)
    yield* outputOf(run, "2 minutes")
    expect(fired).toEqual(["onStart", "onSuccess", "onComplete"])
  })

  test("onSuccess is not lost when the executor dies during it", function*() {
    const { seen, note } = witness()
    const task = Task.make({
      id: "task",
      run: () => Step.run("work", note("work")),
      onSuccess: () => Effect.delay(note("told"), "5 seconds")
    })
    const first = yield* startExecutor({ tasks: [task], lease: "10 seconds" })
    const run = yield* task.trigger()
    yield* Effect.zipRight(TestExecutor.settle, first.kill)
    yield* startExecutor({ tasks: [task] })
    yield* outputOf(run, "1 minute")
    expect(seen).toEqual(["work", "told"])
  })

  test("from Layers run for every task, before the task's own, with the Layer's services", function*() {
    class Pager extends Context.Tag("Pager")<Pager, string>() {}
    const { seen, note } = witness()
    const task = Task.make({ id: "task", run: () => Echo.triggerAndWait(1), onStart: () => note("own") })
    const first = Hooks.layer({
      onStart: ({ context }) => Effect.flatMap(Pager, (p) => note(`${p} ${context.taskId}`))
    })
    const second = Hooks.layer({ onStart: () => note("second") })
    yield* startExecutor(
      { tasks: [task, Echo] },
      Layer.merge(Layer.provide(first, Layer.succeed(Pager, "page")), second)
    )
    yield* outputOf(yield* task.trigger())
    expect(seen).toEqual(["page task", "second", "own", "page echo", "second"])
  })

  const faults = {
    fails: () => Effect.fail("broken"),
    throws: (): never => {
      throw new Error("broken")
    },
    hangs: () => Effect.never,
    "cannot be interrupted": () => Effect.uninterruptible(Effect.sleep("10 hours")),
    "interrupts itself": () => Effect.interrupt,
    "returns a promise": () => Promise.resolve() as never
  }
  for (const [name, fault] of Object.entries(faults)) {
    test(`one that ${name} is logged, and changes no outcome`, function*() {
      const hooks = { onStart: fault, onWait: fault, onResume: fault, onComplete: fault }
      const task = Task.make({
        id: "task",
        run: (isGood: boolean) => Effect.zipRight(Wait.for("1 minute"), isGood ? Effect.succeed(1) : Effect.fail(2)),
        ...hooks,
        onSuccess: fault,
        onFailure: fault,
        catchError: fault
      })
      yield* startExecutor({ tasks: [task], hookTimeout: "10 seconds" })
      const { runs } = yield* task.batchTrigger([{ payload: true }, { payload: false }])
      expect(yield* outputOf(runs[0]!, "5 minutes")).toBe(1)
      expect(yield* look(runs[1]!)).toMatchObject({ status: "FAILED", error: 2 })
      const errors = (yield* Logs).filter(({ level }) => level === "ERROR").map(({ message }) => message).join()
      for (const hook of [...Object.keys(hooks), "onSuccess", "onFailure", "catchError"]) expect(errors).toContain(hook)
      yield* TestClock.adjust("1 day")
    })
  }

  test("can trigger a task, which is not a durable operation there", function*() {
    const task = Task.make({ id: "task", run: () => Effect.fail("no"), onFailure: ({ error }) => Echo.trigger(error) })
    yield* startExecutor({ tasks: [task, Echo] })
    const run = yield* look(yield* task.trigger())
    expect((yield* Runs.page({ task: Echo })).items).toMatchObject([{ output: "no" }])
    expect(yield* Runs.journal(run)).toEqual([])
  })

  test("a hook that is not a function is refused when the task is made", function*() {
    expect(() => Task.make({ id: "task", run: () => Effect.void, onStart: Effect.void as never })).toThrow(/onStart/)
  })
})

onEveryStorage("catchError", (test) => {
  const failWith = (catchError: NonNullable<Hooks.Hooks["catchError"]>, maxAttempts = 3, layer = Layer.empty) =>
    Effect.gen(function*() {
      const task = Task.make({ id: "task", retry: { maxAttempts }, run: () => Effect.fail("down"), catchError })
      yield* startExecutor({ tasks: [task] }, layer)
      const run = yield* look(yield* task.trigger(), "7 days")
      return { ...run, starts: run.attempts.map(({ startedAt }) => startedAt.getTime()) }
    })

  test("can stop the retries", function*() {
    expect(yield* failWith(() => Effect.succeed({ retry: false }))).toMatchObject({ status: "FAILED", starts: [0] })
  })

  test("can replace the error and keep the retries", function*() {
    const run = yield* failWith(({ error }) => Effect.succeed({ error: `very ${error}` }))
    expect(run.attempts.map(({ error }) => error)).toEqual(["very down", "very down", "very down"])
    expect(yield* Effect.flip(Runs.result(run))).toBe("very down")
  })

  test("can set the next time by a duration or a date, even past the policy's last attempt", function*() {
    const times = ["1h", new Date(5 * HOUR), undefined] as const
    const run = yield* failWith(({ context }) => Effect.succeed({ retry: times[context.attempt - 1] }), 1)
    expect(run).toMatchObject({ status: "FAILED", starts: [0, HOUR, 5 * HOUR] })
  })

  test("keeps the planned retry when its answer is malformed", function*() {
    expect((yield* failWith(() => Effect.succeed({ retry: -5 }))).starts).toEqual([0, 1000, 3000])
    expect((yield* Logs).map(({ message }) => message).join()).toContain("answer was refused")
  })

  test("of a task sees what that of a Layer decided", function*() {
    const layer = Hooks.layer({ catchError: () => Effect.succeed({ error: "wrapped", retry: false }) })
    const run = yield* failWith(({ error, retryAt }) => Effect.succeed({ error: `${error}, ${retryAt}` }), 3, layer)
    expect(run).toMatchObject({ error: "wrapped, undefined", starts: [0] })
  })
})
