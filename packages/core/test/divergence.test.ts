/** Where the journal cannot show whose a record is, a run warns or stops, and each doubt has a cure. */
import { expect } from "@effect/vitest"
import { Effect, Layer, Schedule, Schema, TestClock } from "effect"
import { type Client, Runs, Step, Task, Token, Wait } from "perdure"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import {
  approvals,
  Echo,
  failing,
  launch,
  launchEditable,
  look,
  outputOf,
  witness
} from "../../../test/support/workflows.ts"

const retry = { maxAttempts: 3, minDelay: 1000, factor: 1 }
const strict = { replay: "strict" } as const

const logged = (level: string) =>
  Effect.map(Logs, (lines) => lines.filter((line) => line.level === level).map(({ message }) => message))

type Program = (note: (what: string) => Effect.Effect<void>, isCured: boolean) => Effect.Effect<unknown, unknown, any>

/** Each has a record that may or may not be its own, and what is seen once it has its cure. */
const ambiguous: Record<string, readonly [Program, cured: ReadonlyArray<string>]> = {
  "a step of one name on the error path and after it": [(note, isCured) => {
    const set = (status: string) => Step.run("set status", note(status))
    const onError = isCured ? Step.scope("failure", set("failed")) : set("failed")
    return Step.run("charge", failing(1)).pipe(Effect.tapError(() => onError), Effect.zipRight(set("paid")))
  }, ["failed", "paid"]],
  "turns of a loop that differ only in the timer before them, after a turn that failed": [(note, isCured) => {
    const turns = ["first", "second"].map((item) => {
      const pay = Effect.zipRight(Wait.for("1 second"), Step.run("pay", Effect.zipRight(failing(1), note(item))))
      return isCured ? Step.scope(item, pay) : pay
    })
    return Effect.validateAll(turns, (turn) => turn)
  }, ["first", "second"]],
  "a retry that triggers another payload": [(note, isCured) => {
    const providers = ["adyen", "stripe"]
    return Effect.suspend(() => {
      const provider = providers.at(-1)!
      const pay = Effect.tap(Echo.triggerAndWait(provider), (via) => Step.run(`used ${via}`, note(`${via}`)))
      return Effect.filterOrFail(isCured ? Step.scope(provider, pay) : pay, () => provider === "adyen", () => {
        providers.splice(1)
        return "declined"
      })
    })
  }, ["stripe", "adyen"]],
  "a retry that uses what a finalizer released": [(note, isCured) => {
    const use = Step.run("use", Effect.zipRight(failing(1), note("use")))
    const stay = Effect.acquireUseRelease(
      Step.run("book", note("book")),
      () => use,
      () => Step.run("free", note("free"))
    )
    return isCured ? Step.scope("stay", stay, { redo: true }) : stay
  }, ["book", "free", "book", "use", "free"]]
}

for (const [name, [program, cured]] of Object.entries(ambiguous)) {
  onEveryStorage(name, (test) => {
    test("warns once, and keeps the doubt with the run", function*() {
      const run = yield* launch(program(witness().note, false), { tasks: [Echo] }, { retry })
      const { isCompleted, doubts } = yield* look(run, "1 minute")
      expect(isCompleted).toBe(true)
      expect(doubts[0]!.message).toContain("Step.scope")
      expect(yield* logged("WARN")).toEqual(doubts.map(({ message }) => message))
    })

    test("diverges when replay is strict", function*() {
      const run = yield* launch(program(witness().note, false), { tasks: [Echo], ...strict }, { retry })
      const { status, divergence } = yield* look(run, "1 minute")
      expect([status, divergence?.message]).toEqual(["PENDING_VERSION", expect.stringContaining("Step.scope")])
    })

    test("ends right with its cure", function*() {
      const { seen, note } = witness()
      const run = yield* launch(program(note, true), { tasks: [Echo], ...strict }, { retry })
      expect(yield* look(run, "1 minute")).toMatchObject({ status: "COMPLETED", doubts: [] })
      expect(seen).toEqual(cured)
    })
  })
}

