import { expect, it } from "@effect/vitest"
import { Clock, Effect, Option, Schedule, TestClock } from "effect"
import { Runs, Step, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, statusOf } from "../../../test/support/engine.ts"
import { coldAndWarm, Echo, HOUR, launch, look, MINUTE, outputOf, witness } from "../../../test/support/workflows.ts"

const anHour = Wait.for("1 hour")
const production = { replayAtEveryWait: false }

coldAndWarm("parking", (test, mode) => {
  test("frees the run's slot", function*() {
    const run = yield* launch(anHour, { ...mode, tasks: [Echo], concurrency: 1 })
    expect(yield* look(run)).toMatchObject({ status: "WAITING", isWaiting: true })
    expect(yield* outputOf(yield* Echo.trigger("next"))).toBe("next")
  })

  test("waits for a step that is in flight beside the wait", function*() {
    const { seen, note } = witness()
    const slow = Step.run("slow", Effect.zipRight(note("slow"), Effect.sleep("10 minutes")))
    const run = yield* launch(Effect.all([anHour, slow], { concurrency: 2 }), mode)
    expect((yield* look(run, "9 minutes")).status).toBe("EXECUTING")
    expect((yield* look(run, "1 minute")).status).toBe("WAITING")
    yield* outputOf(run, "50 minutes")
    expect(seen).toEqual(["slow"])
  })

  test("cannot be caught by catchAll, catchAllCause, exit or retry", function*() {
    const { seen, note } = witness()
    const guarded = anHour.pipe(
      Effect.catchAll(() => note("catchAll")),
      Effect.catchAllCause(() => note("catchAllCause")),
      Effect.sandbox,
      Effect.retry(Schedule.recurs(3)),
      Effect.exit,
      Effect.tap(({ _tag }) => note(_tag))
    )
    const run = yield* launch(guarded, { ...mode, retry: { maxAttempts: 3 } })
    expect((yield* look(run, HOUR - 1)).status).toBe("WAITING")
    expect(yield* look(run, 1)).toMatchObject({ status: "COMPLETED", attempts: [{ number: 1 }] })
    expect(seen).toEqual(["Success"])
  })

  test("is not cut short in an uninterruptible region", function*() {
    const { seen, times, step } = witness()
    const run = yield* launch(Effect.uninterruptible(Effect.zipRight(Effect.exit(anHour), step("after"))), mode)
    yield* outputOf(run, "1 hour")
    expect([seen, times]).toEqual([["after"], [HOUR]])
  })

  test("skips a durable operation in a finalizer, which runs when the run really leaves the block", function*() {
    const { seen, times, step } = witness()
    const held = Effect.acquireUseRelease(step("lock"), () => Effect.zipRight(anHour, anHour), () => step("unlock"))
    const run = yield* launch(Effect.zipRight(held, anHour), mode)
    yield* outputOf(run, "3 hours")
    expect([seen, times]).toEqual([["lock", "unlock"], [0, 2 * HOUR]])
  })

  test("works inside a finalizer", function*() {
    const { seen, times, step } = witness()
    const run = yield* launch(Effect.ensuring(step("work"), Effect.zipRight(anHour, step("clean"))), mode)
    expect(yield* outputOf(run, "1 hour")).toBe("work")
    expect([seen, times]).toEqual([["work", "clean"], [0, HOUR]])
  })
})

