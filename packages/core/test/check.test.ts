/** `Executor.check` tells what a deploy would do to the runs in flight, and does nothing to them. */
import { expect } from "@effect/vitest"
import { Context, Effect, Fiber, Schema, TestClock } from "effect"
import { Executor, LargeValues, Metadata, Middleware, Runs, Step, Storage, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { approvals, Echo, failing, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

type Code = Effect.Effect<unknown, unknown, any>
type Options = Partial<Executor.CheckOptions<Task.AnyImplemented, never>>

const checkOn = (code: Code, options: Options = {}) =>
  Executor.check({
    ...options,
    tasks: [Task.make({ id: "workflow", run: () => code as Effect.Effect<unknown, unknown> }), Echo]
  })

const step = (name: string) => Step.run(name, Effect.succeed(name))
const day = Wait.for("1 day")
const inTurn = (...parts: Array<Code>): Code => Effect.all(parts)

/** The code that a run began on, the code that is checked, and what the check finds. */
const edits: Record<string, readonly [before: Code, after: Code, type?: Executor.Finding["type"], says?: string]> = {
  "a step added after the last record": [inTurn(step("a"), day), inTurn(step("a"), day, step("b"))],
  "a step removed": [inTurn(step("a"), step("b"), day), inTurn(step("b"), day)],
  "steps swapped": [inTurn(step("a"), step("b"), day), inTurn(step("b"), step("a"), day)],
  "a wait removed": [inTurn(step("a"), day), step("a")],
  "a step added behind a patch": [
    inTurn(step("a"), day),
    inTurn(Effect.whenEffect(step("new"), Step.patched("new")), step("a"), day)
  ],
  "a step renamed": [inTurn(step("charge"), day), inTurn(step("pay"), day), "repeats", `step "charge"`],
  "a step turned into a child": [inTurn(step("a"), day), inTurn(Echo.triggerAndWait(1), day), "repeats", "echo"],
  "a scope put around a step": [inTurn(step("a"), day), inTurn(Step.scope("s", step("a")), day), "diverges", "scope"],
  "a child with another payload": [
    inTurn(Echo.triggerAndWait(1), day),
    inTurn(Echo.triggerAndWait(2), day),
    "warns",
    "other arguments"
  ],
  "a schema that refuses the last result": [
    inTurn(step("a"), Effect.never),
    inTurn(Step.run("a", Effect.succeed(1), { success: Schema.Number }), Effect.never),
    "diverges",
    "Deploy a schema that reads it"
  ],
  "a timeout that had fired, removed": [
    inTurn(Effect.timeoutOption(Effect.flatMap(Token.create(), Wait.forToken), "1 second"), step("a"), day),
    inTurn(Effect.flatMap(Token.create(), Wait.forToken), step("a"), day),
    "diverges",
    "how a race or a timeout ended"
  ],
  "a token added before a record": [inTurn(step("a"), day), inTurn(Token.create(), step("a"), day), "unchecked"],
  "code that throws": [
    inTurn(step("a"), day),
    inTurn(step("a"), Effect.sync(() => JSON.parse("{")), day),
    "fails",
    "JSON"
  ]
}

onEveryStorage("a check of", (test) => {
  for (const [name, [before, after, type, says = ""]] of Object.entries(edits)) {
    test(`${name} finds ${type ?? "nothing"}`, function*() {
      const run = yield* launch(before, { tasks: [Echo], shutdownGrace: 0 })
      yield* look(run, "1 minute")
      expect(yield* checkOn(before)).toEqual({ total: 1, checked: 1, skipped: 0, affected: 0, findings: [] })
      expect((yield* checkOn(after)).findings).toEqual(
        type ? [{ runId: run.id, taskId: "workflow", type, message: expect.stringContaining(says) }] : []
      )
    })
  }
})

onEveryStorage("a check", (test) => {
  test("finds nothing in unchanged code that forks, retries, races and waits", function*() {
    const { ask } = approvals()
    const flaky = failing(1)
    const code = Effect.all([
      ...["ann", "bob"].map(ask),
      inTurn(
        Effect.sleep("1 second"),
        Step.run("flaky", flaky),
        Effect.race(day, Echo.triggerAndWait(1)),
        Effect.timeout(day, "1 week")
      )
    ], { concurrency: "unbounded" })
    const run = yield* launch(code, { tasks: [Echo] }, { retry: { maxAttempts: 2, minDelay: "1 hour", jitter: false } })
    for (const [time, attempts] of [["1 second", ["FAILED"]], ["2 hours", ["FAILED", "EXECUTING"]]] as const) {
      expect((yield* look(run, time)).attempts.map(({ status }) => status)).toEqual(attempts)
      expect(yield* checkOn(code, { replay: "strict" })).toMatchObject({ checked: 1, findings: [] })
    }
  })

  test("says that a guess diverges when replay is strict", function*() {
    const [before, after] = edits["a child with another payload"]!
    yield* launch(before, { tasks: [Echo] })
    expect((yield* checkOn(after, { replay: "strict" })).findings).toMatchObject([{ type: "diverges" }])
  })

  test("finds a payload that no longer fits", function*() {
    yield* launch(inTurn(step("a"), day))
    const task = Task.make({ id: "workflow", payload: Schema.Number, run: () => Effect.void })
    expect((yield* Executor.check({ tasks: [task] })).findings).toMatchObject([{ type: "diverges" }])
  })

  test("starts nothing, fires no hook or undo, logs nothing and writes nothing", function*() {
    const { note, seen, step } = witness()
    const undone = Step.run("book", note("book"), { undo: () => note("undo") })
    const run = yield* launch(inTurn(undone, day))
    yield* run.executor.stop
    const storage = yield* Storage.Storage
    const stored = Effect.all([storage.get({ runs: [run.id] }), storage.journal(run.id, 0), Executor.list])
    const before = yield* stored
    const hooks = { onStart: () => note("start"), onWait: () => note("wait"), onFailure: () => note("failure") }
    const tell = inTurn(Effect.log("hello"), Metadata.set("k", 1), Metadata.get("k"))
    const endings = [day, step("new"), Effect.fail("no"), Runs.cancel(run), Echo.trigger(1)]
    for (const ending of endings) {
      const code = Effect.ensuring(inTurn(undone, tell, ending), step("finalizer")) as Effect.Effect<unknown, unknown>
      yield* Effect.provideService(
        Executor.check({ tasks: [Task.make({ id: "workflow", ...hooks, run: () => code })] }),
        Storage.Storage,
        { ...storage, transaction: () => Effect.zipRight(note("write"), Effect.die("A write")) }
      )
    }
    expect(seen).toEqual(["book"])
    expect(yield* stored).toEqual(before)
    expect(yield* Logs).toEqual([])
    yield* run.again
    expect(yield* outputOf(run, "1 day")).toHaveLength(2)
  })

  test("puts nothing into the store of large values", function*() {
    yield* launch(inTurn(step("a"), day))
    const { note, seen } = witness()
    const store = { get: () => Effect.succeedNone, set: () => note("set"), remove: () => note("remove") }
    const payload = Schema.UndefinedOr(Schema.String).pipe(
      Schema.transform(Schema.String, { decode: () => "x".repeat(5000), encode: (text) => text })
    )
    const task = Task.make({ id: "workflow", payload, run: () => Effect.zipRight(step("a"), day) })
    const report = yield* Effect.provide(
      Executor.check({ tasks: [task] }),
      LargeValues.layer(Effect.succeed(store), { threshold: 100 })
    )
    expect([report.findings, seen]).toEqual([[], []])
  })

  test("runs no code of a run that has recorded nothing, or after a result that it has not had", function*() {
    const { note, seen } = witness()
    const { ask, answer } = approvals()
    const code = inTurn(note("before"), ask("ann"), note("after"))
    const run = yield* launch(code)
    yield* run.executor.stop
    yield* answer("ann", "yes")
    yield* Task.make({ id: "workflow", run: () => Effect.void }).trigger()
    expect(yield* checkOn(code)).toMatchObject({ checked: 2, findings: [] })
    expect(seen).toEqual(["before", "before"])
  })

  test("gives up on code that hangs, even if it cannot be interrupted", function*() {
    yield* launch(inTurn(step("a"), day))
    let hangs = false
    const hang = Effect.uninterruptible(Effect.async(() => void (hangs = true)))
    const checking = yield* Effect.fork(checkOn(inTurn(step("a"), hang, day), { replayTimeout: "1 second" }))
    while (!hangs) yield* TestExecutor.settle
    while (checking.unsafePoll() === null) yield* TestClock.adjust("1 second")
    expect((yield* Fiber.join(checking)).findings).toMatchObject([
      { type: "unchecked", message: expect.stringContaining("the timer within 1000 ms") }
    ])
  })

  test("waits for a promise on the way to a record, and gives middleware's services", function*() {
    class Tenant extends Context.Tag("Tenant")<Tenant, string>() {}
    yield* launch(inTurn(step("acme"), step("b"), day))
    const slow = Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 20)))
    const task = Task.make({
      id: "workflow",
      middleware: [Middleware.provide(Tenant, () => Effect.succeed("acme"))],
      run: () => Effect.all([Effect.flatMap(Tenant, step), slow, step("c"), day])
    })
    expect((yield* Executor.check({ tasks: [task] })).findings).toMatchObject([
      { type: "repeats", message: expect.stringContaining(`"c", and has not come to the record of the step "b"`) }
    ])
  })

  test("counts every run, keeps only so many findings, and tells its progress", function*() {
    const Many = Task.make({ id: "workflow", run: () => Effect.zipRight(step("a"), day) })
    yield* startExecutor({ tasks: [Many] })
    yield* Many.batchTrigger(Array.from({ length: 250 }, () => ({ payload: undefined })))
    yield* Task.make({ id: "another service's", run: () => Effect.void }).trigger()
    yield* TestExecutor.settle
    const told: Array<number> = []
    const onProgress: Options["onProgress"] = ({ checked, skipped }) => Effect.sync(() => told.push(checked + skipped))
    const { findings, ...counts } = yield* checkOn(inTurn(step("b"), day), { maxFindings: 3, onProgress })
    expect(counts).toEqual({ total: 251, checked: 250, skipped: 1, affected: 250 })
    expect([findings.length, told]).toEqual([3, [0, 200, 251]])
  })

  test("refuses a bad option", function*() {
    const error = yield* Effect.flip(checkOn(day, { maxFindings: -1 }))
    expect(error).toMatchObject({ _tag: "InvalidOption", option: "maxFindings" })
  })
})
