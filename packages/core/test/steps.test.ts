import { expect } from "@effect/vitest"
import { Cause, Data, Effect, Exit, Option, Schema } from "effect"
import { Runs, Step, StepTimedOut, Task, Wait } from "perdure"
import { onEveryStorage } from "../../../test/support/engine.ts"
import { childrenOf, Echo, failing, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

class Money extends Schema.Class<Money>("Money")({ cents: Schema.BigInt }) {
  get isFree() {
    return this.cents === 0n
  }
}
class Declined extends Schema.TaggedError<Declined>()("Declined", { amount: Money, cause: Schema.Defect }) {}
class Unreachable extends Data.TaggedError("Unreachable")<{ readonly host: string; readonly cause: unknown }> {}

/** What an effect gave in the first execution of a run, and then in a replay by another executor. */
const firstAndReplayed = <A, E>(effect: Effect.Effect<A, E, any>, tasks: Array<Task.AnyImplemented> = []) =>
  Effect.gen(function*() {
    const results: Array<A> = []
    const run = yield* launch(() => Effect.zipRight(Effect.tap(effect, (a) => void results.push(a)), Wait.for("1h")), {
      tasks
    })
    yield* run.restart
    yield* outputOf(run, "1 hour")
    expect(results).toHaveLength(2)
    return results
  })

onEveryStorage("a step's result", (test) => {
  test("is the same with and without a restart, whatever its type", function*() {
    const values = [
      new Date(5),
      10n ** 30n,
      undefined,
      null,
      NaN,
      -0,
      new Map([[1, new Set([new Date(6)])]]),
      new Uint8Array([0, 255]),
      JSON.parse(`{ "constructor": { "prototype": 1 }, "__proto__": 2, "$": ["Date", 3] }`),
      "a\0b \ud800 🙂",
      { large: "\0é".repeat(5000) }
    ]
    for (const result of yield* firstAndReplayed(Effect.forEach(values, (v) => Step.run("a", Effect.succeed(v))))) {
      expect(result).toEqual(values)
    }
  })

  test("is decoded even the first time, so it has lost what a replay would lose", function*() {
    for (const result of yield* firstAndReplayed(Step.run("a", Effect.succeed(new Money({ cents: 0n }))))) {
      expect(result).toStrictEqual({ cents: 0n })
    }
  })

  test("cannot be changed in the journal by changing the object", function*() {
    const grow = Effect.map(Step.run("a", Effect.sync(() => [1])), (list) => (list.push(2), list))
    expect(yield* firstAndReplayed(grow)).toEqual([[1, 2], [1, 2]])
  })

  test("comes back as its class when there is a schema", function*() {
    const step = Step.run("a", Effect.succeedSome(new Money({ cents: 0n })), { success: Schema.Option(Money) })
    for (const result of yield* firstAndReplayed(step)) expect(Option.getOrThrow(result).isFree).toBe(true)
  })

  for (const where of ["step", "child"]) {
    const failIn = <E>(failure: Effect.Effect<never, E>, error?: typeof Declined) => {
      const Child = Task.make({ id: "child", error, run: () => failure })
      const effect = where === "step" ? Step.run("a", failure, { error }) : Child.triggerAndWait()
      return [effect as Effect.Effect<never, E>, [Child] as Array<Task.AnyImplemented>] as const
    }

    test(`a ${where}'s tagged error is caught by tag, with its fields and cause`, function*() {
      const [effect, tasks] = failIn(Effect.fail(new Unreachable({ host: "bank", cause: new RangeError("port") })))
      for (const error of yield* firstAndReplayed(Effect.catchTag(effect, "Unreachable", Effect.succeed), tasks)) {
        expect(error).toMatchObject({ _tag: "Unreachable", host: "bank", cause: new RangeError("port") })
      }
    })

    test(`a ${where}'s error comes back as its class when there is a schema`, function*() {
      const declined = new Declined({ amount: new Money({ cents: 0n }), cause: new Error("stolen") })
      const [effect, tasks] = failIn(Effect.fail(declined), Declined)
      for (const error of yield* firstAndReplayed(Effect.flip(effect), tasks)) {
        expect(error).toBeInstanceOf(Declined)
        expect([error.amount.isFree, (error.cause as Error).message]).toEqual([true, "stolen"])
      }
    })

    test(`a ${where}'s defect stays a defect`, function*() {
      const { seen, note } = witness()
      const [effect, tasks] = failIn(Effect.zipRight(note("ran"), Effect.die(new TypeError("bug"))))
      for (const exit of yield* firstAndReplayed(Effect.exit(effect), tasks)) {
        expect(Exit.isFailure(exit) && [...Cause.defects(exit.cause)]).toEqual([new TypeError("bug")])
      }
      expect(seen).toEqual(["ran"])
    })
  }

  test("Effect's own exceptions are caught by tag, and keep their message", function*() {
    const rejected = Effect.tryPromise(async () => Promise.reject(new Error("offline")))
    const code = Effect.all([
      Effect.catchTag(
        Step.run("a", Effect.fail(new Cause.TimeoutException("slow"))),
        "TimeoutException",
        (e) => Effect.succeed(e.message)
      ),
      Effect.catchTag(Step.run("b", Option.none()), "NoSuchElementException", () => Effect.succeed("none")),
      Effect.catchTag(Step.run("c", Effect.suspend(() => rejected)), "UnknownException", (e) => Effect.succeed(e.cause))
    ])
    const results: Array<unknown> = []
    const run = yield* launch(Effect.tap(code, (result) => void results.push(result)))
    yield* Runs.result(run)
    expect(results).toEqual([["slow", "none", new Error("offline")]])
  })

  for (
    const [what, step, cause] of [
      ["a function", Step.run("render", Effect.succeed({ onClick: () => 1 })), /function.*onClick/],
      ["too large", Step.run("render", Effect.succeed("x".repeat(2000))), /2002 bytes.*1000/],
      ["unfit for its schema", Step.run("render", Effect.succeed(1.5), { success: Schema.Int }), /integer/]
    ] as const
  ) {
    test(`that is ${what} fails the run at once, naming the step and the cause`, function*() {
      const run = yield* launch<unknown, never>(step, { maxValueSize: 1000, retry: { maxAttempts: 3 } })
      const { status, error } = yield* look(run)
      expect([status, error?.message]).toEqual(["FAILED", expect.stringContaining(`step "render"`)])
      expect(error?.message).toMatch(cause)
    })
  }

  test("that a new schema refuses stops the run until the old schema is back", function*() {
    const { seen, note } = witness()
    let success: Schema.Schema<any> = Schema.String
    const run = yield* launch(
      () => Effect.zipRight(Step.run("a", Effect.as(note("a"), "text"), { success }), Wait.for("1 hour")),
      { retry: { maxAttempts: 3 } }
    )
    success = Schema.Number
    expect(yield* look(run, "1 day")).toMatchObject({
      status: "PENDING_VERSION",
      divergence: { message: expect.stringContaining('step "a"'), canSettle: false }
    })
    success = Schema.String
    yield* run.restart
    yield* outputOf(run)
    expect(seen).toEqual(["a"])
  })
})

onEveryStorage("a step", (test) => {
  test("that passes its timeout is interrupted, and each try has the full time", function*() {
    const { times, note } = witness()
    const stuck = Effect.onInterrupt(Effect.never, () => note("interrupted"))
    const run = yield* launch(Step.run("stuck", stuck, { timeout: "1m", retry: { maxAttempts: 2 } }))
    expect(yield* look(run, "1 hour")).toMatchObject({ status: "FAILED", error: { step: "stuck" } })
    expect(yield* Effect.flip(Runs.result(run))).toBeInstanceOf(StepTimedOut)
    expect(times).toEqual([60_000, 121_000])
  })

  test("has a key that is its own, and the same on every try and attempt", function*() {
    const keys: Array<string> = []
    const noteKey = Effect.map(Step.key, (key) => void keys.push(key))
    const flaky = Step.run("a", Effect.zipRight(noteKey, failing(3)), { retry: { maxAttempts: 2 } })
    const run = yield* launch(Effect.all([flaky, Step.run("a", noteKey), Step.run("b", noteKey)]), {
      retry: { maxAttempts: 2 }
    })
    yield* outputOf(run, "1 hour")
    yield* outputOf(yield* Runs.replay(run))
    expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 0, 0, 0, 4, 5, 6, 7, 8])
  })

  test("can have any text as its name", function*() {
    const { seen, step } = witness()
    const names = ["a", "1:1:a", "call:1", "a\0", "a\\0", "a\t", "\ud800", "\ud801", "__proto__", "é".repeat(256)]
    expect(yield* firstAndReplayed(Effect.forEach(names, step, { concurrency: 3 }))).toEqual([names, names])
    expect(seen.toSorted()).toEqual(names.toSorted())
  })

  test("inside a step, or given no Effect or no name, fails the run and says why", function*() {
    const mistakes = {
      "inside a step": Step.run("outer", Step.run("inner", Effect.void)),
      "Effect.promise": Step.run("a", (async () => 1) as never),
      "name": Step.run("", Effect.void)
    }
    for (const [message, mistake] of Object.entries(mistakes)) {
      const run = yield* launch(mistake as Effect.Effect<unknown>, { retry: { maxAttempts: 3 } })
      expect(yield* look(run)).toMatchObject({ status: "FAILED", error: { message: expect.stringContaining(message) } })
      yield* run.executor.stop
    }
  })

  test("can trigger a run, which a replay does not trigger again", function*() {
    const [first, replayed] = yield* firstAndReplayed(Step.run("a", Echo.trigger(1)), [Echo])
    expect(replayed).toEqual(first)
    expect(yield* childrenOf((yield* look(first!)).parentId!)).toHaveLength(1)
  })
})
