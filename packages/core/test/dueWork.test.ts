import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Runs, Schedules, Storage, StorageError, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { Logs, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { items, runsOf } from "../../../test/support/flow.ts"
import { Echo } from "../../../test/support/workflows.ts"

const refusal = new StorageError({ reason: "rejected", message: "This storage will not take that." })

/** Starts an executor whose storage fails each write that names one of `bad`. */
const startPicky = (tasks: ReadonlyArray<Task.AnyImplemented>, bad: Set<string>, failure = refusal) =>
  Effect.flatMap(
    Storage.Storage,
    (storage) =>
      Effect.provideService(startExecutor({ tasks, lease: "30 seconds" }), Storage.Storage, {
        ...storage,
        transaction: (body) =>
          storage.transaction((transaction) =>
            body(Object.assign(Object.create(transaction), {
              write: (changes: Storage.Changes) => {
                const ids = [...changes.runs.updated, ...changes.tokens.updated, ...changes.records.put].map((row) =>
                  row.id
                )
                return [...ids, ...changes.purged].some((id) => bad.has(id)) ? failure : transaction.write(changes)
              }
            }))
          )
      })
  )

const errors = Effect.map(Logs, (lines) => lines.filter(({ level }) => level === "ERROR").map(({ message }) => message))

onEveryStorage("what is due and fails", (test, storage) => {
  test("holds up no tick and no recovery, is reported once, and goes on when it is mended", function*() {
    let starts = 0
    const Stuck = Task.make({ id: "stuck", run: () => ++starts === 1 ? Effect.never : Effect.void })
    const doomed = yield* startExecutor({ tasks: [Stuck], lease: "30 seconds" })
    const run = yield* Stuck.trigger()
    expect(yield* statusOf(run)).toBe("EXECUTING")
    yield* doomed.kill
    yield* Schedules.upsert(Echo, { id: "bad", cron: "* * * * * *", payload: "bad" })
    yield* Schedules.upsert(Echo, { id: "good", cron: "* * * * *", payload: "good" })
    const bad = new Set(["bad"])
    yield* startPicky([Stuck, Echo], bad)
    yield* TestClock.adjust("2 minutes")
    expect(yield* statusOf(run)).toBe("COMPLETED")
    expect((yield* runsOf({ task: Echo })).map(({ startedAt }) => startedAt?.getTime())).toEqual([60_000, 120_000])
    expect(yield* errors).toEqual([expect.stringMatching(/schedule "bad".*will not take that/)])
    bad.clear()
    yield* TestClock.adjust("10 seconds")
    expect((yield* Schedules.retrieve("bad")).lastAt).toEqual(new Date(130_000))
  })

  test("holds up no timer, if it is a token's timeout", function*() {
    const Nap = Task.make({ id: "nap", run: () => Wait.for("1 minute") })
    const token = yield* Token.create({ timeout: "1 second" })
    yield* startPicky([Nap], new Set([token.id]))
    const run = yield* Nap.trigger()
    yield* TestClock.adjust("1 minute")
    expect(yield* statusOf(run)).toBe("COMPLETED")
  })

  test("is left by retention, which deletes the rest", function*() {
    const bad = new Set<string>()
    const executor = yield* startPicky([Echo], bad)
    yield* Echo.batchTriggerAndWait(items(210, "r"))
    bad.add((yield* runsOf()).at(-1)!.id)
    yield* TestClock.adjust("2 days")
    expect(yield* Effect.flip(executor.use(Runs.prune({ olderThan: "1 day" })))).toMatchObject({ reason: "rejected" })
    expect((yield* runsOf()).map(({ id }) => id)).toEqual([...bad])
  })

  if (storage !== "memory") return

  test("hides nothing behind it, however many fail", function*() {
    yield* Echo.batchTrigger(items(520, "r", { delay: "1 second" }))
    yield* startPicky([Echo], new Set((yield* runsOf()).map(({ id }) => id)))
    const run = yield* Echo.trigger("good", { delay: "2 seconds" })
    yield* TestClock.adjust("2 seconds")
    expect(yield* statusOf(run)).toBe("COMPLETED")
  })

  test("holds up nothing later while it is stuck behind a lock", function*() {
    const locked = yield* Echo.trigger("locked", { delay: "1 second" })
    const bad = new Set([locked.id])
    yield* startPicky([Echo], bad, new StorageError({ reason: "conflict", message: "It is locked." }))
    const run = yield* Echo.trigger("free", { delay: "5 seconds" })
    yield* TestClock.adjust("5 seconds")
    expect(yield* statusOf(run)).toBe("COMPLETED")
    bad.clear()
    yield* Effect.zipRight(TestClock.adjust("5 seconds"), TestExecutor.settle)
    expect(yield* statusOf(locked)).toBe("COMPLETED")
  })
})
