import { expect } from "@effect/vitest"
import { Chunk, Effect, Schema, Stream, TestClock } from "effect"
import { Runs, Signal, Step, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

const Message = Signal.make({ name: "message", schema: Schema.String })
const Other = Signal.make({ name: "other", schema: Schema.String })

const take = (count: number) => Effect.replicateEffect(Wait.forSignal(Message), count)
const taking = (count: number) => Task.make({ id: "task", run: () => take(count) })
const untaken = (run: Runs.RunHandle) =>
  Effect.map(Stream.runCollect(Runs.messages(run)), (all) => Chunk.toArray(all).map(({ value }) => value))
const sendAll = (run: Runs.RunHandle, values: Array<string>) => Effect.forEach(values, (one) => Message.send(run, one))

onEveryStorage("signals", (test, storage) => {
  test("are taken once and in order, whether they came before the run started or while it waited", function*() {
    const task = taking(4)
    const run = yield* task.trigger()
    yield* sendAll(run, ["a", "b"])
    yield* startExecutor({ tasks: [task], replay: "strict" })
    expect(yield* statusOf(run)).toBe("WAITING")
    expect(yield* Runs.signals(run)).toMatchObject([{ name: "message", isAwaited: true, untaken: 0 }])
    expect((yield* Runs.journal(run)).map(({ kind, status, output }) => [kind, status, output])).toEqual([
      ["waitForSignal", "COMPLETED", "a"],
      ["waitForSignal", "COMPLETED", "b"],
      ["waitForSignal", "WAITING", undefined]
    ])
    yield* sendAll(run, ["c", "d"])
    expect(yield* Runs.result(run)).toEqual(["a", "b", "c", "d"])
    expect(yield* untaken(run)).toEqual([])
  })

  test("stay visible on a run that never took them, and are refused once it has ended", function*() {
    const task = taking(1)
    const run = yield* task.trigger()
    yield* sendAll(run, ["a", "b", "c"])
    yield* startExecutor({ tasks: [task] })
    yield* Runs.result(run)
    expect(yield* untaken(run)).toEqual(["b", "c"])
    expect((yield* Runs.retrieve(run)).untakenMessages).toBe(2)
    expect(yield* Effect.flip(Message.send(run, "d"))).toMatchObject({ _tag: "InvalidRunStatus", status: "COMPLETED" })
    yield* Runs.prune({ olderThan: 0 })
    expect(yield* untaken(yield* task.trigger(undefined, { delay: "1h" }))).toEqual([])
    expect(yield* Effect.flip(Message.send(run, "d"))).toMatchObject({ _tag: "NotFound" })
  })

  test("are checked when sent, by name alone too once the task has listed or waited for them", function*() {
    const Amount = Signal.make({ name: "amount", schema: Schema.Struct({ cents: Schema.Number }) })
    const byName = Signal.make({ name: "amount" })
    const listing = Task.make({ id: "listing", signals: [Amount], run: () => Wait.for("1h") })
    const waiting = Task.make({ id: "waiting", run: () => Wait.forSignal(Amount) })
    yield* startExecutor({ tasks: [listing, waiting] })
    for (const run of [yield* listing.trigger(), yield* waiting.trigger()] as Array<Runs.RunHandle>) {
      yield* TestExecutor.settle
      expect(yield* Effect.flip(Amount.send(run, { cents: "1" } as never))).toMatchObject({ _tag: "InvalidValue" })
      expect((yield* Effect.flip(byName.send(run, { cent: 1 }))).message).toMatch(/signal "amount".*cents/)
      expect((yield* Runs.signals(run))[0]!.schema).toMatchObject({ required: ["cents"] })
      yield* byName.send(run, { cents: 1, extra: true })
    }
  })

  test("that slip through unchecked fail the wait that takes them, and do not block the next", function*() {
    const task = Task.make({ id: "task", run: () => Effect.zip(Effect.flip(take(1)), take(1)) })
    const run = yield* task.trigger()
    yield* Signal.make({ name: "message" }).send(run, 7)
    yield* Message.send(run, "good")
    yield* startExecutor({ tasks: [task] })
    expect(yield* Runs.result(run)).toMatchObject([{ _tag: "InvalidValue" }, ["good"]])
  })

  test("are refused when too large, or when the mailbox is full", function*() {
    const run = yield* taking(1).trigger()
    expect(yield* Effect.flip(Message.send(run, "x".repeat(300_000)))).toMatchObject({
      _tag: "TooLarge",
      limit: 262_144
    })
    const named = (n: number) => Signal.make({ name: `s${n}`, schema: Schema.Number }).send(run, n)
    yield* Effect.all(Array.from({ length: 100 }, (_, n) => named(n)), { concurrency: "unbounded" })
    expect(yield* Effect.flip(named(100))).toMatchObject({ _tag: "MailboxFull", limit: 100 })
    if (storage !== "memory") return
    yield* Effect.replicateEffect(named(0), 9900, { concurrency: 500 })
    expect(yield* Effect.flip(named(0))).toMatchObject({ _tag: "MailboxFull", limit: 10_000 })
  })

  test("with an idempotency key are sent once, even after the run has ended", function*() {
    const task = taking(2)
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    for (const key of ["1", "1", "2"]) yield* Message.send(run, `m${key}`, { idempotencyKey: key })
    expect(yield* Runs.result(run)).toEqual(["m1", "m2"])
    expect(yield* Message.send(run, "m2", { idempotencyKey: "2" })).toEqual(run)
  })

  test("start the run of a singleton key if there is none, once however many race", function*() {
    const task = taking(5)
    const executors = [yield* startExecutor({ tasks: [task] }), yield* startExecutor({ tasks: [task] })]
    const cart = task.item(undefined, { singleton: { key: "ann" } })
    const values = ["a", "b", "c", "d", "e"]
    const runs = yield* Effect.all(values.map((one, n) => executors[n % 2]!.use(Message.send(cart, one))), {
      concurrency: "unbounded"
    })
    expect(new Set(runs.map(({ id }) => id)).size).toBe(1)
    expect((yield* Runs.result(runs[0]!)).toSorted()).toEqual(values)
    expect((yield* Message.send(cart, "f")).id).not.toBe(runs[0]!.id)
    expect(yield* Effect.flip(Message.send(task.item(), "g"))).toMatchObject({
      _tag: "InvalidOption",
      option: "singleton"
    })
  })

  test("start a run that outlives a sender which is canceled", function*() {
    const cart = taking(2)
    const send = Message.send(cart.item(undefined, { singleton: { key: "ann" } }), "a")
    const sender = Task.make({ id: "sender", run: () => Effect.zipRight(send, Wait.for("1h")) })
    yield* startExecutor({ tasks: [cart, sender] })
    const run = yield* sender.trigger()
    yield* Effect.zipRight(TestExecutor.settle, Runs.cancel(run))
    expect(yield* Runs.result(yield* send)).toEqual(["a", "a"])
  })

  test("from a run are sent once through replays and retries, and a refusal is recorded", function*() {
    const receiver = taking(1)
    const sender = Task.make({
      id: "sender",
      retry: { maxAttempts: 2 },
      run: (to: string, { attempt }) =>
        Effect.gen(function*() {
          yield* Message.send(to, "once")
          yield* Wait.for("1 minute")
          if (attempt === 1) return yield* Effect.fail("again")
          const refusal = yield* Effect.flip(Message.send(to, "late"))
          yield* Wait.for("1 minute")
          return refusal._tag
        })
    })
    yield* startExecutor({ tasks: [receiver, sender], replay: "strict" })
    const to = yield* receiver.trigger(undefined, { delay: "30 seconds" })
    expect(yield* TestExecutor.fastForward(sender.triggerAndWait(to.id))).toBe("InvalidRunStatus")
    expect([yield* Runs.result(to), yield* untaken(to)]).toEqual([["once"], []])
  })

  for (const replayAtEveryWait of [true, false]) {
    test(`a wait that loses a race takes none (${replayAtEveryWait ? "cold" : "warm"})`, function*() {
      const task = Task.make({
        id: "task",
        run: () =>
          Effect.all([
            Effect.race(Wait.forSignal(Other), Wait.forSignal(Message)),
            Effect.as(Wait.for("1 minute"), "-"),
            Wait.forSignal(Message),
            Effect.merge(Effect.timeoutFail(Wait.forSignal(Message), { duration: "1 hour", onTimeout: () => "late" })),
            Wait.forSignal(Message)
          ])
      })
      const run = yield* task.trigger()
      yield* Message.send(run, "first")
      yield* Other.send(run, "winner")
      yield* startExecutor({ tasks: [task], replay: "strict", replayAtEveryWait, warmFor: "1 day" })
      yield* TestClock.adjust("2 hours")
      yield* Message.send(run, "second")
      expect(yield* Runs.result(run)).toEqual(["winner", "-", "first", "late", "second"])
    })
  }

  for (const [sentAfter, winner, left] of [["30 minutes", "yes", []], ["2 hours", "late", ["yes"]]] as const) {
    test(`with no executor there, one sent after ${sentAfter} meets a timeout of an hour as it should`, function*() {
      const wait = Effect.timeoutFail(Wait.forSignal(Message), { duration: "1 hour", onTimeout: () => "late" })
      const task = Task.make({ id: "task", run: () => Effect.merge(wait) })
      const executor = yield* startExecutor({ tasks: [task] })
      const run = yield* task.trigger()
      yield* Effect.zipRight(TestExecutor.settle, executor.stop)
      yield* TestClock.adjust(sentAfter)
      yield* Message.send(run, "yes")
      yield* TestClock.adjust("3 hours")
      yield* startExecutor({ tasks: [task] })
      expect([yield* Runs.result(run), yield* untaken(run)]).toEqual([winner, left])
    })
  }

  test("go one each to waits that are side by side", function*() {
    const task = Task.make({
      id: "task",
      run: () => Effect.forEach(["x", "y", "z"], (name) => Step.scope(name, take(1)), { concurrency: "unbounded" })
    })
    yield* startExecutor({ tasks: [task], replay: "strict" })
    const run = yield* task.trigger()
    for (const value of ["a", "b", "c"]) yield* Effect.zipRight(TestExecutor.settle, Message.send(run, value))
    expect(yield* Runs.result(run)).toEqual([["a"], ["b"], ["c"]])
  })

  test("are not kept from a wait by one that a deploy has removed", function*() {
    const version = (scope: string) => Task.make({ id: "task", run: () => Step.scope(scope, take(1)) })
    const old = yield* startExecutor({ tasks: [version("old")] })
    const run = yield* version("old").trigger()
    yield* Effect.zipRight(TestExecutor.settle, old.stop)
    yield* Message.send(run, "a")
    yield* startExecutor({ tasks: [version("new")] })
    expect(yield* TestExecutor.fastForward(Runs.result(run))).toEqual(["a"])
  })

  test("that a failed run had not taken go to the run that continues it", function*() {
    let isDown = true
    const task = Task.make({
      id: "task",
      run: () =>
        Effect.zip(
          Effect.tap(take(1), () => Step.run("call", Effect.suspend(() => isDown ? Effect.fail("down") : Effect.void))),
          take(2)
        )
    })
    const run = yield* task.trigger()
    yield* sendAll(run, ["a", "b"])
    yield* startExecutor({ tasks: [task], replay: "strict" })
    expect(yield* statusOf(run)).toBe("FAILED")
    isDown = false
    const next = yield* Runs.continue(run)
    yield* Message.send(next, "c")
    expect(yield* Runs.result(next)).toEqual([["a"], ["b", "c"]])
  })

  test("a canceled run stops waiting, and its hooks were told of the wait", function*() {
    const waits: Array<unknown> = []
    const task = Task.make({
      id: "task",
      run: () => take(1),
      onWait: ({ wait }) => Effect.sync(() => waits.push(wait))
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    yield* Effect.zipRight(TestExecutor.settle, Runs.cancel(run))
    yield* TestExecutor.settle
    expect(yield* Runs.retrieve(run)).toMatchObject({ status: "CANCELED", isCleaningUp: false })
    expect(yield* Runs.signals(run)).toMatchObject([{ isAwaited: false }])
    expect(waits).toEqual([{ type: "signal", signal: "message" }])
  })
})
