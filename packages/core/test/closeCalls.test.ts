/** What happens when two things fall at one instant. Each of these was first found by the simulation. */
import { expect } from "@effect/vitest"
import { Clock, Effect, TestClock } from "effect"
import { Runs, Step, type Storage, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { changing, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { launch, look, witness } from "../../../test/support/workflows.ts"

onEveryStorage("a step that is recorded and never delivered", (test) => {
  test("is undone if a cancel came while its record was on its way", function*() {
    const { seen, note } = witness()
    const charge = Step.run("charge", Effect.zipRight(Effect.sleep(1000), note("charge")), {
      undo: () => note("refund")
    })
    const run = yield* launch(Effect.zipRight(charge, Wait.for("1 hour")))
    yield* run.executor.freeze
    yield* TestClock.adjust(1000)
    yield* Runs.cancel(run)
    yield* run.executor.thaw
    expect(yield* look(run, "1 minute")).toMatchObject({ status: "CANCELED", isCleaningUp: false })
    expect(seen).toEqual(["charge", "refund"])
  })

  for (const replays of [false, true]) {
    test(`is undone if a branch beside it failed first${replays ? ", after a replay too" : ""}`, function*() {
      const { seen, note } = witness()
      const both = Effect.all([
        Step.run("reserve", Effect.fail("sold out")),
        Step.run("charge", note("charge"), { undo: () => note("refund") })
      ], { concurrency: 2 })
      const run = yield* launch(replays ? Effect.tapError(both, () => Wait.for("1 hour")) : both)
      expect(yield* look(run, "2 hours")).toMatchObject({ status: "FAILED" })
      expect(seen).toEqual(["charge", "refund"])
    })
  }
})

onEveryStorage("a time limit that has passed before the body begins", (test) => {
  test("ends the run", function*() {
    const task = Task.make({
      id: "slow",
      maxDuration: 1000,
      onStart: () => Effect.sleep(1000),
      run: () => Effect.sleep(10)
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    yield* TestExecutor.settle
    expect(yield* look(run, "1 minute")).toMatchObject({ status: "TIMED_OUT" })
  })
})

onEveryStorage("an executor", (test) => {
  test("that hears of a commit only after its lease has ended does not go on with the step that waited", function*() {
    const { seen, note } = witness()
    const pay = Step.run("pay", Effect.zipRight(Step.key, note("pay")))
    const Pay = Task.make({ id: "pay", run: () => Effect.race(pay, Wait.for("1 day")) })
    const answer = Effect.unsafeMakeLatch(false)
    const answersLate = changing((storage) => ({
      listen: () => Effect.void,
      transaction: (body) =>
        Effect.suspend(() => {
          let isHeldUp = false
          const write = (transaction: Storage.Transaction) => (changes: Storage.Changes) =>
            Effect.map(transaction.write(changes), () => void (isHeldUp = changes.entries.length > 0))
          const committed = storage.transaction((transaction) => body({ ...transaction, write: write(transaction) }))
          return Effect.tap(committed, () => isHeldUp ? answer.await : Effect.void)
        })
    }))
    const run = yield* Pay.trigger()
    yield* startExecutor({ tasks: [Pay], lease: "30 seconds" }, answersLate)
    yield* TestClock.adjust(1000)
    yield* startExecutor({ tasks: [Pay], lease: "30 seconds" })
    expect(yield* look(run, "1 minute")).toMatchObject({ status: "COMPLETED" })
    yield* answer.open
    yield* TestExecutor.settle
    expect(seen).toEqual(["pay"])
  })

  test("that finds a queue's head locked neither spins nor forgets it, and serves other queues", function*() {
    const [Locked, Free] = ["locked", "free"].map((id) => Task.make({ id, run: () => Effect.void }))
    const [locked, free] = [yield* Locked!.trigger(), yield* Free!.trigger()]
    let isLocked = true
    const skipsLocked = changing((storage) => ({
      listen: () => Effect.void,
      transaction: (body) =>
        storage.transaction((transaction) =>
          body({
            ...transaction,
            heads: (queries) =>
              Effect.map(transaction.heads(queries), (runs) => runs.filter(({ id }) => !isLocked || id !== locked.id))
          })
        )
    }))
    yield* startExecutor({ tasks: [Locked!, Free!], concurrency: 1 }, skipsLocked)
    yield* TestClock.adjust(200)
    expect([yield* statusOf(locked), yield* statusOf(free)]).toEqual(["QUEUED", "COMPLETED"])
    isLocked = false
    yield* TestClock.adjust(50)
    expect(yield* statusOf(locked)).toBe("COMPLETED")
  })

  test("that is slow to read a rate limit's window still finds the last start in it", function*() {
    const Call = Task.make({ id: "call", queue: { rateLimit: { limit: 1, period: 6000 } }, run: () => Effect.void })
    const slowToLock = changing((storage) => ({
      transaction: (body) =>
        storage.transaction((transaction) =>
          body({
            ...transaction,
            // The window is read as it is 20 ms after the claim took the time.
            lock: (keys, wait) =>
              Effect.zipWith(transaction.lock(keys, wait), Clock.currentTimeMillis, (rows, now) => ({
                ...rows,
                records: rows.records.filter(({ kind, dueAt }) => kind !== "rate" || dueAt! > now + 20)
              }))
          })
        )
    }))
    yield* startExecutor({ tasks: [Call] }, slowToLock)
    yield* Call.triggerAndWait()
    const second = yield* Call.trigger(undefined, { delay: 5990 })
    expect((yield* look(second, "1 minute")).startedAt).toEqual(new Date(6000))
  })

  test("that thaws into the journal of a later attempt lets go of the run", function*() {
    const token = yield* Token.create()
    const Both = Task.make({
      id: "both",
      retry: { maxAttempts: 2, minDelay: "1 hour" },
      run: (_, { signal }) =>
        Effect.suspend(() => {
          signals.push(signal)
          return Effect.all([Wait.forToken(token), Step.run("slow", Effect.never)], { concurrency: 2 })
        })
    })
    const signals: Array<AbortSignal> = []
    const freezesOnReading = changing((storage) => ({
      journal: (...query) => Effect.zipRight(Effect.suspend(() => stalled.freeze), storage.journal(...query))
    }))
    const stalled = yield* startExecutor({ tasks: [Both], lease: "30 seconds" }, freezesOnReading)
    const run = yield* Both.trigger()
    yield* TestExecutor.settle
    yield* Token.fail(token, "no")
    yield* TestExecutor.settle
    yield* startExecutor({ tasks: [Both] })
    yield* TestClock.adjust("1 minute")
    yield* stalled.thaw
    expect(yield* statusOf(run)).toBe("DELAYED")
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false])
  })
})
