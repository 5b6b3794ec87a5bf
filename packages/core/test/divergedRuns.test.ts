/** A run that has diverged, as the rest of the engine sees it. */
import { expect } from "@effect/vitest"
import { Cause, Effect, Layer } from "effect"
import { Runs, Step, Storage, Task, TaskQueue } from "perdure"
import { TestExecutor } from "perdure/testing"
import { Doubtful } from "../../../test/support/doubtful.ts"
import { Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { look } from "../../../test/support/workflows.ts"

const idsWith = (status: Runs.Status) => Effect.map(Runs.page({ status }), ({ items }) => items.map(({ id }) => id))

const diverged = (options?: Task.TriggerOptions) =>
  Effect.gen(function*() {
    yield* startExecutor({ tasks: [Doubtful], replay: "strict" })
    const run = yield* Doubtful.trigger(undefined, options)
    expect((yield* look(run, "1 second")).divergence).toBeDefined()
    return run
  })

onEveryStorage("a run that has diverged", (test) => {
  test("is listed as PENDING_VERSION beside queued runs of its task, and holds no slot", function*() {
    const run = yield* diverged()
    yield* TaskQueue.pause("doubtful")
    const queued = yield* Doubtful.trigger()
    expect([yield* idsWith("PENDING_VERSION"), yield* idsWith("QUEUED")]).toEqual([[run.id], [queued.id]])
    expect(yield* TaskQueue.list).toMatchObject([{ queued: 2, executing: 0, waiting: 0 }])
  })

  test("stops at once, though its operation cannot be interrupted", function*() {
    const Stubborn = Task.make({
      id: "stubborn",
      retry: { maxAttempts: 2, minDelay: 1 },
      run: (_, { attempt }) =>
        Step.run("charge", attempt === 1 ? Effect.fail("declined") : Effect.void).pipe(
          Effect.tapError(() => Step.run("tell", Effect.void)),
          Effect.zipRight(Effect.uninterruptible(Step.run("tell", Effect.void)))
        )
    })
    yield* startExecutor({ tasks: [Stubborn], replay: "strict" })
    expect((yield* look(yield* Stubborn.trigger(), "1 second")).status).toBe("PENDING_VERSION")
  })

  test("outlasts its ttl, and can be canceled", function*() {
    const run = yield* diverged({ ttl: "1 minute" })
    expect(yield* look(run, "1 day")).toMatchObject({ status: "PENDING_VERSION", expiresAt: undefined })
    yield* Runs.cancel(run)
    expect(yield* look(run)).toMatchObject({ status: "CANCELED", isCleaningUp: false, divergence: undefined })
  })

  test("is no deadlock for a parent that keeps its slot", function*() {
    const queue = { concurrencyLimit: 1, holdSlot: true }
    const Parent = Task.make({ id: "parent", queue, run: () => Doubtful.triggerAndWait() })
    yield* startExecutor({ tasks: [Parent, Doubtful], replay: "strict" })
    const [first, second] = [yield* Parent.trigger(), yield* Parent.trigger()]
    expect([(yield* look(first, "1 hour")).status, (yield* look(second)).status]).toEqual(["WAITING", "QUEUED"])
    yield* Runs.settle((yield* idsWith("PENDING_VERSION"))[0]!, "own")
    expect((yield* look(first)).output).toBe("failed")
  })

  test("is named by a fast-forward that waits for it", function*() {
    const cause = yield* Effect.cause(TestExecutor.fastForward(Runs.result(yield* diverged())))
    expect(Cause.pretty(cause)).toContain(`a run of task "doubtful" has diverged. The step`)
  })
})

onEveryStorage("an executor of the first release that starts late, on a storage that cannot refuse it", (test) => {
  test("is logged as an error, once", function*() {
    const storage = yield* Storage.Storage
    const listeners: Array<(hints: ReadonlyArray<Storage.Hint>) => void> = []
    const leases: Array<Storage.RecordRow> = []
    const own: Storage.Service = {
      ...storage,
      listen: (_, listener) => Effect.sync(() => void listeners.push(listener)),
      findRecords: (kind, page) =>
        Effect.map(storage.findRecords(kind, page), (rows) => kind === "executor" ? [...rows, ...leases] : rows)
    }
    yield* startExecutor({ tasks: [] }, Layer.succeed(Storage.Storage, own))
    leases.push({ kind: "executor", id: "exe_old", tasks: [] } as Storage.RecordRow)
    for (let tick = 0; tick < 10; tick++) {
      for (const listener of listeners) listener(["tick"])
      yield* TestExecutor.settle
    }
    expect(yield* Logs).toMatchObject([{ level: "ERROR", message: expect.stringContaining("Stop it now: exe_old") }])
  })
})