onEveryStorage("the warm cache", (test) => {
  test("a timer of 5 seconds is recorded but keeps its slot, and a longer one parks", function*() {
    const run = yield* launch(Effect.zipRight(Wait.for(5000), Wait.for(5001)), production)
    expect(yield* statusOf(run)).toBe("EXECUTING")
    expect(yield* Runs.journal(run)).toMatchObject([{ kind: "waitForTime", until: new Date(5000) }])
    expect((yield* look(run, 5000)).status).toBe("WAITING")
    yield* outputOf(run, 5001)
  })

  test("a short timer keeps its deadline across a restart", function*() {
    const run = yield* launch(Effect.zipRight(Wait.for("4 seconds"), Clock.currentTimeMillis), production)
    yield* TestClock.adjust("3 seconds")
    yield* run.restart
    expect(yield* outputOf(run, "1 second")).toBe(4000)
  })

  test("a loop of children goes on without a replay", function*() {
    const { seen, note } = witness()
    const loop = Effect.forEach([...Array(20).keys()], (n) => Echo.triggerAndWait(n))
    const run = yield* launch(Effect.zipRight(note("top"), loop), { ...production, tasks: [Echo], concurrency: 1 })
    expect(yield* outputOf(run)).toEqual([...Array(20).keys()])
    expect(seen).toEqual(["top"])
  })

  test("a run that goes cold releases its resources, and acquires them again on replay", function*() {
    const { seen, times, note } = witness()
    const run = yield* launch(
      Effect.zipRight(Effect.acquireRelease(note("open"), () => note("close")), anHour),
      production
    )
    yield* outputOf(run, "1 hour")
    expect([seen, times]).toEqual([["open", "close", "open", "close"], [0, 5000, HOUR, HOUR]])
  })

  test("holds no more than maxWarmRuns", function*() {
    let open = 0
    const resource = Effect.acquireRelease(Effect.sync(() => open++), () => Effect.sync(() => open--))
    const first = yield* launch(Effect.zipRight(resource, anHour), { ...production, maxWarmRuns: 2 })
    const others = yield* Effect.replicateEffect(Runs.replay(first), 4)
    yield* statusOf(first)
    expect(open).toBe(2)
    for (const run of [first, ...others]) yield* outputOf(run, "1 hour")
    expect(open).toBe(0)
  })

  test("a branch of a warm run that reaches a new operation wakes the run", function*() {
    const { seen, step } = witness()
    const gate = yield* Effect.makeLatch()
    const run = yield* launch(
      Effect.all([anHour, Effect.zipRight(gate.await, step("late"))], { concurrency: 2 }),
      production
    )
    expect(yield* statusOf(run)).toBe("WAITING")
    yield* gate.open
    expect([yield* statusOf(run), seen]).toEqual(["WAITING", ["late"]])
    yield* outputOf(run, "1 hour")
    expect(seen).toEqual(["late"])
  })

  test("a branch of a warm run that wins a race against the wait ends the run", function*() {
    const gate = yield* Effect.makeLatch()
    const run = yield* launch(Effect.race(anHour, Effect.as(gate.await, "early")), production)
    yield* gate.open
    expect(yield* outputOf(run)).toBe("early")
  })

  test("a warm run that another executor has moved on does not repeat its steps", function*() {
    const { seen, step } = witness()
    const [a, b] = [yield* Token.create(), yield* Token.create()]
    const run = yield* launch(Effect.all([Wait.forToken(a), step("between"), Wait.forToken(b)]), production)
    yield* run.executor.freeze
    const other = yield* run.again
    yield* Token.complete(a, "a")
    expect([yield* statusOf(run), seen]).toEqual(["WAITING", ["between"]])
    yield* Effect.zipRight(other.stop, run.executor.thaw)
    yield* Token.complete(b, "b")
    expect(yield* outputOf(run)).toEqual(["a", "between", "b"])
    expect(seen).toEqual(["between"])
  })
})

