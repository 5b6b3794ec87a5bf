import { expect } from "@effect/vitest"
import { Context, Effect, Schema } from "effect"
import { Runs, Task, Wait } from "perdure"
import { Stub, TestExecutor, Triggered } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"

class Declined extends Schema.TaggedError<Declined>()("Declined", { since: Schema.Date }) {}
class Gateway extends Context.Tag("Gateway")<Gateway, Effect.Effect<never, Declined>>() {}

const Charge = Task.make({
  id: "charge",
  version: "2",
  queue: { concurrencyLimit: 5 },
  payload: Schema.Struct({ cents: Schema.NumberFromString }),
  success: Schema.Struct({ at: Schema.Date }),
  error: Declined,
  retry: { maxAttempts: 5 },
  run: () => Effect.flatten(Gateway)
})

const Mail = Task.make({ id: "mail", run: (_: { readonly text: string }) => Effect.flatten(Gateway) })

const Checkout = Task.make({
  id: "checkout",
  run: (cents: string) =>
    Charge.triggerAndWait({ cents }).pipe(
      Effect.map(({ at }) => `paid in ${at.getUTCFullYear()}`),
      Effect.catchTag("Declined", ({ since }) => Effect.succeed(`declined since ${since.getUTCFullYear()}`)),
      Effect.tap((text) => Mail.trigger({ text }, { delay: "1 hour", tags: ["receipt"] }))
    )
})

onEveryStorage("a stub", (test) => {
  test("gives its parent an output through the real task's schema", function*() {
    yield* startExecutor({ tasks: [Checkout, Stub.succeed(Charge, { at: new Date("2030-06-01") })] })
    expect(yield* Checkout.triggerAndWait("100")).toBe("paid in 2030")
  })

  test("fails with the real task's error, and does not retry", function*() {
    yield* startExecutor({ tasks: [Checkout, Stub.fail(Charge, new Declined({ since: new Date("2020-06-01") }))] })
    expect(yield* Checkout.triggerAndWait("100")).toBe("declined since 2020")
    expect((yield* Triggered.runs(Charge))[0]!.attempts).toHaveLength(1)
  })

  test("gets the payload as it was triggered, and can wait", function*() {
    const stub = Stub.make(Charge, ({ cents }) => Effect.as(Wait.for("1 day"), { at: new Date(`${cents}-06-01`) }))
    yield* startExecutor({ tasks: [Checkout, stub] })
    expect(yield* TestExecutor.fastForward(Checkout.triggerAndWait("2041"))).toBe("paid in 2041")
  })

  test("does not let through a payload that the real task would refuse", function*() {
    yield* startExecutor({ tasks: [Checkout, Stub.succeed(Charge, { at: new Date(0) })] })
    expect(yield* Effect.flip(Checkout.triggerAndWait("many"))).toMatchObject({ _tag: "InvalidPayload" })
  })
})

onEveryStorage("what was triggered", (test) => {
  test("is listed oldest first, by parent, with its options, even if no executor has the task", function*() {
    yield* startExecutor({ tasks: [Checkout, Stub.succeed(Charge, { at: new Date(0) })] })
    yield* Runs.result(yield* Checkout.trigger("1"))
    const second = yield* Checkout.trigger("2")
    expect(yield* Triggered.payloads(Charge)).toEqual([{ cents: "1" }, { cents: "2" }])
    expect(yield* Triggered.runs(Mail, { parent: second })).toMatchObject([
      { payload: { text: "paid in 1970" }, tags: ["receipt"], delayedUntil: new Date(3_600_000) }
    ])
  })

  test("has payloads that a list would leave out", function*() {
    const payload = { text: "x".repeat(10_000) }
    yield* Mail.trigger(payload)
    expect(yield* Triggered.payloads(Mail)).toEqual([payload])
  })
})
