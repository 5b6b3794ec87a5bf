import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { CurrentRun, Executor, Runs, Step, Task, Wait } from "perdure"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { watchHooks } from "../../../test/support/hooks.ts"
import { launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

const cancel = (run: Runs.RunHandle) => Effect.zipRight(Runs.cancel(run), look(run))

/** Books a seat, registers a handler that knows which, and goes on with `rest`. */
const booking = (rest: Effect.Effect<unknown, unknown>) => {
  const { seen, note } = witness()
  const { hooks, fired, inputs } = watchHooks()
  const task = Task.make({
    id: "booking",
    retry: { maxAttempts: 2, minDelay: "1 day" },
    run: (name: string) =>
      Effect.gen(function*() {
        const seat = yield* Step.run("book", Effect.as(note("book"), `${name}'s seat`))
        yield* CurrentRun.onCancel(({ context }) => note(`free ${seat}, aborted: ${context.signal.aborted}`))
        yield* rest
        yield* Step.run("confirm", note("confirm"))
      }),
    onCancel: hooks.onCancel,
    onFailure: hooks.onFailure,
    onComplete: hooks.onComplete
  })
  return { task, seen, fired, inputs }
}

const places = {
  "in a step": { rest: Step.run("slow", Effect.sleep("1 day")), status: "EXECUTING", options: {} },
  "in plain code": { rest: Effect.sleep("1 day"), status: "EXECUTING", options: {} },
  "parked and warm": { rest: Wait.for("1 day"), status: "WAITING", options: { warmFor: "1 hour" } },
  "parked and cold": { rest: Wait.for("1 day"), status: "WAITING", options: { warmFor: 0 } },
  "in a step's backoff": {
    rest: Step.run("flaky", Effect.fail("down"), { retry: { maxAttempts: 2, minDelay: "1 day" } }),
    status: "WAITING",
    options: {}
  }
} as const

onEveryStorage("a cancel", (test) => {
  for (const [place, { rest, status, options }] of Object.entries(places)) {
    test(`of a run that is ${place} fires its own handler and the hooks once`, function*() {
      const { task, seen, fired, inputs } = booking(rest)
      yield* startExecutor({ tasks: [task], replayAtEveryWait: false, ...options })
      yield* task.trigger("Bo")
      const run = yield* look(yield* task.trigger("Al"), "1 minute")
      expect(run.status).toBe(status)
      yield* cancel(run)
      expect(yield* cancel(run)).toMatchObject({ status: "CANCELED", isCleaningUp: false })
      expect(seen).toEqual(["book", "book", "free Al's seat, aborted: true"])
      expect(fired).toEqual(["onCancel", "onComplete"])
      expect(inputs("onComplete")).toMatchObject([{
        payload: "Al",
        status: "CANCELED",
        error: { _tag: "RunCanceled" }
      }])
    })

    test(`of a run that was ${place} when its executor died is cleaned up by the next`, function*() {
      const { task, seen, fired } = booking(rest)
      const first = yield* startExecutor({ tasks: [task], lease: "30 seconds", ...options })
      const run = yield* look(yield* task.trigger("Al"), "1 minute")
      yield* first.kill
      expect(yield* cancel(run)).toMatchObject({ status: "CANCELED", isCleaningUp: true })
      yield* startExecutor({ tasks: [task] })
      expect((yield* look(run, "3 days")).isCleaningUp).toBe(false)
      expect(seen).toEqual(["book", "free Al's seat, aborted: true"])
      expect(fired).toEqual(["onCancel", "onComplete"])
    })
  }

  test("between retries fires the hooks and the handler of the attempt that failed, and no attempt follows", function*() {
    const { task, seen, fired } = booking(Effect.fail("down"))
    yield* startExecutor({ tasks: [task] })
    const run = yield* look(yield* task.trigger("Al"), "1 hour")
    expect(run.status).toBe("DELAYED")
    yield* cancel(run)
    expect(yield* look(run, "3 days")).toMatchObject({ status: "CANCELED", attempts: [{ status: "FAILED" }] })
    expect(fired).toEqual(["onCancel", "onComplete"])
    expect(seen).toEqual(["book", "free Al's seat, aborted: true"])
  })

  test("of a run that never started, or has ended, fires nothing", function*() {
    const { task, seen, fired } = booking(Effect.void)
    yield* startExecutor({ tasks: [task] })
    yield* cancel(yield* task.trigger("Al", { delay: "1 hour" }))
    expect(fired).toEqual([])
    expect((yield* cancel(yield* look(yield* task.trigger("Bo")))).status).toBe("COMPLETED")
    expect(seen).toEqual(["book", "confirm"])
    expect(fired).toEqual(["onComplete"])
  })

  test("handler does not fire on parking, shutdown, a failure or a time limit", function*() {
    const { task, seen, fired } = booking(Effect.zipRight(Wait.for("1 hour"), Effect.sleep("1 hour")))
    const first = yield* startExecutor({ tasks: [task] })
    const run = yield* look(
      yield* task.trigger("Al", { timeout: "50 minutes", retry: { maxAttempts: 1 } }),
      "90 minutes"
    )
    yield* first.stop
    yield* startExecutor({ tasks: [task] })
    expect((yield* look(run, "1 day")).status).toBe("TIMED_OUT")
    expect(seen).toEqual(["book"])
    expect(fired).not.toContain("onCancel")
  })

  test("fires each handler that the run reached once, however often it was replayed", function*() {
    const { seen, note } = witness()
    const run = yield* launch(
      Effect.forEach(
        [1, 2, 3, 4],
        (n) => Effect.zipRight(CurrentRun.onCancel(() => note(`handler ${n}`)), Wait.for("1 hour"))
      )
    )
    yield* TestClock.adjust("150 minutes")
    yield* cancel(run)
    expect(seen).toEqual(["handler 1", "handler 2", "handler 3"])
  })

  test("hook runs beside the body's finalizers, and can await its exit", function*() {
    const { seen, times, note } = witness()
    const task = Task.make({
      id: "task",
      run: () => Effect.ensuring(Effect.never, Effect.delay(note("finalizer"), "10 seconds")),
      onCancel: ({ exited }) => Effect.all([note("before"), exited, note("after")])
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* cancel(yield* look(yield* task.trigger()))
    expect(run.isCleaningUp).toBe(true)
    expect((yield* look(run, "10 seconds")).isCleaningUp).toBe(false)
    expect([seen, times]).toEqual([["before", "finalizer", "after"], [0, 10_000, 10_000]])
  })

  for (const [cancelTimeout, limit] of [[undefined, 30_000], ["2 minutes", 120_000]] as const) {
    test(`cuts off a handler that hangs after ${limit} ms, and the others still run`, function*() {
      const { seen, note } = witness()
      const handlers = [() => Effect.never, () => Effect.fail("broken"), () => note("ran")]
      const run = yield* launch(Effect.zipRight(Effect.forEach(handlers, CurrentRun.onCancel<never>), Effect.never), {
        cancelTimeout
      })
      yield* cancel(run)
      expect((yield* look(run, limit - 1)).isCleaningUp).toBe(true)
      expect(yield* look(run, 1)).toMatchObject({ status: "CANCELED", isCleaningUp: false })
      expect(seen).toEqual(["ran"])
      expect((yield* Logs).filter(({ level }) => level === "ERROR")).toHaveLength(2)
      expect(yield* run.executor.use(Executor.executing)).toEqual([])
    })
  }

  test("aborts the signal of a promise in a step, with the reason", function*() {
    const reasons: Array<unknown> = []
    const run = yield* launch(({ signal }) =>
      Step.run(
        "fetch",
        Effect.promise(() => new Promise(() => void (signal.onabort = () => reasons.push(signal.reason))))
      )
    )
    yield* cancel(run)
    expect(reasons).toMatchObject([{ _tag: "RunCanceled", runId: run.id }])
  })

  test("handler that was cut off by a crash fires again", function*() {
    const { seen, note } = witness()
    const handler = () => Effect.all([note("begin"), Effect.sleep("5 seconds"), note("end")])
    const run = yield* launch(Effect.zipRight(CurrentRun.onCancel(handler), Wait.for("1 day")), { lease: "30 seconds" })
    yield* cancel(run)
    yield* Effect.zipRight(run.executor.kill, run.again)
    expect((yield* look(run, "2 minutes")).isCleaningUp).toBe(false)
    expect(seen).toEqual(["begin", "begin", "end"])
  })

  test("does not run the code of a handed-back run that had recorded nothing again, but fires its hook", function*() {
    const { seen, note } = witness()
    const task = Task.make({
      id: "job",
      run: () => Effect.all([note("body"), CurrentRun.onCancel(() => note("handler")), Effect.never]),
      onCancel: () => note("hook")
    })
    const first = yield* startExecutor({ tasks: [task] })
    const run = yield* look(yield* task.trigger())
    yield* Effect.zipRight(first.stop, cancel(run))
    yield* startExecutor({ tasks: [task] })
    expect((yield* look(run, "2 minutes")).isCleaningUp).toBe(false)
    expect(seen).toEqual(["body", "hook"])
  })

  test("of a parent fires the handlers of its children", function*() {
    const { task, seen } = booking(Wait.for("1 day"))
    const run = yield* launch(task.triggerAndWait("Al"), { tasks: [task] })
    const bystander = yield* task.trigger("Bo")
    yield* cancel(run)
    yield* outputOf(bystander, "1 day")
    expect(seen.filter((what) => what.startsWith("free"))).toEqual(["free Al's seat, aborted: true"])
  })
})
