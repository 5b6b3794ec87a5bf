import { expect } from "@effect/vitest"
import { Cause, Effect, Exit, Fiber, Schema, TestClock } from "effect"
import { Runs, Task, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { childrenOf, coldAndWarm, Echo, launch, look, outputOf } from "../../../test/support/workflows.ts"

const Fate = Task.make({
  id: "fate",
  payload: Schema.Literal("succeed", "fail", "die", "hang"),
  run: (fate) =>
    ({
      succeed: Effect.as(Wait.for("1 minute"), "fine"),
      fail: Effect.fail({ _tag: "Failed" }),
      die: Effect.die({ _tag: "Died" }),
      hang: Effect.never
    })[fate] as Effect.Effect<string, { _tag: string }>
})

const fates: Array<Task.BatchItem<Task.Input<typeof Fate>> & { end: string }> = [
  { end: "fine", payload: "succeed" },
  { end: "Failed", payload: "fail" },
  { end: "Died", payload: "die" },
  { end: "RunTimedOut", payload: "hang", options: { maxDuration: "1m" } },
  { end: "RunExpired", payload: "succeed", options: { ttl: "1m", machine: "absent" } },
  { end: "RunCanceled", payload: "hang", options: { tags: ["doomed"] } }
]

const endOf = (exit: Exit.Exit<string, unknown>) =>
  Exit.isSuccess(exit) ? exit.value : (Cause.squash(exit.cause) as { _tag: string })._tag

const waitingForAll = {
  "one by one": Effect.forEach(fates, ({ payload, options }) => Effect.exit(Fate.triggerAndWait(payload, options)), {
    concurrency: "unbounded"
  }),
  "as a batch": Fate.batchTriggerAndWait(fates),
  "by their handles": Effect.flatMap(
    Fate.batchTrigger(fates),
    ({ runs }) => Effect.forEach(runs, (run) => Effect.exit(Runs.result(run)))
  )
}

const letFateDecide = Effect.gen(function*() {
  yield* TestClock.adjust("1 hour")
  yield* Runs.cancel((yield* Runs.page({ tag: "doomed" })).items[0]!)
})

coldAndWarm("a parent", (test, mode) => {
  for (const [how, waiting] of Object.entries(waitingForAll)) {
    test(`that waits for children ${how} resumes however they end`, function*() {
      const code = Effect.map(waiting as typeof waitingForAll["as a batch"], (exits) => exits.map(endOf))
      const run = yield* launch(code, { ...mode, tasks: [Fate], machines: [] })
      yield* letFateDecide
      expect(yield* outputOf(run)).toEqual(fates.map(({ end }) => end))
      expect(yield* childrenOf(run)).toHaveLength(fates.length)
    })
  }

  test("gets the same handles on every replay", function*() {
    const seen = new Set<string>()
    const triggers = Effect.all([Echo.trigger(1), Echo.trigger(1), Echo.batchTrigger([{ payload: 1 }, { payload: 1 }])])
    const code = Effect.all([Effect.tap(triggers, (handles) => void seen.add(JSON.stringify(handles))), Wait.for("1h")])
    const run = yield* launch(code, { ...mode, tasks: [Echo] })
    yield* outputOf(run, "1 hour")
    expect([seen.size, (yield* childrenOf(run)).length]).toEqual([1, 4])
  })

  test("is woken once by a batch, when its last child ends", function*() {
    const Nap = Task.make({ id: "nap", run: (hours: number) => Effect.as(Wait.for({ hours }), hours) })
    const batch = Effect.flatMap(Nap.batchTriggerAndWait([3, 1, 2].map((payload) => ({ payload }))), Effect.all)
    let executions = 0
    const run = yield* launch(() => (executions++, batch), { ...mode, tasks: [Nap] })
    expect(yield* outputOf(run, "3 hours")).toEqual([3, 1, 2])
    expect(executions).toBe(mode.replayAtEveryWait ? 2 : 1)
  })

  test("that ends leaves the children that it did not wait for running", function*() {
    const run = yield* launch(Effect.race(Fate.triggerAndWait("succeed"), Wait.for("10s")), { ...mode, tasks: [Fate] })
    yield* outputOf(run, "10 seconds")
    expect(yield* outputOf((yield* childrenOf(run))[0]!, "1 minute")).toBe("fine")
  })

  test("goes on at once after an empty batch, a refused one, or a wait for no run", function*() {
    const code = Effect.all([
      Fate.batchTriggerAndWait([]),
      Effect.map(
        Effect.flip(Fate.batchTriggerAndWait([{ payload: "fail" }, { payload: "?" as never }])),
        (e) => e._tag
      ),
      Effect.map(Effect.flip(Runs.result("run_missing")), (error) => (error as { _tag: string })._tag)
    ])
    const run = yield* launch(code, { ...mode, tasks: [Fate] })
    expect(yield* outputOf(run)).toEqual([[], "InvalidPayload", "NotFound"])
    expect(yield* childrenOf(run)).toEqual([])
  })
})

onEveryStorage("a caller outside any run", (test) => {
  for (const [how, waiting] of Object.entries(waitingForAll)) {
    test(`that waits for runs ${how} learns how each ended`, function*() {
      yield* startExecutor({ tasks: [Fate], machines: [] })
      const caller = yield* Effect.fork(waiting as typeof waitingForAll["as a batch"])
      yield* letFateDecide
      expect((yield* Fiber.join(caller)).map(endOf)).toEqual(fates.map(({ end }) => end))
    })
  }

  test("that stops waiting leaves the run alone", function*() {
    yield* startExecutor({ tasks: [Fate] })
    const run = yield* Fate.trigger("succeed")
    const caller = yield* Effect.fork(Runs.result(run))
    yield* Effect.zipRight(statusOf(run), Fiber.interrupt(caller))
    expect((yield* look(run, "1 minute")).output).toBe("fine")
  })

  test("gets a batch's handles in the order of its items, or no runs if one item is bad", function*() {
    const refusal = yield* Effect.flip(Fate.batchTrigger([{ payload: "fail" }, { payload: "?" as never }]))
    expect(refusal).toMatchObject({ _tag: "InvalidPayload", message: expect.stringContaining("index 1") })
    expect((yield* Runs.page()).items).toEqual([])
    const { id, runs } = yield* Echo.batchTrigger(new Set([3, 1, 2].map((payload) => ({ payload }))))
    expect(yield* Effect.forEach(runs, Runs.retrieve)).toMatchObject(
      [3, 1, 2].map((payload) => ({ payload, batchId: id }))
    )
    expect(yield* Echo.batchTriggerAndWait([])).toEqual([])
  })
})
