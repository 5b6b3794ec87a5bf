import { expect } from "@effect/vitest"
import { Effect, Schema, TestClock } from "effect"
import { Compose, InvalidPayload, InvalidValue, Runs, Task, TokenClosed, TokenTimedOut, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

class Bounced extends Schema.TaggedError<Bounced>()("Bounced", { code: Schema.Number }) {}

const Payment = Compose.sleeping({ id: "payment", timeout: "40 days", success: Schema.BigInt, error: Bounced })
const Plain = Compose.sleeping({ id: "plain", timeout: "1 hour" })

onEveryStorage("a sleeping task", (test) => {
  test("ends with the value for its own unique id, after a restart and 39 days", function*() {
    const first = yield* startExecutor({ tasks: [Payment, Plain] })
    const [a, b, plain] = [yield* Payment.trigger("a"), yield* Payment.trigger("b"), yield* Plain.trigger("a")]
    expect(yield* statusOf(a)).toBe("WAITING")
    yield* first.stop
    yield* startExecutor({ tasks: [Payment, Plain] })
    yield* Plain.wake("a", "other task")
    yield* TestClock.adjust("39 days")
    yield* Payment.wake("a", 5n)
    expect(yield* Runs.result(a)).toBe(5n)
    expect(yield* Runs.result(plain)).toBe("other task")
    expect(yield* statusOf(b)).toBe("WAITING")
  })

  test("keeps a wake that comes before its run, and tells a second waker that it is late", function*() {
    yield* Payment.wake("a", 1n)
    expect(yield* Effect.flip(Payment.wake("a", 2n))).toBeInstanceOf(TokenClosed)
    yield* startExecutor({ tasks: [Payment] })
    expect(yield* Payment.triggerAndWait("a")).toBe(1n)
  })

  test("fails with the error that it is woken with, and is not retried", function*() {
    yield* startExecutor({ tasks: [Payment, Plain], retry: { maxAttempts: 3 } })
    const [typed, plain] = [yield* Payment.trigger("a"), yield* Plain.trigger("a")]
    yield* Payment.fail("a", new Bounced({ code: 51 }))
    yield* Plain.fail("a", "no")
    expect(yield* Effect.flip(Runs.result(typed))).toStrictEqual(new Bounced({ code: 51 }))
    expect(yield* Effect.flip(Runs.result(plain))).toMatchObject({ _tag: "TokenFailed", error: "no" })
  })

  test("times out on time, after which a wake is refused", function*() {
    yield* startExecutor({ tasks: [Plain] })
    const [usual, short] = [yield* Plain.trigger("a"), yield* Plain.trigger({ uniqueId: "b", timeout: "1m" })]
    yield* TestClock.adjust("59 minutes")
    expect([yield* statusOf(usual), yield* statusOf(short)]).toEqual(["WAITING", "FAILED"])
    yield* TestClock.adjust("1 minute")
    expect(yield* Effect.flip(Runs.result(usual))).toBeInstanceOf(TokenTimedOut)
    expect(yield* Effect.flip(Plain.wake("a", 1))).toMatchObject({ _tag: "TokenClosed", status: "TIMED_OUT" })
  })

  test("is a part like any other, and can be woken by a run that is replayed", function*() {
    const Order = Task.make({ id: "order", run: (n: number) => Effect.succeed(`order-${n}`) })
    const Checkout = Compose.sequence({ id: "checkout", tasks: [Order, Payment] })
    const Bank = Task.make({ id: "bank", run: () => Effect.zipRight(Payment.wake("order-1", 9n), Wait.for("1m")) })
    yield* startExecutor({ tasks: [Checkout, Bank] })
    const [checkout, bank] = [yield* Checkout.trigger(1), yield* Bank.trigger()]
    yield* TestClock.adjust("1 minute")
    expect(yield* Runs.result(checkout)).toBe(9n)
    expect(yield* statusOf(bank)).toBe("COMPLETED")
  })

  test("refuses a bad unique id, value or error, and can still be woken", function*() {
    for (const id of ["", "x".repeat(250), 1, null]) {
      expect(yield* Effect.flip(Payment.trigger(id as string))).toBeInstanceOf(InvalidPayload)
      expect((yield* Effect.flip(Payment.wake(id as string, 1n)))._tag).toBe("InvalidOption")
    }
    expect(yield* Effect.flip(Payment.wake("a", "1" as never))).toBeInstanceOf(InvalidValue)
    expect(yield* Effect.flip(Payment.fail("a", "no" as never))).toBeInstanceOf(InvalidValue)
    yield* Payment.wake("a", 1n)
  })
})
