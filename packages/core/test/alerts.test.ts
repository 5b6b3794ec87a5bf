import { expect } from "@effect/vitest"
import { Effect, Schema, TestClock } from "effect"
import { type Executor, Runs, Step, Storage, StorageError, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { changing, Logs, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"

const failing = Task.make({ id: "failing", run: () => Effect.fail(new Error("card declined")) })
const hanging = Task.make({ id: "hanging", run: () => Effect.never })
const fine = Task.make({ id: "fine", run: () => Step.run("poison", Effect.void) })
const tasks = [failing, hanging, fine]

const listener = (answer: (count: number) => Effect.Effect<unknown, unknown> = () => Effect.void) => {
  const heard: Array<Executor.Alert> = []
  return { heard, onAlert: (alert: Executor.Alert) => Effect.suspend(() => answer(heard.push(alert))) }
}

const refusingSteps = changing((storage) => ({
  transaction: (body) =>
    storage.transaction((tx) =>
      body({
        ...tx,
        write: (changes) =>
          changes.entries.length > 0 ? new StorageError({ reason: "rejected", message: "No." }) : tx.write(changes)
      })
    )
}))

onEveryStorage("onAlert", (test) => {
  test("hears once of each bad ending, whichever executor had the run, and of no other", function*() {
    const { heard, onAlert } = listener()
    yield* startExecutor({ tasks: [], onAlert })
    yield* startExecutor({ tasks: [], onAlert })
    const worker = yield* startExecutor({ tasks }, refusingSteps)
    yield* Effect.all([failing.trigger(), fine.trigger(), hanging.trigger(undefined, { maxDuration: "1 second" })])
    yield* Task.ref("absent").trigger(undefined, { ttl: "1 second" })
    yield* Runs.cancel(yield* hanging.trigger())
    yield* Effect.zipRight(TestClock.adjust("5 seconds"), worker.stop)
    const doomed = yield* hanging.trigger()
    for (let crashes = 0; crashes < 5; crashes++) {
      const { kill } = yield* startExecutor({ tasks, lease: "1 second" })
      yield* Effect.all([TestExecutor.settle, kill, TestClock.adjust("10 seconds")])
    }
    yield* Effect.zipRight(startExecutor({ tasks }), fine.triggerAndWait())
    yield* TestClock.adjust("1 minute")
    expect(heard.map(({ run }) => run.status).sort()).toEqual([
      "CRASHED",
      "EXPIRED",
      "FAILED",
      "SYSTEM_FAILURE",
      "TIMED_OUT"
    ])
    expect(heard.at(-1)).toMatchObject({ type: "ended", run: { id: doomed.id } })
    expect(heard.find(({ run }) => run.status === "FAILED")!.message).toMatch(
      /task "failing" is FAILED. Error: card declined/
    )
  })

  test("hears of a divergence", function*() {
    const { heard, onAlert } = listener()
    const version = (success: Schema.Schema<any>) =>
      Task.make({
        id: "task",
        run: () => Effect.zipRight(Step.run("a", Effect.succeed(1), { success }), Wait.for("1h"))
      })
    const old = yield* startExecutor({ tasks: [version(Schema.Number)] })
    yield* Effect.all([version(Schema.Number).trigger(), TestExecutor.settle, old.stop])
    yield* startExecutor({ tasks: [version(Schema.String)], onAlert })
    yield* TestClock.adjust("2 hours")
    expect(heard).toMatchObject([{ type: "diverged", message: expect.stringMatching(/has diverged.*step "a"/) }])
    yield* Effect.zipRight(fine.trigger(undefined, { delay: "1h" }), TestClock.adjust("1 minute"))
    expect((yield* Logs).map(({ message }) => message).join()).not.toContain('No executor has task "task"')
  })

  test("is told again after it fails, hangs or dies, and keeps the run from retention until then", function*() {
    const { heard, onAlert } = listener((count) =>
      count === 1 ? Effect.fail("503") : count < 4 ? Effect.never : Effect.void
    )
    const first = yield* startExecutor({ tasks, onAlert })
    yield* failing.trigger()
    yield* TestClock.adjust("40 seconds")
    expect(heard).toHaveLength(3)
    yield* first.kill
    expect(yield* Runs.prune({ olderThan: 0 })).toMatchObject({ runs: 0 })
    yield* startExecutor({ tasks, onAlert })
    yield* TestClock.adjust("1 hour")
    expect([heard.length, new Set(heard.map(({ id }) => id)).size]).toEqual([4, 1])
    expect(yield* Runs.prune({ olderThan: 0 })).toMatchObject({ runs: 1 })
  })

  test("hears nothing from before the storage first had one, and all since", function*() {
    const { heard, onAlert } = listener()
    yield* startExecutor({ tasks })
    yield* Effect.zipRight(failing.trigger(), TestClock.adjust("1 minute"))
    yield* (yield* startExecutor({ tasks, onAlert })).stop
    const run = yield* failing.trigger()
    yield* Effect.all([TestClock.adjust("1 day"), startExecutor({ tasks, onAlert }), TestExecutor.settle])
    expect(heard.map(({ run }) => run.id)).toEqual([run.id])
    expect(yield* (yield* Storage.Storage).findRecords("alert", { order: "ascending", limit: 1 })).toEqual([])
  })
})
