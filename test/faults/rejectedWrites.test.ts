import { expect } from "@effect/vitest"
import { Effect, Either, Layer, Schema, Stream } from "effect"
import { Executor, Runs, Step, type Storage, StorageError, Task } from "perdure"
import { applicationAt } from "../support/places.ts"
import { pay } from "./support/tasks.ts"
import { intercepting, onEachDatabase, range, type World } from "./support/world.ts"

const refusal = new StorageError({ reason: "rejected", message: "This storage will not take that." })

/** An executor on a storage that refuses, or has a bug with, any write that has the word "unstorable" in it. */
const picky = (world: World, tasks: ReadonlyArray<Task.AnyImplemented>, failure: Storage.Operation<void> = refusal) => {
  const storage = intercepting((changes, write) => JSON.stringify(changes).includes("unstorable") ? failure : write)
  return world.executor("a", { tasks }, Layer.provideMerge(storage, applicationAt(world.place)))
}

const Echo = Task.make({ id: "echo", payload: Schema.String, run: (text) => Effect.succeed(text) })

const textOf = (at: number): string => at === 7 ? "unstorable" : `text ${at}`

const writers = {
  "a step's result": (at: number) => Step.run("write", Effect.succeed(textOf(at))),
  "a child's payload": (at: number) => Echo.triggerAndWait(textOf(at)),
  "an output": (at: number) => Effect.succeed(textOf(at))
}

onEachDatabase("a write that the storage refuses", (test) => {
  for (const [kind, failure] of Object.entries({ error: refusal, defect: Effect.die("a bug in the storage") })) {
    test(`fails its own trigger and none of the others in its commit (${kind})`, function*(world) {
      const { use } = yield* picky(world, [Echo], failure)
      const outcomes = yield* use(Effect.forEach(range(40), (at) => Effect.either(Echo.triggerAndWait(textOf(at))), {
        concurrency: "unbounded"
      }))
      expect(outcomes.map(Either.merge)).toMatchObject(
        range(40).map((at) => at === 7 ? { _tag: "StorageError", reason: "rejected" } : textOf(at))
      )
      expect(yield* Stream.runCount(Runs.list())).toBe(39)
    })
  }

  for (const [what, write] of Object.entries(writers)) {
    test(`ends only its own run, as SYSTEM_FAILURE, when it is ${what}`, function*(world) {
      const Writer = Task.make({ id: "writer", payload: Schema.Number, run: (at) => write(at) })
      const { use } = yield* picky(world, [Writer, Echo])
      const outcomes = yield* use(Writer.batchTriggerAndWait(range(20).map((payload) => ({ payload }))))
      const broken = { _tag: "RunSystemFailure", message: expect.stringContaining(refusal.message) }
      expect(yield* Effect.forEach(outcomes, Effect.merge)).toMatchObject(
        range(20).map((at) => at === 7 ? broken : textOf(at))
      )
      const failed = yield* Stream.runCollect(Runs.list({ status: "SYSTEM_FAILURE" }))
      expect([...failed].map(({ payload }) => payload)).toEqual([7])
      expect(yield* use(Executor.executing)).toEqual([])
      expect(world.logs.join("\n")).toContain(refusal.message)
    })
  }

  test("rolls back the transactional step that it was the record of", function*(world) {
    const Payer = Task.make({ id: "payer", run: () => Step.transaction("pay", Effect.as(pay("ann"), "unstorable")) })
    yield* picky(world, [Payer])
    const run = yield* Payer.trigger(undefined)
    yield* Effect.exit(Runs.result(run))
    expect(yield* Runs.retrieve(run)).toMatchObject({ isFailed: true, error: { message: refusal.message } })
    expect(yield* world.payments).toEqual([])
  })
})
