import { expect } from "@effect/vitest"
import { Chunk, Effect, Fiber, Schema, Stream, TestClock } from "effect"
import { Runs, RunStream, Step, Storage, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { changing, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

const Reply = RunStream.make({ name: "reply", schema: Schema.String })

const say = (...words: Array<string>) => Effect.forEach(words, (word) => Reply.write(word), { discard: true })
const eventsOf = (run: Runs.RunHandle, after?: string) =>
  Effect.map(Stream.runCollect(Reply.read(run, { after })), Chunk.toArray)

/** What a reader shows once it has applied the retractions. */
const textOf = (events: ReadonlyArray<RunStream.Event<string>>) => {
  const gone = new Set(events.flatMap((event) => event.type === "retract" ? event.cursors : []))
  return events.flatMap((event) => event.type === "chunk" && !gone.has(event.cursor) ? event.value : []).join(" ")
}

onEveryStorage("a stream", (test) => {
  test("is read live by another client, ends with its run, and resumes after any cursor", function*() {
    const task = Task.make({
      id: "task",
      run: () => Step.run("answer", Effect.all([say("a", "b"), Effect.sleep("1 minute"), say("c")]))
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    const seen: Array<RunStream.Event<string>> = []
    const reader = yield* Effect.fork(Stream.runForEach(Reply.read(run), (event) => Effect.succeed(seen.push(event))))
    expect(textOf(Chunk.toArray(yield* Stream.runCollect(Stream.take(Reply.read(run), 2))))).toBe("a b")
    expect(yield* Runs.retrieve(run)).toMatchObject({ status: "EXECUTING", streams: ["reply"] })
    yield* TestClock.adjust("1 minute")
    yield* Fiber.join(reader)
    expect(textOf(seen)).toBe("a b c")
    for (const [at, { cursor }] of seen.entries()) expect(yield* eventsOf(run, cursor)).toEqual(seen.slice(at + 1))
    for (const cursor of ["nonsense", "9-0", "0-2"]) {
      expect(yield* Effect.flip(eventsOf(run, cursor))).toMatchObject({ _tag: "InvalidOption", option: "after" })
    }
  })

  test("gets what the run itself writes once, through replays and retries", function*() {
    const task = Task.make({
      id: "task",
      retry: { maxAttempts: 3 },
      run: (_: void, { attempt }) =>
        Effect.gen(function*() {
          yield* say("tick", "tick")
          yield* Wait.for("1 minute")
          yield* say("tick")
          yield* Effect.tapError(Step.run("call", attempt < 3 ? Effect.fail("down") : Effect.void), () => say("oops"))
          yield* Wait.for("1 minute")
          yield* say("done")
        })
    })
    yield* startExecutor({ tasks: [task], replay: "strict" })
    const run = yield* task.trigger()
    yield* TestExecutor.fastForward(Runs.result(run))
    expect(textOf(yield* eventsOf(run))).toBe("tick tick tick oops oops done")
  })

  test("retracts the chunks of a step's earlier try, and not those of a step beside it", function*() {
    let tries = 0
    const flaky = Effect.suspend(() =>
      Effect.all([
        say(`try${++tries}`),
        Effect.sleep("2 seconds"),
        say("more"),
        tries < 3 ? Effect.fail("no") : Effect.void
      ])
    )
    const steady = Effect.zipRight(Effect.sleep("1 second"), say("steady"))
    const task = Task.make({
      id: "task",
      retry: { maxAttempts: 2 },
      run: () =>
        Effect.all([Step.run("flaky", flaky, { retry: { maxAttempts: 2 } }), Step.run("steady", steady)], {
          concurrency: 2
        })
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    yield* TestExecutor.fastForward(Runs.result(run))
    const events = yield* eventsOf(run)
    expect(events.flatMap((event) => event.type === "retract" ? event.cursors.length : [])).toEqual([2, 2])
    expect(textOf(events)).toBe("steady try3 more")
  })

  test("retracts what a step had written when its executor died", function*() {
    const task = Task.make({
      id: "task",
      run: () => Step.run("answer", Effect.all([say("half"), Effect.sleep("1 minute"), say("whole")]))
    })
    const first = yield* startExecutor({ tasks: [task], lease: "10 seconds" })
    const run = yield* task.trigger()
    yield* Effect.zipRight(TestExecutor.settle, first.kill)
    yield* startExecutor({ tasks: [task] })
    yield* TestExecutor.fastForward(Runs.result(run))
    const events = yield* eventsOf(run)
    expect(events.map(({ type }) => type)).toEqual(["chunk", "retract", "chunk", "chunk"])
    expect(textOf(events)).toBe("half whole")
  })

  test("is written in batches, holds back a writer that is ahead, and is committed by the step's record", function*() {
    let written = 0
    const commits: Array<{ chunks: number; hasRecord: boolean }> = []
    const word = Effect.tap(Reply.write("x".repeat(1000)), () => void written++)
    const start = Effect.unsafeMakeLatch()
    const task = Task.make({
      id: "task",
      run: () => Step.run("flood", Effect.zipRight(start.await, Effect.replicateEffect(word, 3000, { discard: true })))
    })
    const note = ({ blobs, entries }: Storage.Changes) =>
      commits.push({
        chunks: blobs.map(({ text }) => text).join().split('x\\"').length - 1,
        hasRecord: entries.length > 0
      })
    const executor = yield* startExecutor(
      { tasks: [task] },
      changing((storage) => ({
        transaction: (body) =>
          storage.transaction((tx) => body({ ...tx, write: (changes) => (note(changes), tx.write(changes)) }))
      }))
    )
    const run = yield* task.trigger()
    yield* Effect.all([TestExecutor.settle, executor.freeze, start.open, TestExecutor.settle])
    expect(written).toBeGreaterThan(100)
    expect(written).toBeLessThan(2000)
    yield* Effect.zipRight(executor.thaw, Runs.result(run))
    const upToRecord = commits.slice(0, commits.findIndex(({ hasRecord }) => hasRecord) + 1)
    expect(upToRecord.reduce((sum, { chunks }) => sum + chunks, 0)).toBe(3000)
    expect(commits.filter(({ chunks }) => chunks > 0).length).toBeLessThan(10)
    expect(yield* Stream.runCount(Reply.read(run))).toBe(3000)
  })

  test("refuses a bad chunk, a large one, one stream too many, and a write that outlives its step", function*() {
    const many = Effect.forEach(Array.from({ length: 101 }), (_, n) => RunStream.make({ name: `s${n}` }).write(n))
    const stray = Step.run(
      "fork",
      Effect.asVoid(Effect.forkDaemon(
        Effect.delay(Effect.exit(say("late")), "1 second").pipe(
          Effect.tap((exit) => void late.push(String(exit)))
        )
      ))
    )
    const late: Array<string> = []
    const task = Task.make({
      id: "task",
      run: () =>
        Effect.all([Reply.write(1 as never), say("x".repeat(300_000)), many].map(Effect.flip)).pipe(
          Effect.tap(Step.run("pause", Effect.void)),
          Effect.map((errors) => errors.map(({ _tag }) => _tag))
        )
    })
    const leaky = Task.make({
      id: "leaky",
      run: () => Effect.zipRight(stray, Step.run("rest", Effect.sleep("1 minute")))
    })
    yield* startExecutor({ tasks: [task, leaky] })
    expect(yield* task.triggerAndWait()).toEqual(["InvalidValue", "TooLarge", "TooLarge"])
    yield* TestExecutor.fastForward(leaky.triggerAndWait())
    expect(late.join()).toMatch(/after its step had ended/)
    expect(String(yield* Effect.exit(say("outside")))).toMatch(/only inside a run/)
  })

  test("has what a canceled run writes as it cleans up, and is deleted with its run", function*() {
    const task = Task.make({
      id: "task",
      run: () => Effect.onInterrupt(Effect.zipRight(say("hi"), Wait.for("1h")), () => say("bye"))
    })
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    expect(yield* statusOf(run)).toBe("WAITING")
    yield* Runs.cancel(run)
    expect(textOf(yield* eventsOf(run))).toBe("hi bye")
    const blobs = (yield* Storage.Storage).blobs([{ owner: run.id, name: "stream-0-reply" }])
    expect(yield* blobs).toHaveLength(1)
    yield* Runs.prune({ olderThan: 0 })
    expect(yield* blobs).toEqual([])
    expect(yield* Effect.flip(eventsOf(run))).toMatchObject({ _tag: "NotFound" })
  })
})
