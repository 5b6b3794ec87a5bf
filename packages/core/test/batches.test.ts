import { expect } from "@effect/vitest"
import { Effect, Exit, Schema, Stream, TestClock } from "effect"
import { Batch, Client, Runs, Task, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { items, Probe, range, runsOf, startExecutors, summary } from "../../../test/support/flow.ts"

class Declined extends Schema.TaggedError<Declined>()("Declined", { amount: Schema.Number }) {}

const Charge = Task.make({
  id: "charge",
  payload: Schema.Number,
  success: Schema.BigInt,
  error: Declined,
  run: (amount) => amount > 100 ? Effect.fail(new Declined({ amount })) : Effect.succeed(BigInt(amount))
})
const Stamp = Task.make({
  id: "stamp",
  payload: Schema.Struct({ at: Schema.Number }),
  success: Schema.Date,
  run: ({ at }) => Effect.succeed(new Date(at))
})

const withBatchesOf = (maxBatchSize: number) => Effect.provide(Client.layer({ maxBatchSize }))

onEveryStorage("batches", (test) => {
  test("a batch has an id, by which it is retrieved and its runs are listed", function*() {
    const Work = new Probe().task({ id: "work", queue: { concurrencyLimit: 2 } })
    yield* startExecutors(2, { tasks: [Work] })
    const batch = yield* Work.batchTrigger(items(3, ""))
    yield* Work.batchTrigger(items(2, "other"))
    const runIds = batch.runs.map(({ id }) => id)
    yield* TestClock.adjust("1 second")
    expect(yield* Batch.retrieve(batch))
      .toEqual({ id: batch.id, createdAt: new Date(0), runIds, finished: 2, isCompleted: false })
    yield* TestClock.adjust("1 second")
    expect(yield* Batch.retrieve(batch.id)).toMatchObject({ finished: 3, isCompleted: true })
    expect(yield* runsOf({ batch })).toMatchObject(runIds.map((id) => ({ id, batchId: batch.id })))
    expect(yield* Effect.flip(Batch.retrieve("batch_none"))).toMatchObject({ _tag: "NotFound", kind: "batch" })
  })

  const mixed = [Charge.item(5, { delay: "1m" }), Stamp.item({ at: 7 }), Charge.item(500)] as const
  const results = [Exit.succeed(5n), Exit.succeed(new Date(7)), Exit.fail(new Declined({ amount: 500 }))]

  test("each handle of a mixed batch decodes with its own task's schemas", function*() {
    yield* startExecutor({ tasks: [Charge, Stamp] })
    const { runs } = yield* Batch.trigger(mixed)
    yield* TestClock.adjust("1 minute")
    expect(runs.map(({ taskId }: Runs.RunHandle) => taskId)).toEqual(["charge", "stamp", "charge"])
    expect(yield* Effect.forEach(runs, (run: Runs.RunHandle) => Effect.exit(Runs.result(run)))).toEqual(results)
  })

  test("a run gets a mixed batch's results in the order of the items, after a replay too", function*() {
    const seen: Array<unknown> = []
    const Parent = Task.make({
      id: "parent",
      run: () => Effect.flatMap(Batch.triggerAndWait(mixed), (exits) => (seen.push(exits), Wait.for("1 hour")))
    })
    yield* startExecutors(2, { tasks: [Parent, Charge, Stamp] })
    const parent = yield* Parent.trigger()
    yield* TestClock.adjust("2 hours")
    expect(seen).toEqual([results, results])
    expect(yield* runsOf({ parent })).toHaveLength(3)
  })

  test("an empty batch is complete, inside and outside a run", function*() {
    const Parent = Task.make({ id: "parent", run: () => Effect.map(Batch.triggerAndWait([]), (exits) => exits.length) })
    yield* startExecutor({ tasks: [Parent] })
    expect(yield* Batch.retrieve(yield* Batch.trigger([]))).toMatchObject({ runIds: [], isCompleted: true })
    expect(yield* Charge.batchTriggerAndWait([])).toEqual([])
    expect(yield* Parent.triggerAndWait()).toBe(0)
  })

  test("one bad item refuses the whole batch, and is named by its index", function*() {
    expect(yield* Effect.flip(Batch.trigger([Charge.item(1), Stamp.item({ at: "noon" as never })])))
      .toMatchObject({ _tag: "InvalidPayload", taskId: "stamp", message: expect.stringContaining("index 1") })
    expect(yield* Effect.flip(Batch.trigger([Charge.item(1), Charge.item(2, { queue: "nowhere" })])))
      .toMatchObject({ _tag: "NotFound" })
    expect(yield* Effect.flip(Batch.trigger(range(1001).map(() => Charge.item(1)))))
      .toMatchObject({ _tag: "TooLarge", size: 1001, limit: 1000 })
    expect(yield* runsOf()).toEqual([])
  })

  test("an item that was not made by task.item is refused", function*() {
    const refusal = yield* Effect.exit(Batch.trigger([{ task: Charge, payload: 1 }] as never))
    expect(summary(refusal)).toBe("InvalidOption")
  })

  test("an item that repeats a run stands for that run, in the results and in the list", function*() {
    yield* startExecutor({ tasks: [Charge] })
    const earlier = yield* Charge.trigger(1, { idempotencyKey: "a" })
    const keyed = (["a", "b", "b"] as const).map((idempotencyKey, n) => Charge.item(n + 10, { idempotencyKey }))
    const batch = yield* Batch.trigger(keyed)
    expect((yield* Batch.triggerAndWait(keyed)).map(summary)).toEqual([1n, 11n, 11n])
    expect(yield* Batch.retrieve(batch)).toMatchObject({ finished: 3, isCompleted: true })
    expect((yield* runsOf({ batch })).map(({ id }) => id)).toEqual([earlier.id, batch.runs[1]!.id])
  })
})

onEveryStorage("triggering a stream", (test, storage) => {
  const charges = (count: number) => Stream.map(Stream.range(1, count, 1), (n) => Charge.item(n))

  test("it reads no further ahead than the batch that it is storing", function*() {
    const ahead: Array<number> = []
    const stream = Stream.tap(
      charges(25),
      ({ payload }) => Effect.map(runsOf(), (runs) => ahead.push(payload - runs.length))
    )
    const { count, batchIds } = yield* Batch.triggerStream(stream).pipe(withBatchesOf(10))
    expect(count).toBe(25)
    expect(Math.max(...ahead)).toBeLessThanOrEqual(11)
    const sizes = yield* Effect.forEach(
      batchIds,
      (id: string) => Effect.map(Batch.retrieve(id), (b) => b.runIds.length)
    )
    expect(sizes).toEqual([10, 10, 5])
  })

  test("an empty one makes no batch", function*() {
    expect(yield* Batch.triggerStream(Stream.empty)).toEqual({ count: 0, batchIds: [] })
  })

  test("after a failure the earlier batches stay, and keys make a second try safe", function*() {
    const keyed = Stream.map(Stream.range(1, 25, 1), (n) => Charge.item(n, { idempotencyKey: `n${n}` }))
    const broken = Stream.concat(Stream.take(keyed, 20), Stream.fail("cut off"))
    expect(yield* Effect.flip(Batch.triggerStream(broken)).pipe(withBatchesOf(10))).toBe("cut off")
    expect(yield* runsOf()).toHaveLength(20)
    yield* Batch.triggerStream(keyed).pipe(withBatchesOf(10))
    expect(yield* runsOf()).toHaveLength(25)
  })

  test("inside a run, a replay triggers nothing twice", function*() {
    const Import = Task.make({
      id: "import",
      run: () => Effect.zipLeft(Batch.triggerStream(charges(25)), Wait.for("1h"))
    })
    yield* startExecutor({ tasks: [Import, Charge], maxBatchSize: 10 })
    const parent = yield* Import.trigger()
    yield* TestClock.adjust("1 hour")
    expect(yield* Runs.result(parent)).toMatchObject({ count: 25 })
    expect(yield* runsOf({ parent })).toHaveLength(25)
  })

  if (storage === "memory") {
    test("large payloads go in smaller batches", function*() {
      const item = new Probe().task({ id: "work" }).item("x".repeat(2_900_000))
      const { count, batchIds } = yield* Batch.triggerStream(Stream.map(Stream.range(1, 48), () => item))
      expect(count).toBe(48)
      expect(batchIds.length).toBeGreaterThan(1)
    })
  }
})
