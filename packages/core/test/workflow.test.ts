import { expect } from "@effect/vitest"
import { Effect, Schedule, Schema, TestClock } from "effect"
import { Runs, Step, Task, Token, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

class Rejected extends Schema.TaggedError<Rejected>()("Rejected", { reason: Schema.String }) {}

const refunds = () => {
  const effects: Array<string> = []
  const tokens: Array<string> = []
  let payouts = 0
  const Payout = Task.make({
    id: "payout",
    payload: Schema.Struct({ orderId: Schema.String }),
    retry: Schedule.exponential("1 second").pipe(Schedule.intersect(Schedule.recurs(4))),
    run: ({ orderId }) =>
      Effect.gen(function*() {
        yield* Step.run("reserve", Effect.sync(() => void effects.push("reserve")))
        yield* Step.run("pay", Effect.suspend(() => ++payouts < 3 ? Effect.fail("bank is down") : Effect.void))
        return `paid ${orderId}`
      })
  })
  const Refund = Task.make({
    id: "refund",
    payload: Schema.Struct({ orderId: Schema.String }),
    success: Schema.String,
    error: Rejected,
    run: ({ orderId }) =>
      Effect.gen(function*() {
        const token = yield* Token.create({ timeout: "3 days" })
        yield* Step.run("ask", Effect.sync(() => void (tokens.push(token.id), effects.push("ask"))))
        if ((yield* Wait.forToken(token)) !== "yes") return yield* new Rejected({ reason: "no" })
        yield* Wait.for("1 hour")
        return yield* Payout.triggerAndWait({ orderId })
      })
  })
  return { tasks: [Refund, Payout], Refund, effects, tokens }
}

onEveryStorage("a workflow", (test) => {
  for (const replayAtEveryWait of [true, false]) {
    test(`goes through a token, a timer, a child and its retries (replaying: ${replayAtEveryWait})`, function*() {
      const { tasks, Refund, effects, tokens } = refunds()
      yield* startExecutor({ tasks, replayAtEveryWait })
      const run = yield* Refund.trigger({ orderId: "o1" })
      expect(yield* statusOf(run)).toBe("WAITING")
      yield* Token.complete(tokens[0]!, "yes")
      yield* TestClock.adjust("30 days")
      expect(yield* Runs.result(run)).toBe("paid o1")
      expect(effects).toEqual(["ask", "reserve"])
    })
  }

  test("goes on in another executor after its first has died", function*() {
    const { tasks, Refund, effects, tokens } = refunds()
    const first = yield* startExecutor({ tasks, lease: "30 seconds" })
    const run = yield* Refund.trigger({ orderId: "o1" })
    yield* statusOf(run)
    yield* first.kill
    yield* Token.complete(tokens[0]!, "no")
    yield* startExecutor({ tasks })
    expect(yield* Effect.flip(Runs.result(run))).toBeInstanceOf(Rejected)
    expect(effects).toEqual(["ask"])
  })
})
