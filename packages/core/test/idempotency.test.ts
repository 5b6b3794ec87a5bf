import { expect } from "@effect/vitest"
import { Clock, Effect, Exit, TestClock } from "effect"
import { Runs, Task, Token, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { DAY, Echo, HOUR, launch, look, outputOf } from "../../../test/support/workflows.ts"

const key = { idempotencyKey: "key" }
const countOf = (task: string) => Effect.map(Runs.page({ task }), ({ items }) => items.length)

onEveryStorage("an idempotency key", (test) => {
  test("gives the first run to single, batch and waited triggers, inside a run and out", function*() {
    const first = yield* Echo.trigger("first", key)
    const repeats = Effect.all([
      Effect.flatMap(Echo.trigger("single", key), Runs.result),
      Effect.flatMap(Echo.batchTrigger([{ payload: "batch", options: key }]), ({ runs }) => Runs.result(runs[0]!)),
      Echo.triggerAndWait("waited", key),
      Effect.flatMap(Echo.batchTriggerAndWait([{ payload: "both", options: key }]), ([exit]) => exit!)
    ])
    expect((yield* Echo.trigger("before it ran", key)).id).toBe(first.id)
    expect(yield* outputOf(yield* launch(repeats, { tasks: [Echo] }))).toEqual(Array(4).fill("first"))
    expect(yield* repeats).toEqual(Array(4).fill("first"))
    expect(yield* countOf("echo")).toBe(1)
  })

  test("gives the error of a run that failed or was canceled", function*() {
    const Fail = Task.make({ id: "fail", run: (why: string) => Effect.fail(why) })
    yield* Runs.cancel(yield* Echo.trigger(1, key))
    yield* startExecutor({ tasks: [Fail, Echo] })
    expect(yield* Effect.flip(Fail.triggerAndWait("first", key))).toBe("first")
    expect(yield* Effect.flip(Fail.triggerAndWait("second", key))).toBe("first")
    expect(yield* Effect.flip(Echo.triggerAndWait(2, key))).toMatchObject({ _tag: "RunCanceled" })
  })

  test("holds within one batch", function*() {
    const items = ["a", "b", "a"].map((idempotencyKey, payload) => ({ payload, options: { idempotencyKey } }))
    const run = yield* launch(Effect.flatMap(Echo.batchTriggerAndWait(items), Effect.all), { tasks: [Echo] })
    expect(yield* outputOf(run)).toEqual([0, 1, 0])
    expect(yield* Echo.batchTriggerAndWait(items)).toEqual([0, 1, 0].map(Exit.succeed))
  })

  test("holds for triggers that come at once from three clients", function*() {
    const executors = yield* Effect.replicateEffect(startExecutor({ tasks: [Echo] }), 3)
    const trigger = (n: number) => executors[n % 3]!.use(Echo.triggerAndWait(n, { idempotencyKey: `${n % 5}` }))
    const outputs = yield* Effect.forEach([...Array(60).keys()], trigger, { concurrency: "unbounded" })
    expect([new Set(outputs).size, yield* countOf("echo")]).toEqual([5, 5])
  })

  test("belongs to its task, and is compared exactly", function*() {
    const pairs = [
      ["a", "k"],
      ["b", "k"],
      ["a", "K"],
      ["a", "k "],
      ["a", "k\0"],
      ["a", "k\\0"],
      ["a:b", "c"],
      ["a", "b:c"],
      ["a", "\ud800"],
      ["a", "\ud801"]
    ]
    const ids = Effect.forEach(
      pairs,
      ([task, idempotencyKey]) => Effect.map(Task.ref(task!).trigger(1, { idempotencyKey }), ({ id }) => id)
    )
    const first = yield* ids
    expect(new Set(first).size).toBe(pairs.length)
    expect(yield* ids).toEqual(first)
  })

  for (const [options, ttl] of [[key, 30 * DAY], [{ ...key, idempotencyKeyTTL: "1h" }, HOUR]] as const) {
    test(`holds for ${ttl / HOUR} hours from its first use, given ${JSON.stringify(options)}`, function*() {
      yield* startExecutor({ tasks: [Echo] })
      const outputAfter = (millis: number, n: number) =>
        Effect.zipRight(TestClock.adjust(millis), Echo.triggerAndWait(n, options))
      expect(yield* Effect.all([outputAfter(0, 1), outputAfter(ttl - 1, 2), outputAfter(1, 3), outputAfter(1, 4)]))
        .toEqual([1, 1, 3, 3])
    })
  }

  test("can be reset", function*() {
    const first = yield* Echo.trigger(1, key)
    expect([yield* Echo.resetIdempotencyKey("key"), yield* Echo.resetIdempotencyKey("key")]).toEqual([true, false])
    expect((yield* Echo.trigger(2, key)).id).not.toBe(first.id)
  })

  test("can be private to the calling run, and be reset there", function*() {
    const scoped = { ...key, idempotencyKeyScope: "run" } as const
    const code = Effect.all([
      Echo.triggerAndWait(1, scoped),
      Echo.triggerAndWait(2, scoped),
      Wait.for("1h"),
      Echo.triggerAndWait(3, scoped)
    ])
    const first = yield* launch(code, { tasks: [Echo] })
    const second = yield* Effect.tap(Runs.replay(first), (run) => look(run))
    expect(yield* Echo.resetIdempotencyKey("key", { run: second })).toBe(true)
    expect(yield* outputOf(first, "1 hour")).toEqual([1, 1, undefined, 1])
    expect(yield* outputOf(second)).toEqual([1, 1, undefined, 3])
    expect(yield* countOf("echo")).toBe(3)
  })

  test("that has expired does not make a replay trigger again", function*() {
    const run = yield* launch(Effect.all([Echo.trigger(1, key), Wait.for("40 days")]), { tasks: [Echo] })
    yield* outputOf(run, "40 days")
    expect(yield* countOf("echo")).toBe(1)
  })

  test("is not used up by a trigger that was refused", function*() {
    yield* Effect.flip(Echo.batchTrigger([{ payload: 1, options: key }, { payload: () => 2 }]))
    expect((yield* look(yield* Echo.trigger(3, key))).payload).toBe(3)
  })

  test("is refused if it is empty, too long or scoped to no run", function*() {
    const bad = [
      { idempotencyKey: "" },
      { idempotencyKey: "x".repeat(257) },
      { ...key, idempotencyKeyTTL: 0 },
      { ...key, idempotencyKeyScope: "run" as const }
    ]
    for (const options of bad) {
      expect(yield* Effect.flip(Echo.trigger(1, options))).toMatchObject({ _tag: "InvalidOption" })
    }
  })

  test("makes two waits end together", function*() {
    const first = yield* launch(Effect.zipRight(Wait.for("2 hours", key), Clock.currentTimeMillis))
    yield* TestClock.adjust("1 hour")
    const second = yield* Runs.replay(first)
    expect([yield* outputOf(first, "1 hour"), yield* outputOf(second)]).toEqual([2 * HOUR, 2 * HOUR])
  })

  test("gives the same token inside a run and out", function*() {
    const token = yield* Token.create(key)
    const run = yield* launch(Effect.flatMap(Token.create(key), Wait.forToken))
    expect((yield* Token.create(key)).id).toBe(token.id)
    yield* Token.complete(token, "shared")
    expect(yield* outputOf(run)).toBe("shared")
  })
})
