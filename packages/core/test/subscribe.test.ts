import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Schema, Stream, TestClock } from "effect"
import { Client, CurrentRun, Executor, Metadata, Runs, Step, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { items } from "../../../test/support/flow.ts"
import { storages } from "../../../test/support/storages.ts"
import { launch, look } from "../../../test/support/workflows.ts"

class Declined extends Schema.TaggedError<Declined>()("Declined", { detail: Schema.String }) {}

/** Follows a stream in the background. `seen` grows as it goes. */
const watch = <A, E, R>(stream: Stream.Stream<A, E, R>) =>
  Effect.gen(function*() {
    const seen: Array<A> = []
    const fiber = yield* Effect.fork(Stream.runForEach(stream, (item) => Effect.sync(() => seen.push(item))))
    yield* TestExecutor.settle
    return { seen, hasEnded: () => fiber.unsafePoll()?._tag === "Success" }
  })

const Nap = Task.make({ id: "nap", run: (label: string) => Effect.as(Wait.for("1 hour"), label) })

onEveryStorage("Runs.subscribe", (test) => {
  test("shows a run's statuses and progress, and ends with its decoded output", function*() {
    const task = Task.make({
      id: "task",
      success: Schema.Date,
      run: () =>
        Effect.gen(function*() {
          yield* Step.run(
            "work",
            Effect.all([Effect.sleep("1 minute"), Metadata.set("done", 1), Effect.sleep("1 minute")])
          )
          yield* Wait.for("1 hour")
          return new Date(7)
        })
    })
    yield* startExecutor({ tasks: [task] })
    const { seen, hasEnded } = yield* watch(Runs.subscribe(yield* task.trigger(undefined, { delay: "1 minute" })))
    yield* TestClock.adjust("1 day")
    expect(seen.map(({ status, metadata }) => `${status} ${metadata.done ?? 0}`))
      .toEqual(expect.arrayContaining(["DELAYED 0", "EXECUTING 0", "EXECUTING 1", "WAITING 1", "COMPLETED 1"]))
    const revisions = seen.map(({ revision }) => revision)
    expect(revisions).toEqual([...new Set(revisions)].sort((a, b) => a - b))
    expect([seen.at(-1)!.output, hasEnded()]).toEqual([new Date(7), true])
  })

  for (const ending of ["FAILED", "CANCELED"]) {
    test(`before, during and after a run is ${ending} ends with one whole final snapshot`, function*() {
      const large = "x".repeat(5000)
      const task = Task.make({
        id: "task",
        error: Declined,
        run: (detail: string) => Effect.delay(new Declined({ detail }), "1 hour")
      })
      yield* startExecutor({ tasks: [task] })
      const run = yield* task.trigger(large, { delay: "1 hour", metadata: { large } })
      const before = yield* watch(Runs.subscribe(run))
      yield* TestClock.adjust("90 minutes")
      const during = yield* watch(Runs.subscribe(run))
      const [, racing] = yield* Effect.all([
        ending === "FAILED" ? TestClock.adjust("30 minutes") : Runs.cancel(run),
        watch(Runs.subscribe(run))
      ], { concurrency: 2 })
      const after = yield* watch(Runs.subscribe(run.id))
      for (const { seen, hasEnded } of [before, during, racing, after]) {
        expect(hasEnded()).toBe(true)
        expect(seen.filter(({ isCompleted }) => isCompleted)).toEqual([seen.at(-1)])
        expect(seen.at(-1)).toMatchObject({
          status: ending,
          payload: large,
          metadata: { large },
          error: ending === "FAILED" ? { _tag: "Declined", detail: large } : { _tag: "RunCanceled" },
          attempts: [{ status: ending }],
          finishedAt: expect.any(Date)
        })
      }
      expect(after.seen).toHaveLength(1)
    })
  }

  test("gives a slow subscriber the latest state, and not the ones that it missed", function*() {
    const run = yield* launch(Effect.repeatN(Effect.delay(Metadata.increment("ticks"), "1 second"), 99))
    const ticks: Array<unknown> = []
    const slowly = ({ metadata }: Runs.Run) => Effect.suspend(() => (ticks.push(metadata.ticks), Effect.sleep(40_300)))
    yield* Effect.fork(Stream.runForEach(Runs.subscribe(run), slowly))
    yield* TestClock.adjust("1 hour")
    expect(ticks).toEqual([undefined, 40, 80, 100])
  })

  test("shows a run leave PENDING_VERSION when an executor comes, even if it stays queued", function*() {
    const task = Task.make({ id: "task", run: () => Effect.never })
    const { runs } = yield* task.batchTrigger([{}, {}])
    const { seen } = yield* watch(Runs.subscribe(runs[1]!))
    yield* startExecutor({ tasks: [task], concurrency: 1 })
    yield* TestExecutor.settle
    expect(seen.map(({ status }) => status)).toEqual(["PENDING_VERSION", "QUEUED"])
  })

  test("to a batch ends when all its runs have, and shows the end of each once", function*() {
    yield* startExecutor({ tasks: [Nap] })
    const batch = yield* Nap.batchTrigger([...items(2, "a"), ...items(1, "late", { delay: "1 day" })])
    yield* Nap.trigger("stranger")
    const { seen, hasEnded } = yield* watch(Runs.subscribe({ batch, task: Nap }))
    yield* TestClock.adjust("2 hours")
    expect(hasEnded()).toBe(false)
    yield* TestClock.adjust("1 day")
    expect(seen.filter(({ isCompleted }) => isCompleted).map(({ output }) => output).sort()).toEqual([
      "a0",
      "a1",
      "late0"
    ])
    expect(hasEnded()).toBe(true)
  })

  test("to a tag shows old runs, new runs and runs that take the tag later, of the task given", function*() {
    const Late = Task.make({
      id: "late",
      run: (_: string) => Effect.zipRight(Wait.for("1 day"), CurrentRun.addTags("t"))
    })
    yield* startExecutor({ tasks: [Nap, Late] })
    yield* look(yield* Nap.trigger("old", { tags: ["t"] }), "1 day")
    const all = yield* watch(Runs.subscribe({ tag: "t" }))
    const naps = yield* watch(Runs.subscribe({ tag: "t", task: Nap }))
    yield* Effect.all([
      Nap.trigger("new", { tags: ["t"] }),
      Nap.trigger("other", { tags: ["u"] }),
      Late.trigger("late")
    ])
    yield* TestClock.adjust("2 days")
    const ended = (runs: Array<Runs.Run>) => runs.filter(({ isCompleted }) => isCompleted).map(({ payload }) => payload)
    expect([ended(all.seen), ended(naps.seen), all.hasEnded()]).toEqual([["old", "new", "late"], ["old", "new"], false])
  })

  test("to a tag loses no run's end while its subscriber is away for hours", function*() {
    yield* startExecutor({ tasks: [Nap] })
    yield* Nap.batchTrigger(items(3, "r", { tags: ["t"] }))
    const slow = Stream.tap(Runs.subscribe({ tag: "t" }), () => Effect.sleep("5 hours"))
    const { seen } = yield* watch(slow)
    yield* TestClock.adjust("3 days")
    expect(seen.filter(({ isCompleted }) => isCompleted).map(({ output }) => output)).toEqual(["r0", "r1", "r2"])
  })

  test("fails for a run or batch that does not exist, and for a malformed tag", function*() {
    const failures = yield* Effect.forEach(
      [Runs.subscribe("nothing"), Runs.subscribe({ batch: "nothing" }), Runs.subscribe({ tag: "" })],
      (stream) => Effect.map(Effect.flip(Stream.runDrain(stream)), ({ _tag }) => _tag)
    )
    expect(failures).toEqual(["NotFound", "NotFound", "InvalidOption"])
  })
})

describe.each(storages.filter(({ name }) => (process.env.STORAGE ?? name) === name))("$name", ({ fresh }) => {
  it.scopedLive("subscribers hear of a run, a tag and a batch from a storage that was opened apart", () =>
    Effect.gen(function*() {
      const storage = yield* fresh
      const Ask = Task.make({
        id: "ask",
        run: (token: string) => Effect.zipRight(Metadata.set("asked", true), Wait.forToken(token))
      })
      const worker = yield* Layer.build(Layer.provide(Executor.layer({ tasks: [Ask] }), storage))
      const web = yield* Layer.build(Layer.provide(Client.layer(), storage))
      const inWorker = Effect.provide(Context.pick(Client.Client)(worker))
      const token = yield* inWorker(Token.create())
      const batch = yield* inWorker(Ask.batchTrigger([{ payload: token.id, options: { tags: ["t"] } }]))
      const streams = [Runs.subscribe(batch.runs[0]!), Runs.subscribe({ batch }), Runs.subscribe({ tag: "t" })]
      const followers = yield* Effect.forEach(
        streams,
        (stream: Stream.Stream<Runs.Run, unknown, Client.Client>) =>
          Effect.gen(function*() {
            const waiting = yield* Effect.makeLatch()
            const last = stream.pipe(
              Stream.tap(({ isWaiting }) => isWaiting ? waiting.open : Effect.void),
              Stream.filter(({ isCompleted }) => isCompleted),
              Stream.runHead,
              Effect.flatten
            )
            return yield* Effect.zipLeft(Effect.fork(Effect.provide(last, web)), waiting.await)
          })
      )
      yield* inWorker(Token.complete(token, "yes"))
      expect(yield* Fiber.joinAll(followers)).toMatchObject(Array(3).fill({ output: "yes", metadata: { asked: true } }))
    }))
})
