import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Client, Metadata, Runs, Step, Storage, Task, Token, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { items, runsOf } from "../../../test/support/flow.ts"
import { Echo, launch, look, outputOf } from "../../../test/support/workflows.ts"

const prune = Runs.prune({ olderThan: "1 day" })
const remaining = Effect.map(runsOf(), (runs) => runs.map(({ taskId }) => taskId))

/** Lays a spy over the test's storage, which sees all that is written through it. */
const spyOnWrites = Effect.map(Storage.Storage, (storage) => {
  const writes: Array<Storage.Changes> = []
  const spy: Storage.Service = {
    ...storage,
    transaction: (body) =>
      storage.transaction((transaction) =>
        body(Object.assign(Object.create(transaction), {
          write: (changes: Storage.Changes) => (writes.push(changes), transaction.write(changes))
        }))
      )
  }
  return { storage, writes, spying: Effect.provideService(Storage.Storage, spy) }
})

onEveryStorage("retention", (test) => {
  test("is off until it is chosen", function*() {
    const run = yield* launch(Effect.void)
    expect((yield* look(run, "400 days")).status).toBe("COMPLETED")
  })

  test("of an executor deletes runs by when they ended, and leaves live ones however old", function*() {
    const Nap = Task.make({ id: "nap", run: (days: number) => Wait.for({ days }) })
    yield* startExecutor({ tasks: [Nap], retention: "10 days" })
    yield* Nap.batchTrigger([{ payload: 1 }, { payload: 5 }, { payload: 100 }])
    const after = (days: number) =>
      Effect.zipRight(TestClock.adjust(`${days} days`), Effect.map(runsOf(), (runs) => runs.map((run) => run.payload)))
    expect([yield* after(10), yield* after(2), yield* after(4)]).toEqual([[1, 5, 100], [5, 100], [100]])
  })

  test("leaves nothing of a run: no journal, log, value, tag, metadata, batch or token", function*() {
    const { storage, writes, spying } = yield* spyOnWrites
    const large = "x".repeat(5000)
    const run = yield* spying(launch(
      Effect.gen(function*() {
        yield* Effect.all([Effect.log("hello"), Metadata.set("a", 1), Step.run("step", Effect.succeed(large))])
        yield* Token.create({ tags: ["t"] })
        yield* Echo.batchTriggerAndWait(items(2, large, { tags: ["t"] }))
        return large
      }),
      { tasks: [Echo] }
    ))
    yield* outputOf(run, "2 days")
    expect(yield* prune).toEqual({ runs: 3, tokens: 1 })
    expect(yield* Effect.flip(Runs.retrieve(run))).toMatchObject({ _tag: "NotFound" })
    const blobs = writes.flatMap(({ blobs }) => blobs.map(({ owner, name }) => ({ owner, name })))
    const records = writes.flatMap(({ records }) => [...records.inserted, ...records.put])
      .filter(({ id }) => /run_|bat_/.test(id))
    expect(Math.min(blobs.length, records.length)).toBeGreaterThan(1)
    expect([
      yield* storage.journal(run.id, 0),
      yield* storage.blobs(blobs),
      (yield* storage.get({ records: [...new Map(records.map(({ kind, id }) => [kind + id, { kind, id }])).values()] }))
        .records,
      yield* runsOf({ tag: "t" }),
      (yield* Token.page()).items
    ]).toEqual([[], [], [], [], []])
  })

  test("deletes in small batches", function*() {
    const { writes, spying } = yield* spyOnWrites
    yield* startExecutor({ tasks: [Echo] })
    yield* Echo.batchTriggerAndWait(items(450, "r"))
    yield* TestClock.adjust("2 days")
    expect((yield* spying(Effect.provide(prune, Client.layer()))).runs).toBe(450)
    expect(Math.max(...writes.map(({ purged }) => purged.length))).toBe(200)
  })

  test("keeps a run while its idempotency key holds", function*() {
    yield* startExecutor({ tasks: [Echo] })
    const trigger = Echo.trigger(1, { idempotencyKey: "k", idempotencyKeyTTL: "10 days" })
    const run = yield* look(yield* trigger, "9 days")
    yield* prune
    expect(yield* outputOf(yield* trigger)).toBe(1)
    expect((yield* trigger).id).toBe(run.id)
    yield* TestClock.adjust("2 days")
    expect((yield* prune).runs).toBe(1)
  })

  test("keeps the children and tokens that a live run has yet to read", function*() {
    const run = yield* launch(
      Effect.gen(function*() {
        const child = yield* Echo.trigger("child")
        const token = yield* Token.create()
        yield* Step.run("answer", Token.complete(token, "token"))
        yield* Wait.for("10 days")
        return [yield* Runs.result(child), yield* Wait.forToken(token)]
      }),
      { tasks: [Echo] }
    )
    yield* TestClock.adjust("9 days")
    expect(yield* prune).toEqual({ runs: 0, tokens: 0 })
    expect(yield* outputOf(run, "1 day")).toEqual(["child", "token"])
  })

  test("keeps the large results of another's run and token that a live run replays", function*() {
    const large = "x".repeat(5000)
    const [other, token] = [yield* Echo.trigger(large), yield* Token.create()]
    yield* Token.complete(token, large)
    const run = yield* launch(Effect.all([Runs.result(other), Wait.forToken(token), Wait.for("10 days")]), {
      tasks: [Echo]
    })
    yield* Effect.zipRight(TestClock.adjust("9 days"), prune)
    expect(yield* outputOf(run, "1 day")).toEqual([large, large, undefined])
    yield* TestClock.adjust("2 days")
    expect(yield* prune).toEqual({ runs: 2, tokens: 1 })
  })

  test("keeps a finished root while a grandchild can still write to it", function*() {
    const Leaf = Task.make({
      id: "leaf",
      run: () => Effect.zipRight(Wait.for("10 days"), Metadata.set("done", true, { target: "root" }))
    })
    const Middle = Task.make({ id: "middle", run: () => Effect.asVoid(Leaf.trigger()) })
    const run = yield* launch(Effect.asVoid(Middle.trigger()), { tasks: [Leaf, Middle] })
    yield* Effect.zipRight(TestClock.adjust("9 days"), prune)
    expect((yield* look(run, "1 day")).metadata).toEqual({ done: true })
    yield* Effect.zipRight(TestClock.adjust("2 days"), prune)
    expect(yield* remaining).toEqual([])
  })

  /** Each link triggers the next a day later, and counts itself in the root's metadata. */
  const Link = Task.make({ id: "link" })
  const chain = Link.implement((turn) =>
    Effect.zipRight(
      Metadata.increment("turns", 1, { target: "root" }),
      Effect.asVoid(Link.trigger(Number(turn) + 1, { delay: "1 day" }))
    )
  )

  test("deletes the old links of a chain that goes on, and keeps its root until it ends", function*() {
    yield* startExecutor({ tasks: [chain] })
    const first = yield* Link.trigger(0)
    for (const days of [10, 20]) {
      yield* Effect.zipRight(TestClock.adjust("10 days"), prune)
      expect((yield* runsOf()).map(({ payload }) => payload)).toEqual([0, days, days + 1])
    }
    expect((yield* Runs.retrieve(first)).metadata).toEqual({ turns: 21 })
    yield* Runs.cancel((yield* runsOf()).at(-1)!)
    yield* Effect.zipRight(TestClock.adjust("2 days"), prune)
    expect(yield* remaining).toEqual([])
  })

  test("leaves a cancel its way to the live end of a chain", function*() {
    const run = yield* launch(Effect.zipRight(Link.trigger(0), Wait.for("99 days")), { tasks: [chain] })
    yield* TestClock.adjust("10 days")
    expect((yield* prune).runs).toBe(9)
    yield* Runs.cancel(run)
    expect((yield* runsOf({ task: Link })).map(({ status }) => status)).toEqual(["COMPLETED", "COMPLETED", "CANCELED"])
  })

  test("keeps a canceled run that has yet to clean up, and an open token that no run made", function*() {
    const run = yield* launch(Wait.for("1 hour"))
    yield* Effect.all([run.executor.stop, Runs.cancel(run), Token.create(), TestClock.adjust("9 days")])
    expect(yield* prune).toEqual({ runs: 0, tokens: 0 })
  })

  test("keeps what a continued run needs of the run that it came from", function*() {
    const large = "x".repeat(5000)
    let isFixed = false
    const run = yield* launch(
      Effect.gen(function*() {
        const [waited, later, token] = [
          yield* Echo.triggerAndWait(large),
          yield* Echo.trigger("later"),
          yield* Token.create()
        ]
        yield* Step.run("ask", Effect.suspend(() => isFixed ? Token.complete(token, "yes") : Effect.fail("bug")))
        yield* Wait.for("10 days")
        return [waited, yield* Runs.result(later), yield* Wait.forToken(token)]
      }),
      { tasks: [Echo] }
    )
    isFixed = true
    const next = yield* Runs.continue(run)
    yield* Effect.zipRight(TestClock.adjust("9 days"), prune)
    expect(yield* outputOf(next, "1 day")).toEqual([large, "later", "yes"])
  })

  test("refuses an age that is malformed", function*() {
    expect(yield* Effect.flip(Runs.prune({ olderThan: -1 }))).toMatchObject({ option: "olderThan" })
    expect(yield* Effect.flip(startExecutor({ tasks: [Echo], retention: 0 }))).toMatchObject({ option: "retention" })
  })
})
