/** A commit whose answer was lost stays in doubt for as long as the storage is away. */
import { expect } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, TestClock } from "effect"
import { Client, StorageError, Task } from "perdure"
import { changing, onEveryStorage } from "../../../test/support/engine.ts"

const Work = Task.make({ id: "work", run: () => Effect.void })

onEveryStorage("a call that is made once an outage is over", (test) => {
  test("is tried, though it has had to wait for a commit that was in doubt", function*() {
    let state: "about to go" | "away" | "back" = "about to go"
    const gone = new StorageError({ reason: "unavailable", message: "The connection was lost." })
    const flaky = changing((storage) => ({
      transaction: (body) =>
        Effect.suspend(() =>
          state === "away" ?
            gone :
            storage.transaction((transaction) =>
              Effect.tap(body(transaction), () => state === "back" ? Effect.void : (state = "away", gone))
            )
        )
    }))
    const client = yield* Layer.build(Layer.provide(Layer.fresh(Client.layer({ storageTimeout: 1 })), flaky))
    const trigger = Effect.fork(Effect.provide(Work.trigger(), client))

    const during = yield* trigger
    yield* TestClock.adjust("10 seconds")
    expect(yield* Effect.flip(Fiber.join(during))).toMatchObject({ reason: "unavailable" })

    state = "back"
    const after = yield* trigger
    yield* TestClock.adjust("10 seconds")
    expect(Exit.isSuccess(yield* Fiber.await(after))).toBe(true)
  })
})
