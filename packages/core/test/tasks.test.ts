import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schema, TestClock } from "effect"
import { CurrentRun, InvalidOption, Runs, Step, Storage, StorageError, Task, Wait } from "perdure"
import { Logs, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import { childrenOf, Echo, failing, HOUR, launch, look, outputOf, witness } from "../../../test/support/workflows.ts"

const Order = Schema.Struct({
  lines: Schema.Array(Schema.Struct({ quantity: Schema.Int })),
  due: Schema.Date,
  currency: Schema.optionalWith(Schema.String, { default: () => "EUR" })
})

describe("Task.make", () => {
  it.each([
    ["id", { id: "" }],
    ["id", { id: "x".repeat(129) }],
    ["payload", { id: "a", payload: 5 }],
    ["success", { id: "a", success: {} }],
    ["run", { id: "a", run: undefined }],
    ["retry.maxAttempts", { id: "a", run: () => Effect.void, retry: { maxAttempts: 0 } }],
    ["retry.maxAttempts", { id: "a", run: () => Effect.void, retry: 3 }],
    ["retry.factor", { id: "a", run: () => Effect.void, retry: { maxAttempts: 2, factor: 0.5 } }],
    ["retry.maxDelay", { id: "a", run: () => Effect.void, retry: { maxAttempts: 2, minDelay: "1h", maxDelay: "1m" } }]
  ])("refuses a bad %s", (option, options) => {
    expect(() => Task.make(options as never)).toThrow(InvalidOption)
    expect(() => Task.make(options as never)).toThrow(option)
  })
})

onEveryStorage("tasks", (test) => {
  test("a run gets the services of its executor", function*() {
    class Rate extends Context.Tag("Rate")<Rate, number>() {}
    const Convert = Task.make({
      id: "convert",
      run: (n: number) => Step.run("a", Effect.map(Rate, (rate) => n * rate))
    })
    yield* startExecutor({ tasks: [Convert] }, Layer.succeed(Rate, 3))
    expect(yield* Convert.triggerAndWait(2)).toBe(6)
  })

  test("a declared task is triggered without its code, and can call itself", function*() {
    const Factorial = Task.make({ id: "factorial", payload: Schema.Int, success: Schema.BigInt })
    const run = yield* Factorial.trigger(5)
    const live = Factorial.implement((n) =>
      n === 0 ? Effect.succeed(1n) : Effect.map(Factorial.triggerAndWait(n - 1), (rest) => BigInt(n) * rest)
    )
    yield* startExecutor({ tasks: [live], concurrency: 1 })
    expect(yield* Runs.result(run)).toBe(120n)
  })

  test("a task that is triggered by its id gives its output in encoded form", function*() {
    const Due = Task.make({ id: "due", payload: Order, success: Schema.Date, run: ({ due }) => Effect.succeed(due) })
    yield* startExecutor({ tasks: [Due] })
    const due = "2030-01-02T00:00:00.000Z"
    expect(yield* Task.ref<typeof Due>("due").triggerAndWait({ lines: [], due })).toBe(due)
  })

  test("an executor refuses two tasks with one id, and a task with no code", function*() {
    const Twin = Task.make({ id: "echo", run: () => Effect.void })
    expect(yield* Effect.flip(startExecutor({ tasks: [Echo, Twin] }))).toMatchObject({
      _tag: "UsageError",
      message: expect.stringContaining(`Two tasks have the id "echo"`)
    })
    expect(yield* Effect.flip(startExecutor({ tasks: [Task.make({ id: "bare" }) as never] }))).toMatchObject({
      message: expect.stringContaining(`"bare" has no \`run\``)
    })
  })

  test("a `run` that throws, returns a promise or interrupts itself fails its run", function*() {
    const codes = {
      "thrown": () => {
        throw new Error("thrown")
      },
      "must return an Effect": (async () => 1) as never,
      "interrupted itself": () => Effect.interrupt
    }
    for (const [message, code] of Object.entries(codes)) {
      const run = yield* launch(code)
      expect(yield* look(run)).toMatchObject({ status: "FAILED", error: { message: expect.stringContaining(message) } })
      yield* run.executor.stop
    }
  })
})

onEveryStorage("payloads", (test) => {
  const Place = Task.make({ id: "place", payload: Order, retry: { maxAttempts: 3 }, run: Effect.succeed })

  test("a run gets its payload with defaults and transforms applied", function*() {
    yield* startExecutor({ tasks: [Place] })
    const payload = { lines: [], due: "2030-01-02T00:00:00.000Z" }
    const run = yield* Place.trigger(payload)
    expect(yield* outputOf(run)).toEqual({ lines: [], due: new Date(payload.due), currency: "EUR" })
    expect((yield* look(run)).payload).toEqual(payload)
  })

  test("a bad one is refused with its path and reason, and makes no run", function*() {
    const error = yield* Effect.flip(Place.trigger({ lines: [{ quantity: 1 }, { quantity: 1.5 }], due: "2030-01-02" }))
    expect(error).toMatchObject({
      _tag: "InvalidPayload",
      taskId: "place",
      issues: [{ path: ["lines", 1, "quantity"], message: expect.stringContaining("integer") }]
    })
    expect(error.message).toMatch(/lines.+1.+quantity/)
    expect((yield* Runs.page()).items).toEqual([])
  })

  test("one that turns out bad in storage fails the run with no retry", function*() {
    const run = yield* Task.ref("place").trigger({ lines: "none" })
    yield* startExecutor({ tasks: [Place] })
    expect(yield* look(run, "1 day")).toMatchObject({ status: "FAILED", attempts: [{ number: 1 }] })
    expect(yield* Effect.flip(Runs.result(run))).toMatchObject({ _tag: "InvalidPayload" })
  })

  test("changing the object after the trigger changes nothing", function*() {
    const payload = { items: [1] }
    const run = yield* Echo.trigger(payload)
    payload.items.push(2)
    yield* startExecutor({ tasks: [Echo] })
    expect(yield* outputOf(run)).toEqual({ items: [1] })
  })
})

onEveryStorage("statuses", (test) => {
  const flagsOf = (run: Runs.RunHandle, duration = 0) =>
    Effect.map(look(run, duration), (found) => [
      found.status,
      ...Object.entries(found).filter(([key, value]) => key.startsWith("is") && value).map(([key]) => key).sort()
    ])

  test("a run goes from DELAYED to COMPLETED, with flags to match", function*() {
    const Slow = Task.make({ id: "slow", run: () => Effect.zipRight(Effect.sleep("1 hour"), Wait.for("1 hour")) })
    yield* startExecutor({ tasks: [Slow], concurrency: 1 })
    const run = yield* Slow.trigger(undefined, { delay: "30 minutes" })
    yield* Slow.trigger()
    expect(yield* flagsOf(run)).toEqual(["DELAYED", "isQueued"])
    expect(yield* flagsOf(run, HOUR / 2)).toEqual(["QUEUED", "isQueued"])
    expect(yield* flagsOf(run, HOUR / 2)).toEqual(["EXECUTING", "isExecuting"])
    expect(yield* flagsOf(run, HOUR)).toEqual(["WAITING", "isWaiting"])
    expect(yield* flagsOf(run, HOUR)).toEqual(["COMPLETED", "isCompleted", "isSuccess"])
  })

  test("each other ending has its flags, and never changes", function*() {
    const Bad = Task.make({ id: "bad", run: (isSlow: boolean) => isSlow ? Effect.never : Effect.fail("bad") })
    const expired = yield* Bad.trigger(false, { ttl: "1m" })
    const canceled = yield* Effect.tap(Bad.trigger(false), Runs.cancel)
    yield* TestClock.adjust("1 hour")
    yield* startExecutor({ tasks: [Bad] })
    const runs = [expired, canceled, yield* Bad.trigger(false), yield* Bad.trigger(true, { maxDuration: "1m" })]
    const endings = [
      ["EXPIRED", "isCompleted", "isFailed"],
      ["CANCELED", "isCanceled", "isCompleted"],
      ["FAILED", "isCompleted", "isFailed"],
      ["TIMED_OUT", "isCompleted", "isFailed"]
    ]
    expect(yield* Effect.forEach(runs, (run) => flagsOf(run, HOUR))).toEqual(endings)
    yield* Effect.forEach(runs, Runs.cancel)
    expect(yield* Effect.forEach(runs, (run) => flagsOf(run, 1000 * HOUR))).toEqual(endings)
  })

  test("a child that was left out of `tasks` is PENDING_VERSION, with a warning, until an executor has it", function*() {
    const run = yield* launch(Echo.triggerAndWait("hello"))
    expect(yield* childrenOf(run)).toMatchObject([{ status: "PENDING_VERSION", isQueued: true }])
    expect(yield* Logs).toMatchObject([{ level: "WARN", message: expect.stringContaining(`task "echo"`) }])
    yield* startExecutor({ tasks: [Echo] })
    expect(yield* outputOf(run)).toBe("hello")
  })

  test("a run whose write the storage refuses ends SYSTEM_FAILURE, and others go on", function*() {
    const real = yield* Storage.Storage
    const refusal = new StorageError({ reason: "rejected", message: "No poison here." })
    const picky: Storage.Service = {
      ...real,
      transaction: (body) =>
        real.transaction((transaction) => {
          const write = (changes: Storage.Changes) =>
            JSON.stringify(changes).includes("POISON") ? Effect.fail(refusal) : transaction.write(changes)
          return body(Object.create(transaction, { write: { value: write } }))
        })
    }
    const Shout = Task.make({ id: "shout", run: (word: string) => Step.run("a", Effect.succeed(word.toUpperCase())) })
    const { runs } = yield* Shout.batchTrigger(["bread", "poison", "wine"].map((payload) => ({ payload })))
    yield* startExecutor({ tasks: [Shout] }, Layer.succeed(Storage.Storage, picky))
    yield* TestClock.adjust("1 minute")
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["COMPLETED", "SYSTEM_FAILURE", "COMPLETED"])
    expect(yield* Effect.flip(Runs.result(runs[1]!))).toMatchObject({ _tag: "RunSystemFailure" })
  })

  test("an id that names no run is NotFound", function*() {
    for (const id of ["run_missing", "", "a\0b", "'; DROP TABLE runs; --"]) {
      for (const call of [Runs.retrieve(id), Runs.result(id), Runs.cancel(id)]) {
        expect(yield* Effect.flip<unknown, unknown, unknown>(call)).toMatchObject({ _tag: "NotFound", kind: "run" })
      }
    }
  })
})

