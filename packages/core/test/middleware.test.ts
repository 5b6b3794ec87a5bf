import { expect } from "@effect/vitest"
import { Context, Effect, Exit, Layer, TestClock } from "effect"
import { Hooks, Middleware, Runs, Step, Task, Wait } from "perdure"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { Echo, failing, look, outputOf, witness } from "../../../test/support/workflows.ts"

class Connection extends Context.Tag("Connection")<Connection, string>() {}

/** Middleware that opens a numbered connection, and notes who uses it. */
const pool = () => {
  const { seen, note } = witness()
  let opened = 0
  const connection = Middleware.provide(Connection, () =>
    Effect.acquireRelease(
      Effect.tap(Effect.sync(() => `#${++opened}`), (name) => note(`open ${name}`)),
      (name) => note(`close ${name}`)
    ))
  const use = (who: string) => Effect.flatMap(Connection, (name) => note(`${who} ${name}`))
  const around = (name: string) =>
    Middleware.make(({ next }) => Effect.zipRight(note(`enter ${name}`), Effect.ensuring(next, note(`leave ${name}`))))
  return { seen, note, connection, use, around }
}

onEveryStorage("middleware", (test) => {
  test("shares one resource between the run, its steps and its hooks, and releases it last", function*() {
    const { seen, connection, use } = pool()
    const task = Task.make({
      id: "task",
      middleware: [connection],
      run: () => Effect.zipRight(use("body"), Step.run("step", use("step"))),
      onStart: () => use("start"),
      onSuccess: () => use("success"),
      onComplete: () => use("complete")
    })
    yield* startExecutor({ tasks: [task] })
    yield* outputOf(yield* task.trigger())
    expect(seen).toEqual(["open #1", "start #1", "body #1", "step #1", "success #1", "complete #1", "close #1"])
  })

  test("gives its services to the hooks of waits, retries and cancels, and to undos", function*() {
    const { seen, connection, use } = pool()
    const flaky = failing(1)
    const task = Task.make({
      id: "task",
      middleware: [connection],
      retry: { maxAttempts: 2 },
      run: () => Effect.all([Step.run("book", Effect.void, { undo: () => use("undo") }), flaky, Wait.for("1 day")]),
      catchError: () => use("catch"),
      onWait: () => use("wait"),
      onCancel: () => use("cancel")
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* look(yield* task.trigger(), "1 hour")
    yield* Runs.cancel(run)
    yield* look(run)
    expect(seen.join(", ")).toBe(
      "open #1, catch #1, close #1, open #2, wait #2, close #2, open #3, cancel #3, undo #3, close #3"
    )
  })

  test("holds nothing while the run is parked and cold", function*() {
    const { seen, connection, use } = pool()
    const task = Task.make({
      id: "task",
      middleware: [connection],
      run: () => Effect.zipRight(Wait.for("1 hour"), use("after"))
    })
    yield* startExecutor({ tasks: [task], replayAtEveryWait: false })
    const run = yield* look(yield* task.trigger(), "1 minute")
    expect(seen).toEqual(["open #1", "close #1"])
    yield* outputOf(run, "1 hour")
    expect(seen.slice(2)).toEqual(["open #2", "after #2", "close #2"])
  })

  test("nests: that of Layers outermost, and then the task's in order", function*() {
    const { seen, note, around } = pool()
    const task = Task.make({ id: "task", middleware: [around("a"), around("b")], run: () => note("body") })
    yield* startExecutor({ tasks: [task] }, Middleware.layer(around("all")))
    yield* outputOf(yield* task.trigger())
    expect(seen).toEqual(["enter all", "enter a", "enter b", "body", "leave b", "leave a", "leave all"])
  })

  test("from a Layer gives each run its own service, which hooks from Layers see too", function*() {
    const { seen, use } = pool()
    const named = Middleware.layer(Middleware.provide(Connection, ({ payload }) => Effect.succeed(`of ${payload}`)))
    const task = Task.make({ id: "task", run: (hours: number) => Effect.delay(use("body"), `${hours} hours`) })
    yield* startExecutor({ tasks: [task] }, Layer.provideMerge(Hooks.layer({ onSuccess: () => use("hook") }), named))
    yield* task.batchTrigger([{ payload: 2 }, { payload: 1 }])
    yield* TestClock.adjust("2 hours")
    expect(seen).toEqual(["body of 1", "hook of 1", "body of 2", "hook of 2"])
  })

  test("sees how the body ended, and cannot change it or run it twice", function*() {
    const exits: Array<Exit.Exit<unknown, unknown>> = []
    const meddling = Middleware.make(({ next }) =>
      Effect.gen(function*() {
        exits.push(yield* Effect.exit(next), yield* Effect.exit(next))
        if (Exit.isSuccess(exits.at(-1)!)) yield* Effect.fail("too late")
      })
    )
    const flaky = failing(1)
    const task = Task.make({ id: "task", middleware: [meddling], run: () => flaky })
    yield* startExecutor({ tasks: [task] })
    expect(yield* look(yield* task.trigger())).toMatchObject({ status: "FAILED", error: "failure 1" })
    expect(yield* outputOf(yield* task.trigger())).toBe(2)
    expect(exits).toEqual([Exit.fail("failure 1"), Exit.fail("failure 1"), Exit.succeed(2), Exit.succeed(2)])
    expect((yield* Logs).map(({ message }) => message)).toContain("A middleware failed.")
  })

  test("that fails before the run fails the attempt, which is retried", function*() {
    const { seen, note } = witness()
    const flaky = failing(2)
    const task = Task.make({
      id: "task",
      retry: { maxAttempts: 3 },
      middleware: [Middleware.provide(Connection, () => Effect.map(flaky, String))],
      run: () => Connection,
      onStart: () => note("start")
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* look(yield* task.trigger(), "1 hour")
    expect(run).toMatchObject({ output: "3", attempts: [{ error: "failure 1" }, { error: "failure 2" }, {}] })
    expect(seen).toEqual(["start"])
  })

  test("that fails once while a run resumes does not lose the undos of its steps", function*() {
    const { seen, note } = witness()
    let entries = 0
    const task = Task.make({
      id: "task",
      middleware: [Middleware.make(({ next }) => ++entries === 2 ? Effect.fail("no connection") : next)],
      run: () => Effect.all([Step.run("book", note("book"), { undo: () => note("unbook") }), Wait.for("1 hour")])
    })
    yield* startExecutor({ tasks: [task] })
    expect(yield* look(yield* task.trigger(), "1 day")).toMatchObject({ status: "FAILED", error: "no connection" })
    expect(seen).toEqual(["book", "unbook"])
  })

  test("that never runs `next` fails the run with a message that says so", function*() {
    yield* startExecutor({ tasks: [Echo] }, Middleware.layer(Middleware.make(() => Effect.void)))
    expect(yield* look(yield* Echo.trigger(1))).toMatchObject({
      status: "FAILED",
      error: { message: expect.stringContaining("without running `next`") }
    })
  })

  test("that hangs before the run is stopped by maxDuration", function*() {
    yield* startExecutor(
      { tasks: [Echo], maxDuration: "1 minute" },
      Middleware.layer(Middleware.make(() => Effect.never))
    )
    expect((yield* look(yield* Echo.trigger(1), "1 hour")).status).toBe("TIMED_OUT")
  })

  test("that hangs before the run gives up its slot on a cancel", function*() {
    const stuck = Middleware.make(({ payload, next }) => payload === "stuck" ? Effect.never : next)
    yield* startExecutor({ tasks: [Echo], concurrency: 1 }, Middleware.layer(stuck))
    yield* Runs.cancel(yield* look(yield* Echo.trigger("stuck")))
    expect(yield* outputOf(yield* Echo.trigger("next"), "1 hour")).toBe("next")
  })

  test("that hangs after the run does not keep it from ending", function*() {
    const stuck = Middleware.make(({ next }) => Effect.zipRight(next, Effect.never))
    yield* startExecutor({ tasks: [Echo] }, Middleware.layer(stuck))
    expect(yield* outputOf(yield* Echo.trigger(1), "1 hour")).toBe(1)
  })
})
