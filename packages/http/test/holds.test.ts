import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { type Runs, Task, TaskQueue, Token, Wait } from "perdure"
import { Holds } from "perdure/http"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"

const busy = (id: string, queue?: TaskQueue.QueueLimits) => Task.make({ id, queue, run: () => Effect.never })

const holdsOn = (run: Runs.RunHandle) => Effect.zipRight(TestExecutor.settle, Holds.list(run))

const HOUR = 3_600_000

onEveryStorage("why a run is not moving", (test) => {
  test("names each token, child and timer that it waits for", function*() {
    const Child = Task.make({ id: "child", run: (hours: number) => Wait.for({ hours }) })
    const Parent = Task.make({
      id: "parent",
      run: (token: string) =>
        Effect.all(
          [Wait.forToken(token), Wait.for("1h"), Child.batchTriggerAndWait([{ payload: 0 }, { payload: 2 }])],
          {
            concurrency: "unbounded"
          }
        )
    })
    yield* startExecutor({ tasks: [Parent, Child] })
    const token = yield* Token.create({ timeout: "3h" })
    const { createdAt } = yield* Token.retrieve(token)
    const holds = yield* holdsOn(yield* Parent.trigger(token.id))
    expect(holds).toMatchObject([
      { reason: "token", tokenId: token.id, timeoutAt: new Date(createdAt.getTime() + 3 * HOUR) },
      { reason: "children", count: 1, message: expect.stringContaining(`of task "child"`) },
      { reason: "timer", until: new Date(createdAt.getTime() + HOUR) }
    ])
    expect(yield* Holds.list(holds[1].runIds[0])).toMatchObject([{ reason: "timer" }])
  })

  test("tells a delay from the backoff before a retry, and has nothing to say of a run that has ended", function*() {
    const Fail = Task.make({ id: "fail", run: () => Effect.fail("no") })
    yield* startExecutor({ tasks: [Fail] })
    expect(yield* holdsOn(yield* Fail.trigger(undefined, { delay: "1h" }))).toMatchObject([{ reason: "delay" }])
    const retried = yield* Fail.trigger(undefined, { retry: { maxAttempts: 2, minDelay: "1h" } })
    expect(yield* holdsOn(retried)).toMatchObject([{ reason: "retry" }])
    expect(yield* holdsOn(yield* Fail.trigger())).toEqual([])
  })

  test("names the error that a retry follows, on one short line", function*() {
    const errors = [new TypeError("No\nroute."), "plain", { code: 51 }, "x".repeat(5000)]
    const Fail = Task.make({ id: "fail", run: (index: number) => Effect.fail(errors[index]) })
    yield* startExecutor({ tasks: [Fail] })
    const said = ["TypeError: No route.", "plain.", `{"code":51}.`, `${"x".repeat(200)}…`]
    for (const [index, text] of said.entries()) {
      const [hold] = yield* holdsOn(yield* Fail.trigger(index, { retry: { maxAttempts: 2, minDelay: "1h" } }))
      expect(hold.message).toContain(`Attempt 1 failed: ${text} The next is due`)
    }
  })

  test("names the version or the machine that no executor has", function*() {
    const version = (version: string) => Task.make({ id: "job", version, run: () => Effect.void })
    yield* startExecutor({ tasks: [version("1")], machines: ["small"] })
    expect(yield* holdsOn(yield* version("2").trigger())).toMatchObject([{ reason: "noExecutor", version: "2" }])
    expect(yield* holdsOn(yield* version("1").trigger(undefined, { machine: "gpu" })))
      .toMatchObject([{ reason: "noExecutor", machine: "gpu" }])
  })

  test("names a pause, and the limit of the run's own key", function*() {
    const Job = busy("job", { concurrencyLimit: 1 })
    yield* startExecutor({ tasks: [Job] })
    expect(yield* holdsOn(yield* Job.trigger(undefined, { concurrencyKey: "a" }))).toEqual([])
    yield* TaskQueue.pause("job")
    expect(yield* holdsOn(yield* Job.trigger(undefined, { concurrencyKey: "a" })))
      .toMatchObject([{ reason: "paused" }, { reason: "concurrencyLimit", key: "a", limit: 1, used: 1 }])
    expect(yield* holdsOn(yield* Job.trigger(undefined, { concurrencyKey: "b" }))).toMatchObject([{ reason: "paused" }])
  })

  test("names a rate limit", function*() {
    const Job = busy("job", { rateLimit: { limit: 1, period: "1h" } })
    yield* startExecutor({ tasks: [Job] })
    yield* Job.trigger()
    expect(yield* holdsOn(yield* Job.trigger())).toMatchObject([{ reason: "rateLimit", limit: 1, period: HOUR }])
  })

  test("names the global limit, of one queue or of all", function*() {
    const [A, B, C] = [busy("a"), busy("b"), busy("c")]
    yield* startExecutor({ tasks: [A, B, C], globalLimit: { concurrencyLimit: 1 } })
    yield* A.trigger()
    expect(yield* holdsOn(yield* A.trigger())).toMatchObject([{ reason: "globalLimit", queue: "a", limit: 1 }])
    yield* holdsOn(yield* B.trigger())
    expect(yield* holdsOn(yield* C.trigger())).toMatchObject([{ reason: "globalLimit", queue: undefined, limit: 2 }])
  })

  test("says when the executors are full", function*() {
    const Job = busy("job")
    yield* startExecutor({ tasks: [Job], concurrency: 1 })
    yield* Job.trigger()
    expect(yield* holdsOn(yield* Job.trigger())).toMatchObject([{ reason: "executorsBusy", concurrency: 1 }])
  })
})