coldAndWarm("plain sleeps and timeouts", (test, mode) => {
  test("Effect.timeout around a token fires at its first deadline, across a restart", function*() {
    const token = yield* Token.create()
    const run = yield* launch(Effect.timeout(Wait.forToken(token), "1 hour"), mode)
    yield* TestClock.adjust("30 minutes")
    yield* run.restart
    expect((yield* look(run, 30 * MINUTE - 1)).status).toBe("WAITING")
    expect(yield* look(run, 1)).toMatchObject({ status: "FAILED", error: { _tag: "TimeoutException" } })
  })

  test("a timeout that fired fires again, though the token has since been completed", function*() {
    const token = yield* Token.create()
    const answer = Effect.map(Effect.timeoutOption(Wait.forToken(token), "1 hour"), Option.getOrElse(() => "late"))
    const run = yield* launch(Effect.zipLeft(answer, anHour), mode)
    yield* TestClock.adjust("90 minutes")
    yield* Token.complete(token, "yes")
    expect(yield* outputOf(run, "30 minutes")).toBe("late")
  })

  test("a timeout that did not fire does not fire on a replay after its deadline", function*() {
    const token = yield* Token.create()
    const run = yield* launch(Effect.zipLeft(Effect.timeout(Wait.forToken(token), "1 hour"), Wait.for("1 day")), mode)
    yield* Token.complete(token, "yes")
    expect(yield* outputOf(run, "1 day")).toBe("yes")
  })

  test("a token that came in time wins, though no executor ran until after the deadline", function*() {
    const token = yield* Token.create()
    const run = yield* launch(Effect.timeout(Wait.forToken(token), "1 hour"), mode)
    yield* run.executor.stop
    yield* Token.complete(token, "yes")
    yield* Effect.zipRight(TestClock.adjust("2 hours"), run.again)
    expect(yield* outputOf(run)).toBe("yes")
  })

  test("a token that came late loses, though no executor ran at the deadline", function*() {
    const token = yield* Token.create()
    const run = yield* launch(Effect.timeout(Wait.forToken(token), "1 hour"), mode)
    yield* Effect.zipRight(run.executor.stop, TestClock.adjust("2 hours"))
    yield* Token.complete(token, "yes")
    yield* Effect.zipRight(TestClock.adjust("1 hour"), run.again)
    expect(yield* look(run)).toMatchObject({ status: "FAILED", error: { _tag: "TimeoutException" } })
  })

  test("one timeout spans several waits", function*() {
    const { times, step } = witness()
    const run = yield* launch(
      Effect.timeout(Effect.forever(Effect.zipRight(anHour, step("tick"))), "150 minutes"),
      mode
    )
    expect(yield* look(run, "1 day")).toMatchObject({ status: "FAILED", finishedAt: new Date(150 * MINUTE) })
    expect(times).toEqual([HOUR, 2 * HOUR])
  })

  test("each turn of a loop has its own timeout", function*() {
    const tokens = yield* Effect.replicateEffect(Token.create(), 3)
    const ask = (token: Token.Token) =>
      Effect.zipRight(Effect.timeoutOption(Wait.forToken(token), "1 hour"), Step.run("when", Clock.currentTimeMillis))
    const run = yield* launch(Effect.forEach(tokens, ask), mode)
    yield* TestClock.adjust("70 minutes")
    yield* Token.complete(tokens[1]!, "yes")
    expect(yield* outputOf(run, "1 hour")).toEqual([60 * MINUTE, 70 * MINUTE, 130 * MINUTE])
  })

  test("a timeout that cut off a step fires again, and the step does not start again", function*() {
    const { seen, note } = witness()
    const cut = Effect.timeoutOption(Step.run("endless", Effect.zipRight(note("endless"), Effect.never)), "1 minute")
    const run = yield* launch(Effect.zipLeft(Effect.map(cut, Option.isNone), anHour), mode)
    expect(yield* outputOf(run, "61 minutes")).toBe(true)
    expect(seen).toEqual(["endless"])
  })

  test("a deadline that is computed from the clock is kept", function*() {
    const token = yield* Token.create()
    const code = Effect.flatMap(
      Clock.currentTimeMillis,
      (now) => Effect.timeout(Effect.zipRight(anHour, Wait.forToken(token)), 90 * MINUTE - now)
    )
    const run = yield* launch(code, mode)
    expect(yield* look(run, "1 day")).toMatchObject({ status: "FAILED", finishedAt: new Date(90 * MINUTE) })
  })

  test("a plain sleep alone neither parks nor writes", function*() {
    const run = yield* launch(Effect.sleep("40 days"), mode)
    const { revision } = yield* look(run)
    expect(yield* look(run, "39 days")).toMatchObject({ status: "EXECUTING", revision })
    yield* outputOf(run, "1 day")
    expect(yield* Runs.journal(run)).toEqual([])
  })

  test("a replay does not sleep again", function*() {
    const run = yield* launch(
      Effect.all([Effect.sleep("10 minutes"), anHour, Effect.sleep("10 minutes"), anHour]),
      mode
    )
    expect(yield* look(run, "1 day")).toMatchObject({ status: "COMPLETED", finishedAt: new Date(140 * MINUTE) })
  })

  test("a polling loop beside a wait keeps its pace", function*() {
    const { times, step } = witness()
    const poll = Effect.repeat(step("poll"), Schedule.spaced("25 minutes"))
    const run = yield* launch(Effect.race(anHour, poll), mode)
    yield* outputOf(run, "1 hour")
    expect(times).toEqual([0, 25 * MINUTE, 50 * MINUTE])
  })
})

it.live("a sleep that is over before the run is next idle still ends", () => {
  const blockEventLoop = Effect.sync(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20))
  const Busy = Task.make({ id: "busy", run: () => Effect.all([Effect.sleep(1), blockEventLoop], { concurrency: 2 }) })
  return Effect.provide(Busy.triggerAndWait(), TestExecutor.layer({ tasks: [Busy] }))
})