onEveryStorage("a run that makes no headway", (test) => {
  const callback = (asked: Array<string>) =>
    Effect.gen(function*() {
      const token = yield* Token.create({ timeout: "1 minute" })
      const submit = Effect.suspend(() => asked.push(token.id) === 1 ? Effect.void : Token.complete(token, "done"))
      yield* Step.run("submit", submit)
      return yield* Wait.forToken(token)
    })

  test("warns when its retry can do nothing new", function*() {
    const run = yield* launch(callback([]), strict, { retry })
    expect(yield* look(run, "1 hour")).toMatchObject({
      status: "FAILED",
      doubts: [{ message: expect.stringContaining("redo") }]
    })
  })

  test("asks again with a new token in a scope with redo", function*() {
    const asked: Array<string> = []
    const run = yield* launch(Step.scope("render", callback(asked), { redo: true }), strict, { retry })
    expect(yield* outputOf(run, "1 hour")).toBe("done")
    expect(new Set(asked).size).toBe(2)
  })

  test("warns when a loop of plain sleeps keeps waking it", function*() {
    const Refreshing = Layer.scopedDiscard(Effect.forkScoped(Effect.repeat(Effect.void, Schedule.spaced("5 minutes"))))
    const run = yield* launch(Effect.provide(Wait.for("2 hours"), Refreshing), strict)
    expect(yield* look(run, "3 hours")).toMatchObject({
      status: "COMPLETED",
      doubts: [{ message: expect.stringContaining("give that Layer to the executor") }]
    })
  })
})

onEveryStorage("a diverged run", (test) => {
  /** The manager has said yes, and then a deploy takes the manager out. */
  const diverged = (undo = Effect.void) =>
    Effect.gen(function*() {
      const { ask, answer, tokens } = approvals()
      const { seen, step } = witness()
      const run = yield* launchEditable(
        (isNew): Effect.Effect<unknown, unknown, Client.Client> =>
          Step.run("hold", Effect.void, { undo: () => undo }).pipe(
            Effect.zipRight(isNew ? Effect.void : ask("manager")),
            Effect.zipRight(ask("cfo")),
            Effect.zipLeft(step("pay"))
          ),
        {},
        { retry, queue: { concurrencyLimit: 1 } }
      )
      yield* answer("manager", "yes")
      yield* run.deploy()
      yield* answer("cfo", "no")
      expect(yield* look(run, "1 day")).toMatchObject({ status: "PENDING_VERSION", divergence: { canSettle: true } })
      return { run, seen, answer, tokens }
    })

  test("says why, starts nothing, spends no attempt and undoes nothing", function*() {
    const undone = witness()
    const { run, seen } = yield* diverged(undone.note("undone"))
    const { divergence, attempts } = yield* look(run)
    expect(divergence!.message).toMatch(/step "ask cfo".*another question.*Step\.patched/)
    expect([seen, undone.seen, attempts.length]).toEqual([[], [], 1])
    expect(yield* logged("ERROR")).toEqual([expect.stringContaining(divergence!.message)])
  })

  test("goes on after a rollback", function*() {
    const { run } = yield* diverged()
    yield* run.deploy(false)
    expect(yield* look(run)).toMatchObject({ status: "COMPLETED", output: "no", divergence: undefined })
  })

  test("diverges again under an executor with the same code", function*() {
    const { run, seen } = yield* diverged()
    yield* run.deploy()
    expect([(yield* look(run, "1 day")).status, seen]).toEqual(["PENDING_VERSION", []])
  })

  test("takes the record when that is settled as its own", function*() {
    const { run } = yield* diverged()
    yield* Runs.settle(run, "own")
    expect(yield* outputOf(run)).toBe("no")
  })

  test("asks again when the operation is settled as new", function*() {
    const { run, answer } = yield* diverged()
    yield* Runs.settle(run, "new")
    expect(yield* look(run, "1 minute")).toMatchObject({ status: "WAITING" })
    yield* answer("cfo", "asked again")
    expect(yield* outputOf(run)).toBe("asked again")
  })

  test("is undone when it is canceled", function*() {
    const undone = witness()
    const { run } = yield* diverged(undone.note("undone"))
    yield* Runs.cancel(run)
    expect([(yield* look(run, "1 hour")).status, undone.seen]).toEqual(["CANCELED", ["undone"]])
  })

  test("is the only kind that can be settled", function*() {
    const run = yield* launch(Wait.for("1 day"))
    expect(yield* Effect.flip(Runs.settle(run, "new"))).toMatchObject({ message: expect.stringContaining(run.id) })
  })

  test("is what a run with records becomes when its payload no longer fits", function*() {
    const version = (payload: Schema.Schema<any>) => Task.make({ id: "order", payload, run: () => Wait.for("1 day") })
    const first = yield* startExecutor({ tasks: [version(Schema.String)] })
    const run = yield* version(Schema.String).trigger("o1")
    yield* TestClock.adjust("1 hour")
    yield* first.stop
    const second = yield* startExecutor({ tasks: [version(Schema.Number)] })
    expect(yield* look(run.id, "1 day")).toMatchObject({ status: "PENDING_VERSION", divergence: { canSettle: false } })
    yield* second.stop
    yield* startExecutor({ tasks: [version(Schema.String)] })
    yield* outputOf(run)
  })
})
