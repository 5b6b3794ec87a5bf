import { expect } from "@effect/vitest"
import { Effect, Fiber, TestClock } from "effect"
import { CurrentRun, Executor, Runs, Step, Task, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { Echo, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

const leased = { lease: "30 seconds" }

onEveryStorage("leases", (test) => {
  test("heartbeats keep a long step with its executor", function*() {
    const { seen, note } = witness()
    const run = yield* launch(Step.run("long", Effect.zipRight(note("long"), Effect.sleep("3 minutes"))), leased)
    yield* run.again
    yield* outputOf(run, "3 minutes")
    expect(seen).toEqual(["long"])
  })

  test("a dead executor's run is recovered within one lease, at no cost in attempts", function*() {
    const { seen, note, step } = witness()
    const cutOff = Step.run(
      "cut off",
      Effect.suspend(() => seen.length === 1 ? Effect.zipRight(note("cut off"), Effect.never) : note("again"))
    )
    const run = yield* launch(Effect.zipRight(step("recorded"), cutOff), leased)
    yield* Effect.zipRight(run.executor.kill, run.again)
    expect((yield* look(run, "29 seconds")).status).toBe("EXECUTING")
    expect(yield* look(run, "1 second")).toMatchObject({ status: "COMPLETED", attempts: [{ number: 1 }] })
    expect(seen).toEqual(["recorded", "cut off", "again"])
  })

  for (const wakes of ["during its step", "after its step"]) {
    test(`an executor that thaws ${wakes} is refused and stops, and the other's result stands`, function*() {
      const { seen, step } = witness()
      const gate = yield* Effect.makeLatch()
      const signals: Array<AbortSignal> = []
      const run = yield* launch(({ signal }) => {
        const who = signals.push(signal) === 1 ? Effect.as(gate.await, "A") : Effect.succeed("B")
        return Effect.flatMap(Step.run("who", who), step)
      }, leased)
      yield* Effect.zipRight(run.executor.freeze, run.again)
      const finished = yield* look(run, "31 seconds")
      expect(finished.output).toBe("B")
      if (wakes === "after its step") yield* Effect.zipRight(gate.open, statusOf(run))
      yield* run.executor.thaw
      expect(yield* look(run, "1 minute")).toEqual(finished)
      expect([seen, signals.map(({ aborted }) => aborted)]).toEqual([["B"], [true, false]])
      expect(yield* Runs.journal(run)).toMatchObject([{ output: "B" }, { output: "B" }])
    })
  }

  test("an executor whose lease may have run out starts no step", function*() {
    const { seen, step } = witness()
    const run = yield* launch(Effect.zipRight(Effect.sleep("1 minute"), step("pay")), leased)
    yield* Effect.all([run.executor.freeze, run.again, TestClock.adjust("2 minutes"), run.executor.thaw])
    yield* outputOf(run, "1 minute")
    expect(seen).toEqual(["pay"])
  })

  test("an executor that lost its lease takes work again", function*() {
    const run = yield* launch(Effect.sleep("1 minute"), { ...leased, tasks: [Echo] })
    yield* run.executor.freeze
    const other = yield* run.again
    yield* outputOf(run, "2 minutes")
    yield* Effect.zipRight(other.stop, run.executor.thaw)
    expect(yield* outputOf(yield* Echo.trigger("back"), "1 second")).toBe("back")
  })

  const killRepeatedly = (run: Effect.Effect.Success<ReturnType<typeof launch<any, any>>>, times: number) =>
    Effect.reduce(
      Array(times).keys(),
      run.executor,
      (executor) => Effect.zipLeft(Effect.zipRight(executor.kill, run.again), TestClock.adjust("31 seconds"))
    )

  test("a run whose executors die five times with no progress is CRASHED, and its parent resumes", function*() {
    const Stuck = Task.make({ id: "stuck", retry: { maxAttempts: 9 }, run: () => Effect.never })
    const run = yield* launch(Effect.flip(Stuck.triggerAndWait()), { ...leased, tasks: [Stuck] })
    yield* killRepeatedly(run, 5)
    expect(yield* outputOf(run)).toMatchObject({ _tag: "RunCrashed" })
    expect((yield* Runs.page({ task: Stuck })).items).toMatchObject([{ status: "CRASHED", isFailed: true }])
  })

  test("a run that makes progress between crashes is not CRASHED", function*() {
    const run = yield* launch(Effect.repeatN(Step.run("next", Effect.sleep("900 millis")), 9), leased)
    yield* killRepeatedly(run, 7)
    yield* outputOf(run, "1 minute")
  })

  test("an attempt that times out in a step is interrupted, and its signal fires, before the next starts", function*() {
    const { seen, note } = witness()
    const run = yield* launch(
      ({ attempt, signal }) => {
        signal.addEventListener("abort", () => seen.push(`abort ${attempt}`))
        const stuck = Effect.onInterrupt(Effect.never, () => Effect.delay(note("stopped"), "10 seconds"))
        return Step.run("a", Effect.zipRight(note(`start ${attempt}`), attempt === 1 ? stuck : Effect.void))
      },
      {},
      { timeout: "1 minute", retry: { maxAttempts: 2, minDelay: 0 } }
    )
    expect((yield* look(run, "1 hour")).attempts).toMatchObject([{ status: "TIMED_OUT" }, { status: "COMPLETED" }])
    expect(seen).toEqual(["start 1", "abort 1", "stopped", "start 2"])
  })
})

onEveryStorage("shutdown", (test) => {
  test("stops claiming, and lets running work finish within the grace period", function*() {
    const run = yield* launch(Effect.sleep("20 seconds"), { tasks: [Echo], shutdownGrace: "1 hour" })
    const stopping = yield* Effect.fork(run.executor.stop)
    yield* TestClock.adjust("1 second")
    const late = yield* Echo.trigger(1)
    yield* outputOf(run, "19 seconds")
    yield* Fiber.join(stopping)
    expect([(yield* look(late)).attempts, yield* Executor.list]).toEqual([[], []])
  })

  test("hands back a long step with no attempt spent, no cancel hook and no finalizer's step", function*() {
    const { seen, note, step } = witness()
    const Long = Task.make({
      id: "long",
      onCancel: () => note("cancel hook"),
      run: (_, { signal, shutdownSignal }) => {
        signal.addEventListener("abort", () => seen.push("signal"))
        shutdownSignal.addEventListener("abort", () => seen.push("shutdown"))
        return Effect.all([
          CurrentRun.onCancel(() => note("cancel handler")),
          step("first"),
          Effect.ensuring(Step.run("long", Effect.zipRight(note("long"), Effect.sleep("2 hours"))), step("last"))
        ])
      }
    })
    const first = yield* startExecutor({ tasks: [Long], shutdownGrace: "1 hour" })
    const run = yield* Effect.tap(Long.trigger(), statusOf)
    const stopping = yield* Effect.fork(first.stop)
    expect((yield* look(run, "59 minutes")).status).toBe("EXECUTING")
    yield* Effect.zipRight(TestClock.adjust("1 minute"), Fiber.join(stopping))
    expect((yield* look(run)).isQueued).toBe(true)
    yield* startExecutor({ tasks: [Long] })
    expect(yield* look(run, "2 hours")).toMatchObject({ status: "COMPLETED", attempts: [{ number: 1 }] })
    expect(seen).toEqual(["first", "long", "shutdown", "signal", "long", "last"])
  })

  test("does not record a step that it interrupts as a failure, however often", function*() {
    const run = yield* launch(Effect.either(Step.run("long", Effect.as(Effect.sleep("1 hour"), "done"))))
    yield* Effect.reduce(
      Array(7).keys(),
      run.executor,
      ({ stop }) => Effect.all([stop, run.again, statusOf(run)]).pipe(Effect.map(([, next]) => next))
    )
    expect(yield* outputOf(run, "1 hour")).toMatchObject({ right: "done" })
  })

  test("records a step that cannot be interrupted, so that it does not run again", function*() {
    const { seen, note } = witness()
    const charge = Effect.uninterruptible(Step.run("charge", Effect.delay(note("charge"), "10 seconds")))
    const run = yield* launch(Effect.zipRight(charge, Wait.for("1 minute")))
    const stopping = yield* Effect.fork(run.executor.stop)
    yield* Effect.all([TestClock.adjust("10 seconds"), Fiber.join(stopping), run.again])
    yield* outputOf(run, "1 hour")
    expect(seen).toEqual(["charge"])
  })

  test("releases warm runs, and leaves no sleep behind", function*() {
    const { seen, note } = witness()
    const before = yield* Effect.zipRight(TestClock.adjust(0), TestClock.sleeps())
    const code = Effect.zipRight(Effect.addFinalizer(() => note("released")), Wait.for("1 hour"))
    const run = yield* launch(code, { ...leased, replayAtEveryWait: false })
    yield* run.executor.stop
    expect([yield* statusOf(run), seen, yield* TestClock.sleeps()]).toEqual(["WAITING", ["released"], before])
  })
})
