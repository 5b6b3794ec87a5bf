import { expect, it } from "@effect/vitest"
import { Effect, Schema, TestClock } from "effect"
import { Runs, Step, Task, Wait } from "perdure"
import { CrashCheck } from "perdure/testing"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { coldAndWarm, failing, HOUR, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

const saga = () => {
  const { seen, times, note } = witness()
  /** A step whose undo first does `before`. */
  const step = (name: string, before: Effect.Effect<unknown, unknown> = Effect.void, options = {}) =>
    Step.run(name, Effect.as(note(name), name), {
      undo: (result) => Effect.zipRight(before, note(`undo ${result}`)),
      ...options
    })
  return { seen, times, note, step }
}

const fail = Effect.fail("sold out")

coldAndWarm("undos", (test, mode) => {
  test("run in reverse order when the run fails, before onFailure, and are recorded", function*() {
    const { seen, note, step } = saga()
    const task = Task.make({
      id: "trip",
      run: () =>
        Effect.all([step("a"), Wait.for("1 hour"), step("b"), Step.run("c", fail, { undo: () => note("undo c") })]),
      onFailure: () => note("onFailure")
    })
    yield* startExecutor({ tasks: [task], ...mode })
    const run = yield* look(yield* task.trigger(), "1 day")
    expect(run).toMatchObject({ status: "FAILED", error: "sold out" })
    expect(seen).toEqual(["a", "b", "undo b", "undo a", "onFailure"])
    expect((yield* Runs.journal(run)).filter(({ kind }) => kind === "undo"))
      .toMatchObject([{ name: "b", status: "COMPLETED" }, { name: "a", status: "COMPLETED" }])
  })

  test("run when a parked run is canceled", function*() {
    const { seen, step } = saga()
    const run = yield* launch(Effect.all([step("a"), step("b"), Wait.for("1 day"), step("c")]), mode)
    yield* Runs.cancel(run)
    expect(yield* look(run, "2 days")).toMatchObject({ status: "CANCELED", isCleaningUp: false })
    expect(seen).toEqual(["a", "b", "undo b", "undo a"])
  })

  for (const ending of ["fails", "is canceled"]) {
    test(`are retried with a backoff that holds no slot, when the run ${ending}`, function*() {
      const { seen, times, step } = saga()
      const undoRetry = { maxAttempts: 3, minDelay: "1 hour", maxDelay: "1 day" }
      const steps = [step("a"), step("b", failing(2), { undoRetry }), ending === "fails" ? fail : Wait.for("9 days")]
      const run = yield* launch(Effect.all(steps), mode)
      if (ending !== "fails") yield* Runs.cancel(run)
      expect((yield* look(run, "30 minutes")).isExecuting).toBe(false)
      expect(yield* look(run, "1 day")).toMatchObject({ isCompleted: true, isCleaningUp: false })
      expect([seen, times]).toEqual([["a", "b", "undo b", "undo a"], [0, 0, 3 * HOUR, 3 * HOUR]])
    })
  }

  test("of parallel steps go by the order in which the steps ended", function*() {
    const { seen, note } = saga()
    const step = (minutes: number) =>
      Step.run(`s${minutes}`, Effect.sleep(`${minutes} minutes`), { undo: () => note(`undo ${minutes}`) })
    const run = yield* launch(
      Effect.all([Effect.forEach([2, 3, 1], step, { concurrency: 3 }), Wait.for("1h"), fail]),
      mode
    )
    yield* look(run, "1 day")
    expect(seen).toEqual(["undo 3", "undo 2", "undo 1"])
  })
})

onEveryStorage("undos", (test) => {
  test("do not run for a run that succeeds, even after a failed attempt", function*() {
    const { seen, step } = saga()
    yield* outputOf(yield* launch(Effect.all([step("a"), failing(1)]), {}, { retry: { maxAttempts: 2 } }), "1 hour")
    expect(seen).toEqual(["a"])
  })

  test("run once, after the last attempt, and the log names one that this attempt did not reach", function*() {
    const { seen, step } = saga()
    const run = yield* launch(
      ({ attempt }) => Effect.all([step("a"), attempt === 1 ? Effect.void : fail, step("b"), fail]),
      {},
      { retry: { maxAttempts: 2 } }
    )
    expect((yield* look(run, "1 hour")).status).toBe("FAILED")
    expect(seen).toEqual(["a", "b", "undo a"])
    expect((yield* Logs).filter(({ level }) => level === "ERROR"))
      .toMatchObject([{ message: expect.stringContaining('"b"') }])
  })

  test("get the decoded result and a key of their own, for each turn of a loop", function*() {
    const undone: Array<number> = []
    const keys = new Set<string>()
    const noteKey = Effect.map(Step.key, (key) => keys.add(key))
    const book = (time: number) =>
      Step.run("book", Effect.as(noteKey, new Date(time)), {
        success: Schema.Date,
        undo: (date) => Effect.map(noteKey, () => undone.push(date.getTime()))
      })
    yield* look(yield* launch(Effect.all([Effect.forEach([1, 2, 3], book), Wait.for("1 hour"), fail])), "1 hour")
    expect([undone, keys.size]).toEqual([[3, 2, 1], 6])
  })

  test("go on past one that fails for good, which is logged and shown in the journal", function*() {
    const { seen, step } = saga()
    const run = yield* launch(Effect.all([step("a"), step("b", Effect.fail("no refunds")), fail]))
    expect(yield* look(run)).toMatchObject({ status: "FAILED", error: "sold out" })
    expect(seen).toEqual(["a", "b", "undo a"])
    expect(yield* Runs.journal(run)).toContainEqual(expect.objectContaining({ kind: "undo", error: "no refunds" }))
    expect((yield* Runs.logs(run)).map(({ message }) => message).join()).toContain('undo of step "b" failed')
  })

  for (const limit of ["maxDuration", "timeout"]) {
    test(`run after a ${limit}, and are not bound by it`, function*() {
      const { seen, step } = saga()
      const steps = [step("a", Effect.sleep("1 hour")), Step.run("slow", Effect.never)]
      const run = yield* launch(Effect.all(steps), {}, { [limit]: "1 minute" })
      expect((yield* look(run, "1 day")).status).toBe("TIMED_OUT")
      expect(seen).toEqual(["a", "undo a"])
    })
  }

  const endings = { fails: fail, "is canceled": Step.run("slow", Effect.never), "times out": Effect.never }
  for (const [ending, last] of Object.entries(endings)) {
    for (const how of ["kill", "stop"] as const) {
      test(`of a run that ${ending} go on after a ${how} halfway, and repeat none that was recorded`, function*() {
        const { seen, step } = saga()
        const steps = Effect.all([step("a"), step("b", Effect.sleep("10 minutes")), step("c"), last])
        const run = yield* launch(steps, { lease: "1 minute" }, { maxDuration: "1 minute" })
        if (ending === "is canceled") yield* Runs.cancel(run)
        yield* TestClock.adjust("2 minutes")
        expect(seen).toEqual(["a", "b", "c", "undo c"])
        yield* Effect.zipRight(run.executor[how], run.again)
        const status = { fails: "FAILED", "is canceled": "CANCELED", "times out": "TIMED_OUT" }[ending]
        expect(yield* look(run, "15 minutes")).toMatchObject({ status, isCleaningUp: false })
        expect(seen).toEqual(["a", "b", "c", "undo c", "undo b", "undo a"])
      })
    }
  }

  test("are finished even if the failure does not come again on replay", function*() {
    const { seen, step } = saga()
    const steps = Effect.all([step("a", Effect.sleep("1 minute")), step("b"), failing(1), step("c")])
    const run = yield* launch(steps, { lease: "10 seconds" })
    yield* Effect.zipRight(run.executor.kill, run.again)
    expect(yield* look(run, "1 hour")).toMatchObject({ status: "FAILED", error: "failure 1" })
    expect(seen).toEqual(["a", "b", "undo b", "undo a"])
  })

  test("are neither cut short nor repeated by a cancel that comes halfway", function*() {
    const { seen, step } = saga()
    const run = yield* launch(Effect.all([step("a"), step("b", Effect.sleep("1 minute")), step("c"), fail]))
    yield* Runs.cancel(run)
    expect(yield* look(run, "1 hour")).toMatchObject({ isCompleted: true, isCleaningUp: false })
    expect(seen.slice(3)).toEqual(["undo c", "undo b", "undo a"])
  })

  test("run when the run is canceled between retries", function*() {
    const { seen, step } = saga()
    const run = yield* launch(
      Effect.all([step("a"), step("b"), Step.run("c", fail)]),
      {},
      { retry: { maxAttempts: 2 } }
    )
    yield* Runs.cancel(run)
    yield* look(run, "1 hour")
    expect(seen).toEqual(["a", "b", "undo b", "undo a"])
  })

  test("include that of an uninterruptible step that ends after the cancel", function*() {
    const { seen, note } = saga()
    const charge = Step.run("charge", Effect.delay(note("charge"), "10 seconds"), { undo: () => note("refund") })
    const run = yield* launch(Effect.uninterruptible(charge))
    yield* Runs.cancel(run)
    yield* look(run, "1 hour")
    expect(seen).toEqual(["charge", "refund"])
  })

  test("include that of a step whose record was on its way when a sibling failed", function*() {
    const { seen, step } = saga()
    const run = yield* launch(Effect.all([Step.run("c", fail), step("a"), step("b")], { concurrency: 3 }))
    expect((yield* look(run, "1 hour")).status).toBe("FAILED")
    expect(seen.toSorted()).toEqual(["a", "b", "undo a", "undo b"])
  })

  test("of a child have run before its parent hears of its failure", function*() {
    const { seen, step } = saga()
    const child = Task.make({ id: "child", run: () => Effect.all([step("inner", Effect.sleep("1 minute")), fail]) })
    yield* look(yield* launch(Effect.all([step("outer"), child.triggerAndWait()]), { tasks: [child] }), "1 hour")
    expect(seen).toEqual(["outer", "inner", "undo inner", "undo outer"])
  })
})

class Ledger extends Effect.Service<Ledger>()("Ledger", { sync: () => ({ posts: new Map<string, string>() }) }) {}

it.effect.each(["fails", "is canceled"])(
  "a saga that %s is undone wherever its executor dies",
  (ending) =>
    Effect.gen(function*() {
      const post = (what: string) => Effect.zipWith(Ledger, Step.key, ({ posts }, key) => void posts.set(key, what))
      const step = (name: string) => Step.run(name, post(name), { undo: () => post(`undo ${name}`) })
      const task = Task.make({ id: "trip", run: () => Effect.all([step("a"), step("b"), Wait.for("1 day"), fail]) })
      const { expected } = yield* CrashCheck.verify({
        tasks: [task],
        services: Ledger.Default,
        scenario: Effect.tap(task.trigger(), (run) => ending === "fails" || Effect.delay(Runs.cancel(run), "1 hour")),
        observe: Effect.map(Ledger, ({ posts }) => [...posts.values()])
      })
      expect(expected.observed).toEqual(["a", "b", "undo b", "undo a"])
    }),
  240_000
)
