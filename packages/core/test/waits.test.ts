import { expect } from "@effect/vitest"
import { Clock, Effect, TestClock } from "effect"
import { CurrentRun, Runs, Step, Task, Token, UsageError, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { coldAndWarm, DAY, Echo, HOUR, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

const defectOf = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.catchAllDefect(effect, Effect.succeed)

onEveryStorage("waiting for a time", (test) => {
  for (
    const [duration, millis] of [
      [{ seconds: 1 }, 1000],
      ["40 days", 40 * DAY],
      [{ months: 2 }, 60 * DAY],
      ["3y", 1095 * DAY]
    ] as const
  ) {
    test(`Wait.for(${JSON.stringify(duration)}) ends on time and no sooner`, function*() {
      const run = yield* launch(Wait.for(duration))
      expect((yield* look(run, millis - 1)).status).toBe("WAITING")
      yield* outputOf(run, 1)
    })
  }

  test("a wait of no time, or until a date that has passed, ends at once", function*() {
    yield* TestClock.adjust("1 day")
    yield* outputOf(yield* launch(Effect.zipRight(Wait.for(0), Wait.until(new Date(HOUR)))))
  })

  test("failIfPast fails on a date that had passed, and not on a replay of one that had not", function*() {
    const until = (time: number) => Wait.until(new Date(time), { failIfPast: true })
    const run = yield* launch(Effect.all([until(HOUR), until(2 * HOUR), Effect.flip(until(1000)), Wait.for("1 hour")]))
    expect((yield* outputOf(run, "3 hours"))[2]).toMatchObject({ _tag: "DateInPast" })
  })

  test("a date that is computed anew on each replay keeps its first value", function*() {
    const tomorrow = Effect.flatMap(Clock.currentTimeMillis, (now) => Wait.until(new Date(now + DAY)))
    const run = yield* launch(Effect.all([tomorrow, tomorrow]))
    expect(yield* look(run, "9 days")).toMatchObject({ status: "COMPLETED", finishedAt: new Date(2 * DAY) })
  })

  test("a timer that came due while no executor ran ends when one starts", function*() {
    const run = yield* launch(Wait.for("1 hour"))
    yield* Effect.all([run.executor.stop, TestClock.adjust("1 day"), run.again])
    yield* outputOf(run)
  })

  test("a bad duration or date fails the run, with no retry", function*() {
    for (const wait of [Wait.for("soon"), Wait.for(-1), Wait.for(Infinity), Wait.until(new Date(NaN))]) {
      const run = yield* launch(wait, { retry: { maxAttempts: 3 } })
      expect(yield* look(run)).toMatchObject({ status: "FAILED", error: { _tag: "InvalidOption" } })
      yield* run.executor.stop
    }
  })

  test("outside a run, what needs one dies with a message that says so", function*() {
    const calls = [
      Wait.for(1),
      Wait.until(new Date()),
      Wait.forToken("x"),
      Step.run("a", Effect.void),
      Step.key,
      CurrentRun.context
    ]
    for (const call of calls) {
      const defect = yield* defectOf<unknown, unknown, never>(call)
      expect(defect).toBeInstanceOf(UsageError)
      expect(String(defect)).toContain("only inside a run")
    }
  })

  test("every kind of wait is refused inside a step, with no retry", function*() {
    const other = yield* Task.ref("nobody").trigger()
    const waits = [
      Wait.for("1 hour"),
      Wait.forToken(yield* Token.create()),
      Echo.triggerAndWait(1),
      Echo.batchTriggerAndWait([{ payload: 1 }]),
      Runs.result(other),
      Effect.all([Wait.for("1 hour"), Effect.void], { concurrency: 2 })
    ]
    for (const wait of waits) {
      const step = Step.run("outer", Effect.asVoid<unknown, unknown, any>(wait), { retry: { maxAttempts: 3 } })
      const run = yield* launch(() => step, { tasks: [Echo], retry: { maxAttempts: 3 } })
      expect(yield* look(run)).toMatchObject({
        status: "FAILED",
        error: { _tag: "UsageError", message: expect.stringContaining("inside a step") }
      })
      yield* run.executor.stop
    }
  })
})

coldAndWarm("waking", (test, mode) => {
  test("a token that is completed just before the park commits wakes the run once", function*() {
    const { seen, step } = witness()
    const token = yield* Token.create()
    const gate = yield* Effect.makeLatch()
    // The step holds off the park. The executor is frozen as soon as the step's result has been seen.
    let freeze: Effect.Effect<void> = Effect.void
    const last = Effect.zipRight(Step.run("hold", gate.await), Effect.suspend(() => freeze))
    const run = yield* launch(
      Effect.zipRight(Effect.all([Wait.forToken(token), last], { concurrency: 2 }), step("woke")),
      mode
    )
    freeze = run.executor.freeze
    yield* gate.open
    expect(yield* statusOf(run)).toBe("EXECUTING")
    freeze = Effect.void
    yield* Token.complete(token, "yes")
    yield* run.executor.thaw
    yield* outputOf(run)
    expect(seen).toEqual(["woke"])
  })

  test("300 parents whose children end at once each resume once, on two executors", function*() {
    const { seen, step } = witness()
    const Parent = Task.make({
      id: "parent",
      run: (n: number) => Effect.zipRight(Echo.triggerAndWait(n), step(`${n}`))
    })
    yield* Effect.replicateEffect(startExecutor({ ...mode, tasks: [Parent, Echo] }), 2)
    const exits = yield* Parent.batchTriggerAndWait(Array.from({ length: 300 }, (_, payload) => ({ payload })))
    expect(yield* Effect.all(exits)).toEqual(Array.from({ length: 300 }, (_, n) => `${n}`))
    expect(seen).toHaveLength(300)
  })

  test("a token that was completed before the wait returns at once", function*() {
    const token = yield* Token.create()
    yield* Token.complete(token, "early")
    expect(yield* outputOf(yield* launch(Wait.forToken(token.id), mode))).toBe("early")
  })

  for (const winner of ["token", "timer"]) {
    test(`when the ${winner} wins a race, the loser wakes nothing later`, function*() {
      const token = yield* Token.create()
      const race = Effect.race(Wait.forToken(token), Effect.as(Wait.for("1 hour"), "timer"))
      const run = yield* launch(Effect.zipLeft(race, Wait.for("1 day")), mode)
      yield* winner === "token" ? Token.complete(token, "token") : TestClock.adjust("1 hour")
      const { revision } = yield* look(run)
      yield* winner === "token" ? TestClock.adjust("1 hour") : Token.complete(token, "token")
      expect(yield* look(run)).toMatchObject({ status: "WAITING", revision })
      expect(yield* outputOf(run, "1 day")).toBe(winner)
    })
  }

  test("a token that lost a race can be waited for again", function*() {
    const { times, step } = witness()
    const token = yield* Token.create()
    const round = Effect.race(Wait.forToken(token), Effect.zipRight(Wait.for("1 day"), step("remind")))
    const run = yield* launch(Effect.repeat(round, { until: (answer) => answer !== "remind" }), mode)
    yield* TestClock.adjust("60 hours")
    yield* Token.complete(token, "yes")
    expect(yield* outputOf(run)).toBe("yes")
    expect(times).toEqual([DAY, 2 * DAY])
  })

  test("two runs get a token's first value, and a second caller learns that it came too late", function*() {
    const token = yield* Token.create()
    const first = yield* launch(Wait.forToken(token), mode)
    const second = yield* Runs.replay(first)
    yield* statusOf(second)
    yield* Token.complete(token, "first")
    expect(yield* Effect.flip(Token.complete(token, "second"))).toMatchObject({
      _tag: "TokenClosed",
      status: "COMPLETED"
    })
    expect([yield* outputOf(first), yield* outputOf(second)]).toEqual(["first", "first"])
  })

  test("two branches of one run can wait for one token, and one giving up does not strand the other", function*() {
    const token = yield* Token.create()
    const impatient = Effect.race(Wait.forToken(token), Effect.as(Wait.for("1 hour"), "gave up"))
    const run = yield* launch(
      Effect.all([impatient, Wait.forToken(token), Wait.forToken(token)], { concurrency: 3 }),
      mode
    )
    yield* TestClock.adjust("2 hours")
    yield* Token.complete(token, "yes")
    expect(yield* outputOf(run)).toEqual(["gave up", "yes", "yes"])
  })

  test("twenty tokens that are completed together all reach the run", function*() {
    const tokens = yield* Effect.replicateEffect(Token.create(), 20)
    const run = yield* launch(Effect.forEach(tokens, (token) => Wait.forToken(token), { concurrency: 20 }), mode)
    const complete = (token: Token.Token, n: number) =>
      n % 2 ? Token.complete(token, n) : run.executor.use(Token.complete(token, n))
    yield* Effect.forEach(tokens, complete, { concurrency: 3 })
    expect(yield* outputOf(run)).toEqual([...tokens.keys()])
  })
})
