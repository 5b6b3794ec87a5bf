import { expect } from "@effect/vitest"
import { Data, Effect, Schedule, TestClock } from "effect"
import { Retry, Step, Task, Token, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import {
  childrenOf,
  coldAndWarm,
  Echo,
  failing,
  HOUR,
  launch,
  look,
  MINUTE,
  outputOf,
  witness
} from "../../../test/support/workflows.ts"

class Declined extends Data.TaggedError("Declined")<{ readonly isTemporary?: boolean; readonly cause?: unknown }> {}

const thrice = { retry: { maxAttempts: 3 } }

for (const level of ["task", "step"] as const) {
  /** Runs an effect under a policy that is set at this level. */
  const under = <A, E>(retry: Retry.Policy | undefined, effect: Effect.Effect<A, E>, options = {}) =>
    level === "task" ? launch(effect, options, { retry }) : launch(Step.run("try", effect, { retry }), options)

  const timesOfTries = (retry: Retry.Policy | undefined, failure: Effect.Effect<never, unknown> = Effect.fail("no")) =>
    Effect.gen(function*() {
      const { times, note } = witness()
      const run = yield* under(retry, Effect.zipRight(note("try"), failure))
      expect((yield* look(run, "400 days")).status).toBe("FAILED")
      return times
    })

  onEveryStorage(`the retry policy of a ${level}`, (test) => {
    test("is one try by default", function*() {
      expect(yield* timesOfTries(undefined)).toEqual([0])
    })

    test("follows factor, minDelay and maxDelay, for defects too", function*() {
      const policy = { maxAttempts: 5, factor: 3, minDelay: "1s", maxDelay: "10s" }
      expect(yield* timesOfTries(policy, Effect.die("bug"))).toEqual([0, 1000, 4000, 13_000, 23_000])
    })

    test("with jitter shortens each delay by up to a half", function*() {
      const times = yield* timesOfTries({ maxAttempts: 8, factor: 1, minDelay: "1h", jitter: true })
      const delays = times.slice(1).map((time, index) => time - times[index]!)
      expect(delays.filter((delay) => delay >= HOUR / 2 && delay <= HOUR)).toHaveLength(7)
      expect(new Set(delays).size).toBeGreaterThan(1)
    })

    test("can be a Schedule that looks at the time", function*() {
      const policy = Schedule.spaced("20 days").pipe(Schedule.upTo("50 days"))
      expect((yield* timesOfTries(policy)).map((time) => time / 24 / HOUR)).toEqual([0, 20, 40, 60])
    })

    test("can be a Schedule that looks at the error", function*() {
      let tries = 0
      const policy = Schedule.spaced("1 second").pipe(Schedule.whileInput((error: Declined) => error.isTemporary!))
      const failure = Effect.failSync(() => new Declined({ isTemporary: ++tries < 3 }))
      expect(yield* timesOfTries(policy, failure)).toEqual([0, 1000, 2000])
    })

    test("keeps its place across restarts", function*() {
      const { times, note } = witness()
      const policy = Schedule.fibonacci("1 hour").pipe(Schedule.intersect(Schedule.recurs(4)))
      const run = yield* under(policy, Effect.zipRight(note("try"), Effect.fail("no")))
      let { executor } = run
      for (let restarts = 0; restarts < 5; restarts++) {
        yield* Effect.zipRight(TestClock.adjust("100 minutes"), executor.kill)
        executor = yield* run.again
      }
      expect(yield* look(run, "1 day")).toMatchObject({ status: "FAILED", error: "no" })
      expect(times.map((time) => time / HOUR)).toEqual([0, 1, 2, 4, 7])
    })

    test("does not retry an error that is final, or that wraps one", function*() {
      const wrapped = new Declined({ cause: Retry.final(new Error("closed")) })
      expect(yield* timesOfTries(thrice.retry, Effect.fail(wrapped))).toEqual([0])
    })

    test("waits as long as an error asks", function*() {
      const error = Retry.after(new Declined({}), "1h")
      expect(yield* timesOfTries(thrice.retry, Effect.fail(error))).toEqual([0, HOUR, 2 * HOUR])
    })

    test("holds no slot during its backoff", function*() {
      const options = { tasks: [Echo], concurrency: 1, replayAtEveryWait: false }
      const run = yield* under({ maxAttempts: 2, minDelay: "1h" }, failing(1), options)
      expect(yield* outputOf(yield* Echo.trigger("next"))).toBe("next")
      expect((yield* look(run)).status).toBe(level === "task" ? "DELAYED" : "WAITING")
      expect(yield* outputOf(run, "1 hour")).toBe(2)
    })

    test("that throws fails the run, and does not hang it", function*() {
      const policy = Schedule.recurWhile((): boolean => {
        throw new Error("bug in the policy")
      })
      expect(yield* timesOfTries(policy)).toEqual([0])
    })
  })
}

onEveryStorage("where a retry policy is set", (test) => {
  const Bare = Task.make({ id: "bare", run: () => Effect.fail("no") })
  const Own = Task.make({ id: "own", ...thrice, run: () => Effect.fail("no") })

  test("the trigger's wins over the task's, and the task's over the executor's", function*() {
    yield* startExecutor({ tasks: [Bare, Own], retry: { maxAttempts: 2 } })
    const runs = yield* Effect.all([
      Bare.trigger(),
      Own.trigger(),
      Own.trigger(undefined, { retry: { maxAttempts: 1 } }),
      Own.trigger(undefined, { retry: Schedule.recurs(4) })
    ])
    const ended = yield* Effect.forEach(runs, (run) => look(run, "1 hour"))
    expect(ended.map(({ attempts }) => attempts.length)).toEqual([2, 3, 1, 5])
  })

  test("a trigger refuses a Schedule that cannot be stored", function*() {
    for (const retry of [Schedule.forever, Schedule.recurWhile((error) => error instanceof Declined)]) {
      const refusal = yield* Effect.flip(Own.trigger(undefined, { retry }))
      expect(refusal).toMatchObject({ _tag: "InvalidOption", option: "retry" })
    }
  })
})

coldAndWarm("a retry and the journal", (test, mode) => {
  test("keeps steps, waits, tokens and children, and does the failed step again", function*() {
    const { seen, step } = witness()
    const tokens = new Set<string>()
    const token = Effect.tap(Token.create(), ({ id }) => void tokens.add(id))
    const code = Effect.all([step("a"), Wait.for("1 hour"), token, Echo.triggerAndWait(1), Step.run("b", failing(2))])
    const run = yield* launch(code, { ...mode, tasks: [Echo] }, thrice)
    expect(yield* look(run, "61 minutes")).toMatchObject({ status: "COMPLETED", attempts: { length: 3 } })
    expect([seen, tokens.size, (yield* childrenOf(run)).length]).toEqual([["a"], 1, 1])
  })

  test("keeps a failure that the run caught and moved past", function*() {
    const code = Effect.all([Effect.flip(Step.run("caught", failing(1))), Step.run("uncaught", failing(1))])
    expect(yield* outputOf(yield* launch(code, mode, thrice), "1 hour")).toEqual(["failure 1", 2])
  })

  test("keeps a caught failure when the attempt then fails outside any step", function*() {
    const { seen, step } = witness()
    const fallback = Effect.orElse(Step.run("card", failing(1)), () => step("invoice"))
    expect(
      yield* outputOf(
        yield* launch(Effect.zipLeft(fallback, Effect.mapError(failing(1), () => "unrelated")), mode, thrice),
        "1 hour"
      )
    ).toBe("invoice")
    expect(seen).toEqual(["invoice"])
  })

  const disguises: Record<string, (step: Effect.Effect<number, string>) => Effect.Effect<number, unknown>> = {
    "mapped to another error": Effect.mapError(() => new Declined({})),
    "turned into a defect": Effect.orDie,
    "reported in another step first": Effect.tapError(() => Step.run("report", Effect.void)),
    "reported in another step, then wrapped": (step) =>
      Effect.catchAll(step, (cause) => Effect.zipRight(Step.run("report", Effect.void), new Declined({ cause }))),
    "mapped, and followed by a finalizer's step": (step) =>
      Effect.ensuring(Effect.mapError(step, () => new Declined({})), Step.run("clean", Effect.void)),
    "rethrown after a wait": Effect.tapError(() => Wait.for("1 minute")),
    "in one of two branches": (step) => Effect.zipLeft(step, Wait.for("1 minute"), { concurrent: true })
  }
  for (const [how, disguise] of Object.entries(disguises)) {
    test(`forgets a failure that was ${how}`, function*() {
      expect(yield* outputOf(yield* launch(disguise(Step.run("a", failing(1))), mode, thrice), "1 hour")).toBe(2)
    })
  }

  test("forgets every failure of a validation that gathers them", function*() {
    const [a, b] = [Step.run("a", failing(1)), Step.run("b", failing(1))]
    const run = yield* launch(Effect.validateAll([a, b], (step) => step), mode, { retry: { maxAttempts: 2 } })
    expect(yield* outputOf(run, "1 hour")).toEqual([2, 2])
  })

  test("gives a step its own tries afresh", function*() {
    const step = Step.run("a", failing(3), { retry: { maxAttempts: 2, minDelay: "1m" } })
    const run = yield* launch(step, mode, thrice)
    expect(yield* look(run, "1 hour")).toMatchObject({ output: 4, finishedAt: new Date(2 * MINUTE + 1000) })
  })

  test("starts a failed child again, and no other", function*() {
    const flaky = failing(1)
    const Child = Task.make({ id: "child", run: (n: number) => n === 2 ? flaky : Effect.succeed(n) })
    const run = yield* launch(
      Effect.forEach([1, 2, 3], (n) => Child.triggerAndWait(n)),
      { ...mode, tasks: [Child] },
      thrice
    )
    expect(yield* outputOf(run, "1 hour")).toEqual([1, 2, 3])
    expect((yield* childrenOf(run)).map(({ payload }) => payload).sort()).toEqual([1, 2, 2, 3])
  })

  test("takes up a sibling's child that was still running, and starts no second one", function*() {
    const Slow = Task.make({ id: "slow", run: () => Effect.as(Wait.for("1 hour"), "slow") })
    const both = Effect.all([Slow.triggerAndWait(), Step.run("a", Effect.delay(failing(1), 10))], { concurrency: 2 })
    const run = yield* launch(both, { ...mode, tasks: [Slow] }, thrice)
    expect(yield* outputOf(run, "1 hour")).toEqual(["slow", 2])
    expect(yield* childrenOf(run)).toHaveLength(1)
  })

  test("gives a timeout that ended the attempt its full time again", function*() {
    const token = yield* Token.create()
    const run = yield* launch(Effect.timeout(Wait.forToken(token), "1 hour"), mode, thrice)
    yield* TestClock.adjust("119 minutes")
    yield* Token.complete(token, "yes")
    expect(yield* look(run)).toMatchObject({ output: "yes", attempts: { length: 2 } })
  })

  test("keeps the winner of a race whose loser could now win", function*() {
    const { seen, step } = witness()
    const token = yield* Token.create()
    const race = Effect.race(Wait.forToken(token), Effect.as(Wait.for("1 hour"), "refund"))
    const code = Effect.zipLeft(Effect.flatMap(race, (choice) => step(`${choice}`)), Step.run("b", failing(1)))
    const run = yield* launch(code, mode, { retry: { maxAttempts: 2, minDelay: "1h" } })
    yield* TestClock.adjust("90 minutes")
    yield* Token.complete(token, "ship")
    yield* outputOf(run, "1 hour")
    expect(seen).toEqual(["refund"])
  })

  test("does not retry a final error from a step", function*() {
    const step = Step.run("a", Effect.fail(Retry.final(new Declined({}))))
    const run = yield* launch(Effect.tapError(step, () => Wait.for("1 hour")), mode, thrice)
    expect(yield* look(run, "1 day")).toMatchObject({ status: "FAILED", attempts: { length: 1 } })
  })
})