onEveryStorage("what a run knows of itself", (test) => {
  test("each attempt is kept, and sees its number and the error before it", function*() {
    const { seen, note } = witness()
    const flaky = Effect.delay(failing(2), "1 second")
    const run = yield* launch(
      ({ attempt, previousError }) => Effect.zipRight(note(`${attempt} after ${previousError}`), flaky),
      { retry: { maxAttempts: 3, minDelay: "10s" } }
    )
    expect((yield* look(run, "1 hour")).attempts).toEqual([
      { number: 1, status: "FAILED", startedAt: new Date(0), finishedAt: new Date(1000), error: "failure 1" },
      { number: 2, status: "FAILED", startedAt: new Date(11_000), finishedAt: new Date(12_000), error: "failure 2" },
      { number: 3, status: "COMPLETED", startedAt: new Date(32_000), finishedAt: new Date(33_000), error: undefined }
    ])
    expect(seen).toEqual(["1 after undefined", "2 after failure 1", "3 after failure 2"])
  })

  test("a grandchild sees its parent and its root", function*() {
    const Leaf = Task.make({
      id: "leaf",
      run: () => Step.run("look", Effect.map(CurrentRun.context, ({ parent, root }) => ({ parent, root })))
    })
    const Middle = Task.make({ id: "middle", run: () => Leaf.triggerAndWait() })
    const run = yield* launch(Middle.triggerAndWait(), { tasks: [Middle, Leaf] })
    const [middle] = yield* childrenOf(run)
    expect(yield* outputOf(run)).toEqual({
      parent: { id: middle!.id, taskId: "middle" },
      root: { id: run.id, taskId: "workflow" }
    })
  })
})
