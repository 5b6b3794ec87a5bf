import { expect } from "@effect/vitest"
import { Effect, Fiber, Layer } from "effect"
import { Executor, Runs, Task } from "perdure"
import { onEveryStorage } from "../../../test/support/engine.ts"

onEveryStorage("an executor whose fiber is interrupted, as on SIGTERM", (test) => {
  test("lets its run finish, and gives up its lease", function*() {
    const started = yield* Effect.makeLatch()
    const Slow = Task.make({
      id: "slow",
      run: (_, { shutdownSignal }) =>
        Effect.async<string>((resume) => {
          shutdownSignal.addEventListener("abort", () => setImmediate(() => resume(Effect.succeed("finished"))))
          started.unsafeOpen()
        })
    })
    const run = yield* Slow.trigger()
    const main = yield* Effect.fork(Layer.launch(Executor.layer({ tasks: [Slow], shutdownGrace: "1h" })))
    yield* started.await

    yield* Fiber.interrupt(main)
    expect(yield* Runs.retrieve(run)).toMatchObject({ status: "COMPLETED", output: "finished" })
    expect(yield* Executor.list).toEqual([])
  })
})
