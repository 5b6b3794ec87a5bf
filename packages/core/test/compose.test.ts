import { expect, it } from "@effect/vitest"
import { Clock, Effect, Schema, TestClock } from "effect"
import { Compose, InvalidOption, InvalidPayload, Runs, Step, Task, UsageError, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

class Declined extends Schema.TaggedError<Declined>()("Declined", { amount: Schema.Number }) {}
class Missing extends Schema.TaggedError<Missing>()("Missing", {}) {}

const Double = Task.make({ id: "double", payload: Schema.Number, run: (n) => Effect.succeed(n * 2) })
const Show = Task.make({ id: "show", payload: Schema.Number, run: (n) => Effect.succeed(`#${n}`) })
const Parse = Task.make({
  id: "parse",
  payload: Schema.NumberFromString,
  error: Missing,
  run: (n) => Effect.succeed(n)
})
const Charge = Task.make({
  id: "charge",
  payload: Schema.Number,
  error: Declined,
  run: (amount) => amount > 100 ? new Declined({ amount }) : Effect.succeed(amount)
})

onEveryStorage("a sequence", (test) => {
  test("gives each output to the next task, nests, and brings its parts to the executor", function*() {
    const Quadruple = Compose.sequence({ id: "quadruple", tasks: [Double, Double] })
    const All = Compose.sequence({ id: "all", tasks: [Parse, Quadruple, Show] })
    yield* startExecutor({ tasks: [All] })
    expect(yield* All.triggerAndWait("3")).toBe("#12")
  })

  test("refuses at the trigger what its first task would", function*() {
    const All = Compose.sequence({ id: "all", tasks: [Parse, Show] })
    expect(yield* Effect.flip(All.trigger("three"))).toBeInstanceOf(InvalidPayload)
  })

  test("stops at a failure, whose error keeps its class", function*() {
    const Pay = Compose.sequence({ id: "pay", tasks: [Parse, Charge, Show] })
    yield* startExecutor({ tasks: [Pay] })
    const error = yield* Effect.flip(Pay.triggerAndWait("101"))
    expect(error).toBeInstanceOf(Declined)
    expect(error).toMatchObject({ amount: 101 })
    expect((yield* Runs.page({ task: Show })).items).toEqual([])
  })

  test("encodes its output with its last task's schema", function*() {
    const Link = Task.make({
      id: "link",
      success: Schema.URL,
      run: (n: number) => Effect.succeed(new URL(`https://example.com/${n}`))
    })
    const All = Compose.sequence({ id: "all", tasks: [Double, Link] })
    yield* startExecutor({ tasks: [All] })
    expect(yield* All.triggerAndWait(2)).toEqual(new URL("https://example.com/4"))
  })

  test("is retried from the task that failed", function*() {
    let tries = 0
    const Flaky = Task.make({ id: "flaky", run: (n: number) => ++tries < 2 ? Effect.fail("no") : Effect.succeed(n) })
    const All = Compose.sequence({ id: "all", tasks: [Double, Flaky], retry: { maxAttempts: 2, minDelay: 0 } })
    yield* startExecutor({ tasks: [All] })
    expect(yield* All.triggerAndWait(2)).toBe(4)
    expect((yield* Runs.page({ task: Double })).items).toHaveLength(1)
  })

  test("leaves a task that is only declared to another executor", function*() {
    const Remote = Task.make({ id: "remote", payload: Schema.Number, success: Schema.Number })
    const All = Compose.sequence({ id: "all", tasks: [Remote, Show] })
    yield* startExecutor({ tasks: [All] })
    const run = yield* All.trigger(1)
    expect(yield* statusOf(run)).toBe("WAITING")
    yield* startExecutor({ tasks: [Remote.implement((n) => Effect.succeed(n + 1))] })
    expect(yield* Runs.result(run)).toBe("#2")
  })
})

onEveryStorage("a parent", (test) => {
  const run = (n: number) => Effect.succeed({ output: "own", children: [Charge.item(n), Charge.item(n * 100)] })

  test("gives its output and every outcome, failures included", function*() {
    const Parent = Compose.parent({ id: "parent", includes: [Charge], run })
    yield* startExecutor({ tasks: [Parent] })
    expect(yield* Parent.triggerAndWait(2)).toMatchObject({
      output: "own",
      children: [
        { taskId: "charge", isSuccess: true, output: 2 },
        { taskId: "charge", isSuccess: false, error: { _tag: "Declined", amount: 200 } }
      ]
    })
  })

  test("runs its children in parallel, and its steps once", function*() {
    let planned = 0
    const Slow = Task.make({ id: "slow", run: () => Effect.zipRight(Wait.for("1 hour"), Clock.currentTimeMillis) })
    const Parent = Compose.parent({
      id: "parent",
      includes: [Slow],
      run: () =>
        Effect.map(Step.run("plan", Effect.sync(() => ++planned)), (output) => ({
          output,
          children: [Slow.item(), Slow.item(), Slow.item()]
        })),
      finalize: ({ children }) => Effect.succeed(children.map((child) => child.isSuccess && child.output))
    })
    yield* startExecutor({ tasks: [Parent] })
    const handle = yield* Parent.trigger()
    yield* TestClock.adjust("1 day")
    expect(yield* Runs.result(handle)).toEqual([3_600_000, 3_600_000, 3_600_000])
    expect(planned).toBe(1)
  })

  test("shows its finalizer a child that died and one that was canceled", function*() {
    const Dies = Task.make({ id: "dies", run: () => Effect.die(new Error("boom")) })
    const Waits = Task.make({ id: "waits", run: () => Wait.for("1 day") })
    const Parent = Compose.parent({
      id: "parent",
      includes: [Dies, Waits],
      run: () => Effect.succeed({ output: undefined, children: [Dies.item(), Waits.item()] }),
      finalize: ({ children }) => Effect.succeed(children.map((child) => child.isSuccess || child.error.message))
    })
    yield* startExecutor({ tasks: [Parent] })
    const handle = yield* Parent.trigger()
    yield* statusOf(handle)
    yield* Runs.cancel((yield* Runs.page({ task: Waits })).items[0]!)
    expect(yield* Runs.result(handle)).toEqual(["boom", expect.stringContaining("was canceled")])
  })

  test("can have another parent as its finalizer", function*() {
    const Report = Compose.parent({
      id: "report",
      includes: [Show],
      run: ({ children }: Compose.Family<string>) =>
        Effect.succeed({ output: 0, children: [Show.item(children.filter((child) => !child.isSuccess).length)] }),
      finalize: ({ children: [shown] }) => Effect.succeed(shown.isSuccess && shown.output)
    })
    const Parent = Compose.parent({ id: "parent", includes: [Charge], run, finalize: Report })
    yield* startExecutor({ tasks: [Parent] })
    expect(yield* Parent.triggerAndWait(2)).toBe("#1")
  })

  test("retries a finalizer without running its children again", function*() {
    let tries = 0
    const Parent = Compose.parent({
      id: "parent",
      includes: [Charge],
      retry: { maxAttempts: 2, minDelay: 0 },
      run,
      finalize: () => ++tries < 2 ? Effect.fail("no") : Effect.succeed(tries)
    })
    yield* startExecutor({ tasks: [Parent] })
    expect(yield* Parent.triggerAndWait(2)).toBe(2)
    expect((yield* Runs.page({ task: Charge })).items).toHaveLength(2)
  })

  test("can be its own child, on one slot", function*() {
    const Fibonacci = Task.make({ id: "fibonacci", payload: Schema.Number, success: Schema.Number })
    const Live = Compose.parent(Fibonacci, {
      run: (n) =>
        Effect.succeed({
          output: n < 2 ? n : 0,
          children: n < 2 ? [] : [Fibonacci.item(n - 1), Fibonacci.item(n - 2)]
        }),
      finalize: ({ output, children }) =>
        Effect.succeed([...children].reduce((sum, child) => sum + (child.isSuccess ? child.output : NaN), output))
    })
    yield* startExecutor({ tasks: [Live], concurrency: 1 })
    expect(yield* Fibonacci.triggerAndWait(5)).toBe(5)
  })

  test("that gives something else than children is told so", function*() {
    const Parent = Compose.parent({ id: "parent", run: () => Effect.succeed({ output: 1, children: [Show as never] }) })
    yield* startExecutor({ tasks: [Parent] })
    const handle = yield* Parent.trigger()
    expect(yield* statusOf(handle)).toBe("FAILED")
    expect((yield* Runs.retrieve(handle)).error).toBeInstanceOf(UsageError)
  })
})

onEveryStorage("a loop", (test) => {
  const polling = (doneAt: number) => {
    const times: Array<number> = []
    const task = Task.make({
      id: "poll",
      payload: Schema.NumberFromString,
      run: (n) =>
        Effect.map(
          Clock.currentTimeMillis,
          (now) => times.push(now) < doneAt ? { isDone: false } : { isDone: true, output: n }
        )
    })
    return { task, times }
  }

  test("repeats until done, with a pause that depends on the iteration", function*() {
    const { task, times } = polling(4)
    const Loop = Compose.loop({ id: "loop", task, maxIterations: 10, pause: (count) => ({ minutes: count }) })
    yield* startExecutor({ tasks: [Loop] })
    const run = yield* Loop.trigger("7")
    yield* TestClock.adjust("1 day")
    expect(yield* Runs.result(run)).toEqual({ isSuccess: true, output: 7 })
    expect(times).toEqual([0, 60_000, 180_000, 360_000])
  })

  test("gives up after its maximum, with no pause after the last", function*() {
    const { task, times } = polling(Infinity)
    const Loop = Compose.loop({ id: "loop", task, maxIterations: 3, pause: "1m" })
    yield* startExecutor({ tasks: [Loop] })
    const run = yield* Loop.trigger("7")
    yield* TestClock.adjust("2 minutes")
    expect(yield* Runs.result(run)).toEqual({ isSuccess: false })
    expect(times).toHaveLength(3)
  })

  test("fails with an iteration's error", function*() {
    const Fails = Task.make({ id: "fails", error: Missing, run: () => Effect.as(new Missing(), { isDone: true }) })
    const Loop = Compose.loop({ id: "loop", task: Fails, maxIterations: 3 })
    yield* startExecutor({ tasks: [Loop] })
    expect(yield* Effect.flip(Loop.triggerAndWait())).toBeInstanceOf(Missing)
  })

  test("stops at a task that does not say whether it is done", function*() {
    const Loop = Compose.loop({
      id: "loop",
      task: Double as never as Task.Task<number, Compose.Iteration, never>,
      maxIterations: 3
    })
    yield* startExecutor({ tasks: [Loop] })
    const run = yield* Loop.trigger(1)
    yield* statusOf(run)
    expect((yield* Runs.retrieve(run)).error).toBeInstanceOf(UsageError)
  })
})

it("refuses a malformed combinator when it is made", () => {
  const task = Task.make({ id: "done", run: () => Effect.succeed({ isDone: true }) })
  expect(() => Compose.sequence({ id: "a", tasks: [] as never })).toThrow(/at least one task/)
  expect(() => Compose.sequence({ id: "a", tasks: [undefined] as never })).toThrow(InvalidOption)
  expect(() => Compose.loop({ id: "a", task: undefined as never, maxIterations: 1 })).toThrow(InvalidOption)
  expect(() => Compose.loop({ id: "a", task, maxIterations: 0 })).toThrow(InvalidOption)
  expect(() => Compose.loop({ id: "a", task, maxIterations: 1, pause: "soon" })).toThrow(InvalidOption)
  expect(() => Compose.parent({ id: "a", run: undefined as never })).toThrow(InvalidOption)
  expect(() => Compose.sleeping({ id: "a", timeout: 0 })).toThrow(InvalidOption)
})
