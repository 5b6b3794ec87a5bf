import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Executor, Runs, Step, Task } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

const inFlightAfter = (millis: number, run: Runs.RunHandle) =>
  Effect.zipRight(TestClock.adjust(millis), Effect.map(Runs.retrieve(run), ({ stepsInFlight }) => stepsInFlight))

onEveryStorage("a step in flight", (test) => {
  test("shows after 3 seconds with its try, its start and its executor, and goes with its record", function*() {
    let tries = 0
    const encode = Effect.suspend(() => tries++ ? Effect.sleep("1 minute") : Effect.fail("busy"))
    const retry = { maxAttempts: 2, minDelay: "1 second", jitter: false } as const
    const task = Task.make({
      id: "task",
      run: () =>
        Effect.zipRight(Step.scope("hd", Step.run("encode", encode, { retry })), Step.run("upload", Effect.never))
    })
    const executor = yield* startExecutor({ tasks: [task], lease: "30 seconds" })
    const executorId = yield* executor.use(Executor.id)
    const run = yield* task.trigger()
    expect(yield* inFlightAfter(3900, run)).toEqual([])
    expect(yield* inFlightAfter(100, run)).toEqual([
      { kind: "step", name: "encode", scope: ["hd"], try: 2, startedAt: new Date(1000), executorId }
    ])
    expect(yield* inFlightAfter(57_000, run)).toEqual([])
    expect(yield* inFlightAfter(3000, run)).toMatchObject([{ name: "upload", try: 1 }])
    yield* executor.stop
    expect(yield* Runs.retrieve(run)).toMatchObject({ stepsInFlight: [], executorId: undefined })
  })

  test("costs no write if it is quick", function*() {
    const task = Task.make({
      id: "task",
      run: (millis: number) => Effect.replicateEffect(Step.run("a", Effect.sleep(millis)), 5)
    })
    yield* startExecutor({ tasks: [task], lease: "30 seconds" })
    const runs = yield* Effect.forEach([0, 2900], (millis) => task.trigger(millis))
    yield* TestClock.adjust("1 minute")
    const [instant, quick] = yield* Effect.forEach(runs, Runs.retrieve)
    expect([quick!.status, quick!.revision]).toEqual(["COMPLETED", instant!.revision])
  })

  test("has its backoff ended by a reschedule to now, and by no other", function*() {
    let tries = 0
    const flaky = Effect.suspend(() => tries++ ? Effect.void : Effect.fail("429"))
    const task = Task.make({
      id: "task",
      run: () => Step.run("crm", flaky, { retry: { maxAttempts: 2, minDelay: "1h" } })
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    yield* TestExecutor.settle
    expect((yield* Effect.flip(Runs.reschedule(run, "1 minute"))).message).toMatch(/can only be ended now/)
    yield* Runs.reschedule(run, 0)
    expect(yield* statusOf(run)).toBe("COMPLETED")
  })
})
