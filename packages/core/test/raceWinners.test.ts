/** The engine's own reads and checks take longer on one execution than on another. That must not decide a race. */
import { expect } from "@effect/vitest"
import { Duration, Effect, Layer, Schema, TestClock } from "effect"
import { Metadata, Runs, Step, Storage, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { launchEditable, look, witness } from "../../../test/support/workflows.ts"

const slowReads = Layer.effect(
  Storage.Storage,
  Effect.zipWith(Storage.Storage, Effect.clock, (storage, clock): Storage.Service => ({
    ...storage,
    get: (keys) =>
      keys.records?.some(({ kind }) => kind === "metadata")
        ? Effect.zipRight(clock.sleep(Duration.seconds(1)), storage.get(keys))
        : storage.get(keys)
  }))
)

const pausing = (pause: Effect.Effect<void>) =>
  Schema.transformOrFail(Schema.String, Schema.String, {
    decode: (text) => Effect.as(pause, text),
    encode: (text) => Effect.succeed(text)
  })

onEveryStorage("a race keeps its winner", (test) => {
  test("when only the replay has to read the run's metadata", function*() {
    const winners: Array<string> = []
    const task = Task.make({
      id: "race",
      run: () =>
        Effect.race(
          Step.run("first", Effect.succeed("first")).pipe(Effect.zipLeft(Metadata.set("done", true))),
          Step.run("second", Effect.suspend(() => winners.length === 0 ? Effect.never : Effect.succeed("second")))
        ).pipe(Effect.tap((winner) => winners.push(winner)), Effect.zipLeft(Effect.sleep("1 hour")))
    })
    const first = yield* startExecutor({ tasks: [task], lease: "30 seconds" })
    yield* task.trigger()
    yield* TestExecutor.settle
    yield* first.kill
    yield* startExecutor({ tasks: [task] }, slowReads)
    yield* TestClock.adjust("1 minute")
    expect(winners).toEqual(["first", "first"])
  })

  test("when checking a child's payload takes time", function*() {
    const clock = yield* Effect.clock
    const payload = pausing(clock.sleep(Duration.seconds(1)))
    const Child = Task.make({ id: "child", payload, run: (text) => Effect.succeed(text) })
    const Parent = Task.make({
      id: "parent",
      run: () =>
        Effect.race(Child.triggerAndWait("child"), Effect.as(Wait.for("1 hour"), "timer")).pipe(
          Effect.zipLeft(Wait.for("2 hours"))
        )
    })
    yield* startExecutor({ tasks: [Parent, Child] })
    expect(yield* look(yield* Parent.trigger(), "3 hours")).toMatchObject({ output: "child" })
  })
})

onEveryStorage("a schema that sleeps", (test) => {
  test("does not hang the step, token or child whose value it decodes", function*() {
    const slow = pausing(Effect.sleep("1 second"))
    const Child = Task.make({ id: "child", payload: slow, success: slow, run: (text) => Effect.succeed(text) })
    const token = yield* Token.create()
    yield* Token.complete(token, "token")
    const Parent = Task.make({
      id: "parent",
      run: () =>
        Effect.all([
          Step.run("step", Effect.succeed("step"), { success: slow }),
          Wait.forToken(token.id, { schema: slow }),
          Child.triggerAndWait("child")
        ])
    })
    yield* startExecutor({ tasks: [Parent, Child] })
    const run = yield* Parent.trigger()
    yield* TestClock.adjust("1 minute")
    expect((yield* Runs.retrieve(run)).output).toEqual(["step", "token", "child"])
  })
})

onEveryStorage("the loser of a race", (test) => {
  test("does not start again after a deploy has removed the winner", function*() {
    const { seen, note } = witness()
    const slow = Step.run("slow", Effect.delay(note("slow"), "2 seconds"))
    const fast = Step.run("fast", Effect.delay(note("fast"), "1 second"))
    const run = yield* launchEditable(
      (isNew) => Effect.zipRight(Effect.race(slow, isNew ? Effect.never : fast), Wait.for("1 day")),
      { replay: "strict" }
    )
    yield* look(run, "1 minute")
    yield* run.deploy()
    expect((yield* look(run, "2 days")).divergence?.message).toContain("how a race or a timeout ended")
    expect(seen).toEqual(["fast"])
  })
})

onEveryStorage("a timeout", (test) => {
  test("stops the run if a deploy makes it cut off a body that had finished", function*() {
    const { seen, note } = witness()
    const run = yield* launchEditable((isNew) =>
      Effect.gen(function*() {
        const primary = Effect.zipRight(isNew ? Wait.for("1 hour") : Effect.void, Step.run("charge", note("primary")))
        const outcome = yield* Effect.timeoutOption(primary, "1 minute")
        if (outcome._tag === "None") yield* Step.run("charge", note("backup"))
        yield* Effect.never
      }), { replay: "strict" })
    yield* look(run, "1 second")
    yield* run.deploy()
    expect((yield* look(run, "2 hours")).divergence?.message).toContain("how a race or a timeout ended")
    expect(seen).toEqual(["primary"])
  })

  test("gets its full time on a retry whose replay is slow", function*() {
    const clock = yield* Effect.clock
    let tries = 0
    const call = Step.run("call", Effect.suspend(() => ++tries === 1 ? Effect.never : Effect.sleep("1 second")))
    const task = Task.make({
      id: "slow replay",
      retry: { maxAttempts: 2 },
      run: () =>
        Effect.gen(function*() {
          const fiber = yield* Effect.fork(Effect.either(Effect.timeout(call, "2 seconds")))
          yield* clock.sleep(Duration.seconds(3))
          yield* Step.run("other", Effect.void)
          yield* Effect.flatten(fiber)
        })
    })
    yield* startExecutor({ tasks: [task] })
    expect(yield* look(yield* task.trigger(), "1 minute")).toMatchObject({ status: "COMPLETED" })
    expect(tries).toBe(2)
  })
})
