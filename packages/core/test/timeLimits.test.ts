import { expect } from "@effect/vitest"
import { Duration, Effect } from "effect"
import { CurrentRun, Runs, RunTimedOut, Step, Task, Token, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { watchHooks } from "../../../test/support/hooks.ts"
import { coldAndWarm, DAY, HOUR, launch, look, MINUTE, outputOf, witness } from "../../../test/support/workflows.ts"

const work = (minutes: number) => Step.run("work", Effect.sleep(minutes * MINUTE))

onEveryStorage("maxDuration", (test) => {
  const cases = [
    ["the executor's applies by default", undefined, undefined, 10],
    ["the task's wins over the executor's", "20m", undefined, 20],
    ["the trigger's wins over both", "20m", { minutes: 30 }, 30],
    ["a shorter one of the trigger wins too", "20m", "1 minute", 1],
    ["the task can switch it off", Infinity, undefined, Infinity],
    ["the trigger can switch it off", "20m", Infinity, Infinity],
    ["the trigger can switch it on again", Infinity, "5m", 5]
  ] as const
  for (const [name, ofTask, ofTrigger, minutes] of cases) {
    test(name, function*() {
      let limit: Duration.Duration | undefined
      const task = Task.make({
        id: "task",
        maxDuration: ofTask,
        run: (_, { maxDuration }) => (limit = maxDuration, work(60))
      })
      yield* startExecutor({ tasks: [task], maxDuration: "10 minutes" })
      const run = yield* look(yield* task.trigger(undefined, { maxDuration: ofTrigger }), "1 day")
      expect(Duration.toMillis(limit!)).toBe(minutes * MINUTE)
      expect([run.status, run.finishedAt?.getTime()])
        .toEqual(minutes === Infinity ? ["COMPLETED", HOUR] : ["TIMED_OUT", minutes * MINUTE])
    })
  }

  test("ends the run with no retry and no onSuccess or onFailure, after its signal and finalizers", function*() {
    const { hooks, fired } = watchHooks()
    const { seen, note } = witness()
    const task = Task.make({
      id: "task",
      maxDuration: "1 minute",
      retry: { maxAttempts: 3 },
      run: (_, { signal }) =>
        work(5).pipe(
          Effect.ensuring(Effect.suspend(() => note(`finalizer after ${signal.reason?._tag}`))),
          Effect.catchAllCause(() => note("swallowed"))
        ),
      ...hooks
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* look(yield* task.trigger(), "1 day")
    expect(run).toMatchObject({ status: "TIMED_OUT", attempts: [{ status: "TIMED_OUT" }] })
    expect(yield* Effect.flip(Runs.result(run))).toBeInstanceOf(RunTimedOut)
    expect([seen, fired]).toEqual([["finalizer after RunTimedOut"], ["onStart", "onComplete"]])
  })

  test("ends a run that will not be interrupted, once cancelTimeout has passed as well", function*() {
    const run = yield* launch(Effect.uninterruptible(Effect.sleep("1 hour")), { maxDuration: "1 minute" })
    expect(yield* look(run, "2 hours")).toMatchObject({ status: "TIMED_OUT", finishedAt: new Date(90_000) })
  })

  test("starts anew with each attempt", function*() {
    const run = yield* launch(
      ({ attempt }) =>
        Effect.zipRight(
          Step.run(`work ${attempt}`, Effect.sleep("8 minutes")),
          attempt < 3 ? Effect.fail("again") : Effect.map(CurrentRun.usage, Duration.toMillis)
        ),
      { maxDuration: "10 minutes", retry: { maxAttempts: 3 } }
    )
    expect(yield* outputOf(run, "1 day")).toBe(8 * MINUTE)
  })

  test("keeps the time that was used before a shutdown, and not the time spent queued", function*() {
    const run = yield* launch(Effect.all([work(4), work(4), work(4)]), { maxDuration: "10 minutes" })
    yield* Effect.zipRight(look(run, "5 minutes"), run.executor.stop)
    yield* Effect.zipRight(look(run, "55 minutes"), run.again)
    expect(yield* look(run, "1 day")).toMatchObject({ status: "TIMED_OUT", finishedAt: new Date(65 * MINUTE) })
  })

  test("of 40 days fires on time", function*() {
    const run = yield* launch(Effect.never, { maxDuration: "40 days" })
    expect(yield* look(run, "50 days")).toMatchObject({ status: "TIMED_OUT", finishedAt: new Date(40 * DAY) })
  })

  test("that is zero, negative or malformed is refused", function*() {
    const task = Task.make({ id: "task", run: () => Effect.void })
    for (const maxDuration of [0, -1, NaN, "soon" as never]) {
      expect(yield* Effect.flip(task.trigger(undefined, { maxDuration }))).toMatchObject({ option: "maxDuration" })
      expect(() => Task.make({ id: "task", maxDuration, run: () => Effect.void })).toThrow(/maxDuration/)
    }
  })
})

coldAndWarm("active time", (test, mode) => {
  test("adds up across parks", function*() {
    const rounds = Effect.forEach([1, 2, 3], () => Effect.zipRight(work(4), Wait.for("1 day")))
    const run = yield* launch(rounds, { ...mode, maxDuration: "10 minutes" })
    expect(yield* look(run, "5 days"))
      .toMatchObject({ status: "TIMED_OUT", finishedAt: new Date(2 * DAY + 10 * MINUTE) })
  })

  test("leaves out every kind of durable wait, short ones too", function*() {
    const child = Task.make({ id: "child", maxDuration: Infinity, run: () => work(600) })
    const run = yield* launch(
      Effect.gen(function*() {
        yield* work(1)
        yield* Wait.for("3 seconds")
        yield* Wait.for("1 day")
        yield* Effect.ignore(Wait.forToken(yield* Token.create({ timeout: "1 day" })))
        yield* child.triggerAndWait()
        yield* Effect.ignore(Step.run("flaky", Effect.fail("down"), { retry: { maxAttempts: 2, minDelay: "1 hour" } }))
        yield* work(2)
        return Duration.toMillis(yield* CurrentRun.usage)
      }),
      { ...mode, tasks: [child], maxDuration: "4 minutes" }
    )
    expect(yield* outputOf(run, "5 days")).toBe(3 * MINUTE)
  })

  test("counts a step that runs beside a wait", function*() {
    const both = Effect.all([Wait.for("1 day"), Effect.zipRight(work(1), work(60))], { concurrency: 2 })
    const run = yield* launch(both, { ...mode, maxDuration: "10 minutes" })
    expect(yield* look(run, "2 days")).toMatchObject({ status: "TIMED_OUT", finishedAt: new Date(10 * MINUTE) })
  })
})

onEveryStorage("timeout", (test) => {
  test("fails the attempt, which is retried with its journal after the step has been interrupted", function*() {
    const { seen, note, step } = witness()
    const run = yield* launch(
      ({ attempt, signal, previousError }) =>
        Effect.gen(function*() {
          yield* step("first")
          yield* note(`attempt ${attempt}, aborted: ${signal.aborted}`)
          const slow = Effect.onInterrupt(Effect.never, () => note(`interrupted, aborted: ${signal.aborted}`))
          yield* Step.run("slow", attempt === 1 ? slow : Effect.void)
          return previousError instanceof RunTimedOut
        }),
      {},
      { timeout: "1 minute", retry: { maxAttempts: 2 } }
    )
    expect(yield* look(run, "1 hour")).toMatchObject({ output: true, attempts: [{ status: "TIMED_OUT" }, {}] })
    expect(seen).toEqual([
      "first",
      "attempt 1, aborted: false",
      "interrupted, aborted: true",
      "attempt 2, aborted: false"
    ])
  })

  test("on the last attempt ends the run TIMED_OUT, with onFailure", function*() {
    const { hooks, fired } = watchHooks()
    const task = Task.make({ id: "task", retry: { maxAttempts: 2 }, run: () => Effect.never, ...hooks })
    yield* startExecutor({ tasks: [task], timeout: "1 hour" })
    const run = yield* look(yield* task.trigger(undefined, { timeout: "1 minute" }), "10 minutes")
    expect(run).toMatchObject({ status: "TIMED_OUT", error: { _tag: "RunTimedOut" } })
    expect(fired).toEqual(["onStart", "catchError", "catchError", "onFailure", "onComplete"])
  })

  test("gives way to a maxDuration that is shorter", function*() {
    const run = yield* launch(Effect.never, {}, { timeout: "2m", maxDuration: "1m", retry: { maxAttempts: 3 } })
    expect(yield* look(run, "1 hour")).toMatchObject({ status: "TIMED_OUT", attempts: [{}] })
  })
})
