import * as NodeKeyValueStore from "@effect/platform-node/NodeKeyValueStore"
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import { expect } from "@effect/vitest"
import { Context, Effect, Layer, TestClock } from "effect"
import { readdirSync } from "node:fs"
import { Client, LargeValues, Runs, Step, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { freshFile } from "../../../test/support/storages.ts"
import { Echo, failing, look } from "../../../test/support/workflows.ts"

const LARGE = 600 * 1024
const large = (letter: string) => letter.repeat(LARGE)

/** An executor and a client that share a store in a folder. The store fails while `outage.isOn`. */
const withStore = (tasks: ReadonlyArray<Task.AnyImplemented>, options?: LargeValues.Options) =>
  Effect.gen(function*() {
    const folder = yield* freshFile
    const real = Context.get(yield* Layer.build(NodeKeyValueStore.layerFileSystem(folder)), KeyValueStore)
    const outage = { isOn: false }
    const unlessDown = <A, E>(call: Effect.Effect<A, E>) =>
      Effect.suspend((): Effect.Effect<A, unknown> => outage.isOn ? Effect.fail("down") : call)
    const layer = LargeValues.layer(
      Effect.succeed({
        get: (key: string) => unlessDown(real.get(key)),
        set: (key: string, value: string) => unlessDown(real.set(key, value)),
        remove: (key: string) => unlessDown(real.remove(key))
      }),
      options
    )
    const executor = yield* startExecutor({ tasks }, layer)
    return { use: executor.use, outage, stored: () => readdirSync(folder).length }
  })

const finish = <A, E>(run: Runs.RunHandle<unknown, A, E>) => TestExecutor.fastForward(Runs.result(run))

onEveryStorage("large values", (test) => {
  test("of payloads, steps, tokens, children and outputs go to the store, replay, and go with their runs", function*() {
    const task = Task.make({
      id: "task",
      run: (payload: string) =>
        Effect.gen(function*() {
          const step = yield* Step.run("step", Effect.succeed(large("s")))
          const token = yield* Token.create<string>()
          yield* Step.run("answer", Token.complete(token, large("t")))
          const parts = [payload, step, yield* Wait.forToken(token), yield* Echo.triggerAndWait(large("c"))]
          yield* Wait.for("1 hour")
          return parts.join("")
        })
    })
    const { use, stored } = yield* withStore([task, Echo])
    const output = yield* use(Effect.flatMap(task.trigger(large("p")), finish))
    expect(output === [..."pstc"].map(large).join("")).toBe(true)
    expect(stored()).toBe(6)
    yield* TestClock.adjust("2 days")
    yield* use(Runs.prune({ olderThan: "1 day" }))
    expect(stored()).toBe(0)
  })

  test("are those over 512 KB, counted in bytes", function*() {
    const { use, stored } = yield* withStore([])
    yield* use(Echo.trigger("x".repeat(511 * 1024)))
    expect(stored()).toBe(0)
    yield* use(Echo.trigger("é".repeat(257 * 1024)))
    expect(stored()).toBe(1)
  })

  test("come back as they went, whatever their text", function*() {
    const { use } = yield* withStore([Echo], { threshold: 0 })
    for (const value of ["a\0b", "\ud800", "🙂", new Map([[1n, new Date(0)]]), undefined]) {
      expect(yield* use(Echo.triggerAndWait(value))).toEqual(value)
    }
  })

  test("of a repeated, refused or debounced trigger leave nothing behind", function*() {
    const { use, stored } = yield* withStore([Echo], { threshold: 10 })
    const payload = "x".repeat(20)
    const debounce = { key: "k", delay: "1 minute", mode: "trailing" } as const
    for (const options of [{ idempotencyKey: "k" }, { debounce }]) {
      yield* use(Effect.all([Echo.trigger(payload, options), Echo.trigger(payload, options)]))
    }
    yield* use(Effect.flip(Echo.batchTrigger([{ payload }, { payload, options: { tags: [""] } }])))
    const { items } = yield* Runs.page()
    yield* use(Effect.forEach(items, finish))
    yield* use(Effect.flip(Runs.replay(items[0]!, { tags: [""] })))
    yield* TestClock.adjust("40 days")
    expect((yield* use(Runs.prune({ olderThan: "1 day" }))).runs).toBe(2)
    expect(stored()).toBe(0)
  })

  test("of a continued run outlive the run that it came from", function*() {
    const flaky = failing(1)
    const task = Task.make({
      id: "task",
      run: (payload: string) =>
        Effect.map(
          Effect.all([Step.run("a", Effect.succeed(large("a"))), Step.run("b", flaky), Wait.for("9 days")]),
          ([a]) => a.length + payload.length
        )
    })
    const { use } = yield* withStore([task])
    const old = yield* use(Effect.tap(task.trigger(large("p")), (run) => Effect.flip(Runs.result(run))))
    yield* TestClock.adjust("2 days")
    const next = yield* use(Runs.continue(old))
    yield* use(Runs.prune({ olderThan: "1 day" }))
    expect(yield* use(finish(next))).toBe(2 * LARGE)
  })

  test("fail a trigger while the store is down, and make a run wait without doing its step again", function*() {
    let tries = 0
    const task = Task.make({
      id: "task",
      run: () => Effect.map(Step.run("step", Effect.sync(() => (tries++, large("s")))), ({ length }) => length)
    })
    const { use, outage } = yield* withStore([task])
    outage.isOn = true
    expect(yield* use(Effect.flip(Echo.trigger(large("p"))))).toMatchObject({ _tag: "StorageError" })
    const run = yield* task.trigger()
    expect((yield* look(run, "1 minute")).status).toBe("EXECUTING")
    outage.isOn = false
    expect([yield* finish(run), tries]).toEqual([LARGE, 1])
  })

  test("are explained to a client that has no store", function*() {
    const { use } = yield* withStore([Echo])
    const run = yield* use(Effect.tap(Echo.trigger(large("p")), Runs.result))
    expect(yield* Effect.flip(Runs.result(run))).toMatchObject({
      message: expect.stringContaining("LargeValues.layer")
    })
    expect((yield* Runs.page()).items).toMatchObject([{ status: "COMPLETED", omitted: ["payload", "output"] }])
  })

  test("take the platform's tag as it is, and still keep to maxValueSize", function*() {
    const store = Layer.provide(LargeValues.layer(KeyValueStore), NodeKeyValueStore.layerFileSystem(yield* freshFile))
    const huge = "x".repeat(4 * 1024 * 1024)
    const trigger = (options: Client.Options) =>
      Effect.provide(Effect.flatMap(Echo.trigger(huge), Runs.retrieve), Layer.provide(Client.layer(options), store))
    expect(yield* Effect.flip(trigger({}))).toMatchObject({ _tag: "TooLarge" })
    expect((yield* trigger({ maxValueSize: 5 * 1024 * 1024 })).payload === huge).toBe(true)
  })
})
