import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { Runs, Step, Wait } from "perdure"
import { onEveryStorage } from "../../../test/support/engine.ts"
import {
  approvals,
  childrenOf,
  coldAndWarm,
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

coldAndWarm("Step.scope", (test, mode) => {
  test("lets one helper run side by side, with a key for each", function*() {
    const helper = Effect.zipLeft(Step.run("charge", Step.key), Wait.for("1 day"))
    const nested = (id: string) => Step.scope("order", Step.scope(id, helper))
    const run = yield* launch(Effect.forEach(["a", "b", "c"], nested, { concurrency: 3 }), { ...mode, ...strict })
    expect(new Set(yield* outputOf(run, "1 day")).size).toBe(3)
  })

  test("with redo is done again whole, with new keys and children, and what is outside it is not", function*() {
    const { seen, step } = witness()
    const keys: Array<string> = []
    const inside = Effect.all([
      Step.run("book", Effect.map(Step.key, (key) => keys.push(key))),
      Echo.triggerAndWait("mail"),
      Step.run("use", failing(1))
    ])
    const code = Effect.zipRight(step("before"), Step.scope("stay", inside, { redo: true }))
    const run = yield* launch(code, { ...mode, ...strict, tasks: [Echo] }, { retry })
    yield* outputOf(run, "1 minute")
    expect([seen, new Set(keys).size, (yield* childrenOf(run)).length]).toEqual([["before"], 2, 2])
  })

  test("with redo is done again by Runs.continue", function*() {
    const { seen, step } = witness()
    const stay = Step.scope("stay", Effect.zipRight(step("book"), Step.run("use", failing(1))), { redo: true })
    const run = yield* launch(Effect.zipRight(step("before"), stay), { ...mode, ...strict })
    yield* outputOf(yield* Runs.continue(run))
    expect(seen).toEqual(["before", "book", "book"])
  })

  test("with redo is kept if the failure came after it, or was caught", function*() {
    const { seen, step } = witness()
    const caught = Effect.ignore(Step.scope("b", Effect.zipRight(step("b"), Effect.fail("no")), { redo: true }))
    const code = Effect.all([Step.scope("a", step("a"), { redo: true }), caught, Step.run("last", failing(1))])
    yield* outputOf(yield* launch(code, { ...mode, ...strict }, { retry }), "1 minute")
    expect(seen).toEqual(["a", "b"])
  })

  test("with redo undoes its steps before the retry", function*() {
    const { seen, note } = witness()
    const book = Step.run("book", note("book"), { undo: () => note("cancel") })
    const stay = Step.scope("stay", Effect.zipRight(book, Step.run("use", failing(1))), { redo: true })
    yield* outputOf(yield* launch(stay, { ...mode, ...strict }, { retry }), "1 minute")
    expect(seen).toEqual(["book", "cancel", "book"])
  })
})

onEveryStorage("a deploy", (test) => {
  test("may remove, add and reorder scoped approvals", function*() {
    const { ask, answer } = approvals()
    const all = (people: Array<string>) => Effect.forEach(people, (who) => Step.scope(who, ask(who)))
    const run = yield* launchEditable((isNew) => all(isNew ? ["cfo", "legal", "a"] : ["a", "manager", "cfo"]), strict)
    for (const who of ["a", "manager"]) yield* Effect.zipRight(answer(who, `from ${who}`), look(run))
    yield* run.deploy()
    for (const who of ["cfo", "legal"]) yield* Effect.zipRight(answer(who, `from ${who}`), look(run))
    expect(yield* outputOf(run)).toEqual(["from cfo", "from legal", "from a"])
  })

  test("that reorders a scope with redo still has all of it done again", function*() {
    const { seen, step } = witness()
    const use = Step.run("use", failing(1))
    const run = yield* launchEditable(
      (isNew) =>
        Step.scope("stay", Effect.all([isNew ? use : Effect.void, step("book"), Wait.for("1 day")]), { redo: true }),
      strict,
      { retry }
    )
    yield* run.deploy()
    yield* outputOf(run, "3 days")
    expect(seen).toEqual(["book", "book"])
  })

  test("that puts a recorded step in a scope stops the run", function*() {
    const { seen, step } = witness()
    const run = yield* launchEditable((isNew) =>
      Effect.zipRight(isNew ? Step.scope("pay", step("charge")) : step("charge"), Wait.for("1 day"))
    )
    yield* run.deploy()
    expect([(yield* look(run, "2 days")).status, seen]).toEqual(["PENDING_VERSION", ["charge"]])
  })
})

onEveryStorage("Step.patched", (test) => {
  const code = (isNew: boolean) =>
    Effect.gen(function*() {
      yield* Wait.for("1 day")
      const first = isNew && (yield* Step.patched("fee"))
      yield* Step.run(first ? "charge with fee" : "charge", Effect.void)
      yield* Wait.for("1 day")
      yield* Wait.for("1 day")
      return [first, isNew && (yield* Step.patched("fee"))]
    })

  test("is true in a run that had not come so far, on every replay", function*() {
    const run = yield* launchEditable(code, strict)
    yield* run.deploy()
    expect(yield* outputOf(run, "3 days")).toEqual([true, true])
  })

  test("is false in a run that had passed it, on every replay", function*() {
    const run = yield* launchEditable(code, strict)
    yield* look(run, "30 hours")
    yield* run.deploy()
    expect(yield* outputOf(run, "3 days")).toEqual([false, false])
  })

  test("refuses a name that is not text", function*() {
    const run = yield* launch(Step.patched(5 as never))
    expect(yield* look(run)).toMatchObject({ status: "FAILED", error: { _tag: "InvalidOption" } })
  })
})
