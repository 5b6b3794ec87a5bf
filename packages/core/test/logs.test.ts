import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { Runs, Step, Wait } from "perdure"
import { Logs, onEveryStorage } from "../../../test/support/engine.ts"
import { range } from "../../../test/support/flow.ts"
import { coldAndWarm, Echo, failing, launch, look, MINUTE } from "../../../test/support/workflows.ts"

const messagesOf = (run: Runs.RunHandle) => Effect.map(Runs.logs(run), (lines) => lines.map(({ message }) => message))

coldAndWarm("a run's logs", (test, mode) => {
  test("have each line and span once, however often it replays", function*() {
    const round = (n: number) =>
      Effect.all([
        Effect.log(`before ${n}`),
        Effect.withSpan(Step.run("step", Effect.log(`step ${n}`)), `span ${n}`),
        Wait.for("1 hour"),
        Effect.log(`after ${n}`),
        Echo.triggerAndWait(n)
      ])
    const run = yield* look(yield* launch(Effect.forEach([1, 2], round), { ...mode, tasks: [Echo] }), "1 day")
    const lines = [1, 2].flatMap((n) => [`before ${n}`, `step ${n}`, `span ${n}`, `after ${n}`])
    expect(yield* messagesOf(run)).toEqual(lines)
    expect((yield* Logs).map(({ message }) => message)).toEqual(lines.filter((line) => !line.startsWith("span")))
  })

  test("stop at the cap, counted over the whole run, and say so, while the logger gets them all", function*() {
    const lines = Effect.forEach(range(8), (n) => Effect.zipRight(Effect.log(n), Wait.for("1 hour")))
    const run = yield* look(yield* launch(lines, { ...mode, maxLogLines: 3 }), "1 day")
    expect(yield* messagesOf(run)).toEqual(["0", "1", "2", expect.stringContaining("first 3")])
    expect(yield* Logs).toHaveLength(8)
  })
})

onEveryStorage("a run's logs", (test) => {
  test("carry the run's ids to the logger, and are kept with their attempt, step and annotations", function*() {
    const line = Effect.annotateLogs(Effect.logWarning("paying", { cents: 5 }), { order: "o1" })
    const run = yield* launch(Step.run("pay", Effect.zipRight(line, failing(1))), {}, { retry: { maxAttempts: 2 } })
    yield* look(run, "1 minute")
    expect((yield* Logs).filter(({ message }) => message.startsWith("paying")).map(({ annotations }) => annotations))
      .toEqual([1, 2].map((attempt) => ({ runId: run.id, taskId: "workflow", attempt, step: "pay", order: "o1" })))
    expect(yield* Runs.logs(run)).toMatchObject([1, 2].map((attempt) => ({
      kind: "log",
      at: new Date(attempt * 1000 - 1000),
      attempt,
      level: "WARN",
      message: 'paying {"cents":5}',
      step: "pay",
      annotations: { order: "o1" }
    })))
  })

  test("keep a span's length, attributes and failure", function*() {
    const span = Effect.withSpan(Effect.delay(Effect.fail("no"), "1 minute"), "charge", { attributes: { cents: 5 } })
    expect(yield* Runs.logs(yield* look(yield* launch(span), "1 hour")))
      .toMatchObject([{
        kind: "span",
        message: "charge",
        level: "ERROR",
        duration: MINUTE,
        annotations: { cents: "5" }
      }])
  })

  test("can be read within a second, while the step still runs", function*() {
    const run = yield* launch(Step.run("slow", Effect.zipRight(Effect.log("working"), Effect.never)))
    expect(yield* messagesOf(yield* look(run, "1 second"))).toEqual(["working"])
  })

  test("keep the last words of a canceled run", function*() {
    const run = yield* launch(Effect.onInterrupt(Effect.never, () => Effect.log("goodbye")))
    yield* Runs.cancel(run)
    expect(yield* messagesOf(yield* look(run))).toEqual(["goodbye"])
  })

  test("take any value, cut long lines, and leave out levels that are switched off", function*() {
    const loop: { self?: unknown } = {}
    loop.self = loop
    const values = ["a\0b", 1n, loop, "x".repeat(10_000)]
    const run = yield* look(yield* launch(Effect.all([Effect.logDebug("hidden"), ...values.map((v) => Effect.log(v))])))
    expect(run.status).toBe("COMPLETED")
    expect(yield* messagesOf(run)).toEqual([
      "a\0b",
      expect.stringContaining("1"),
      expect.any(String),
      `${"x".repeat(4096)}…`
    ])
  })

  test("hold 1,000 lines by default, and none with a cap of zero", function*() {
    const chatter = Effect.forEach(range(1200), (n) => Effect.log(n), { discard: true })
    const first = yield* launch(chatter)
    expect(yield* messagesOf(first)).toHaveLength(1001)
    yield* first.executor.stop
    expect(yield* messagesOf(yield* launch(chatter, { maxLogLines: 0 }))).toEqual([])
  })
})
