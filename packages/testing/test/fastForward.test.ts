import { expect, it } from "@effect/vitest"
import { Clock, Effect } from "effect"
import { setTimeout } from "node:timers/promises"
import { Runs, Step, Task, Token, UsageError, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"

const Nap = Task.make({ id: "nap", run: (days: number) => Effect.as(Wait.for({ days }), days) })

const defectOf = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.catchAllDefect(effect, Effect.succeed)

onEveryStorage("fastForward", (test) => {
  test("stops the clock at the moment that the effect ends", function*() {
    yield* startExecutor({ tasks: [Nap] })
    const later = yield* Nap.trigger(400)
    expect(yield* TestExecutor.fastForward(Nap.triggerAndWait(40))).toBe(40)
    expect(yield* Clock.currentTimeMillis).toBe(40 * 86_400_000)
    expect((yield* Runs.retrieve(later)).status).toBe("WAITING")
  })

  test("fails as the run does, after its retries", function*() {
    const Flaky = Task.make({ id: "flaky", retry: { maxAttempts: 4 }, run: () => Effect.fail("down") })
    yield* startExecutor({ tasks: [Flaky] })
    expect(yield* Effect.flip(TestExecutor.fastForward(Flaky.triggerAndWait()))).toBe("down")
    expect(yield* Clock.currentTimeMillis).toBe(7000)
  })

  test("waits for a step that is busy with a real promise", function*() {
    const Slow = Task.make({ id: "slow", run: () => Step.run("io", Effect.promise(() => setTimeout(50, "done"))) })
    yield* startExecutor({ tasks: [Slow] })
    expect(yield* TestExecutor.fastForward(Slow.triggerAndWait())).toBe("done")
  })
})

const Ask = Task.make({ id: "ask", run: () => Effect.flatMap(Token.create(), Wait.forToken) })

it.effect("fastForward says so when nothing more can happen", () =>
  Effect.gen(function*() {
    const defect = yield* defectOf(TestExecutor.fastForward(Ask.triggerAndWait()))
    expect(defect).toBeInstanceOf(UsageError)
    expect(String(defect)).toContain("a token that nobody completes")
  }).pipe(Effect.provide(TestExecutor.layer({ tasks: [Ask] }))))

it.live("fastForward says so when the clock is real", () =>
  Effect.gen(function*() {
    expect(String(yield* defectOf(TestExecutor.fastForward(Nap.triggerAndWait(1))))).toContain("it.effect")
  }).pipe(Effect.provide(TestExecutor.layer({ tasks: [Nap] }))))
