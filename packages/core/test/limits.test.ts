import { expect } from "@effect/vitest"
import { Effect, Layer, Stream } from "effect"
import { Client, Metadata, Runs, Serializer, Storage, Task, Token } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { Echo, launch, look, outputOf } from "../../../test/support/workflows.ts"

const MB = 1024 * 1024
const items = (length: number) => Array.from({ length }, (_, payload) => ({ payload }))

onEveryStorage("limits", (test) => {
  test("a payload and an output can have 3 MB, counted in bytes, and no more", function*() {
    yield* startExecutor({ tasks: [Echo] })
    const largest = "x".repeat(3 * MB - `""`.length)
    expect((yield* Echo.triggerAndWait(largest)) === largest).toBe(true)
    for (const payload of [`${largest}x`, "é".repeat(1.5 * MB)]) {
      expect(yield* Effect.flip(Echo.trigger(payload))).toMatchObject({
        _tag: "TooLarge",
        limit: 3 * MB,
        message: expect.stringContaining("maxValueSize")
      })
    }
  })

  test("an output over the limit fails the run, naming the task, and an error is cut down", function*() {
    const Big = Task.make({
      id: "big",
      run: (ok: boolean) => (ok ? Effect.succeed : Effect.fail)("x".repeat(2000)) as Effect.Effect<string, string>
    })
    yield* startExecutor({ tasks: [Big], maxValueSize: 1000 })
    expect(yield* look(yield* Big.trigger(true))).toMatchObject({
      status: "FAILED",
      error: { _tag: "TooLarge", message: expect.stringContaining(`task "big"`) }
    })
    expect((yield* look(yield* Big.trigger(false))).error).toMatch(/^x{512}… \(1488 more characters\)$/)
  })

  test("a batch can have 1,000 items, and no more", function*() {
    expect(yield* Effect.flip(Echo.batchTrigger(items(1001)))).toMatchObject({
      _tag: "TooLarge",
      size: 1001,
      limit: 1000
    })
    const run = yield* launch(Effect.flatMap(Echo.batchTriggerAndWait(items(1000)), Effect.all), { tasks: [Echo] })
    expect(yield* Runs.result(run)).toEqual([...Array(1000).keys()])
  })

  test("both limits can be set, within their ranges", function*() {
    const { use } = yield* startExecutor({ tasks: [], maxValueSize: 4 * MB, maxBatchSize: 2 })
    yield* use(Echo.trigger("x".repeat(3 * MB)))
    expect(yield* Effect.flip(use(Echo.batchTrigger(items(3))))).toMatchObject({ _tag: "TooLarge", limit: 2 })
    expect(yield* Effect.flip(use(Token.complete(yield* Token.create(), "x".repeat(4 * MB))))).toMatchObject({
      _tag: "TooLarge"
    })
    for (const options of [
      { maxValueSize: 65 * MB },
      { maxBatchSize: 0 },
      { concurrency: 0 },
      { concurrency: 1.5 },
      { lease: 99 }
    ]) {
      expect(yield* Effect.flip(startExecutor({ tasks: [], ...options }))).toMatchObject({
        option: Object.keys(options)[0]
      })
    }
  })

  test("listing reads no large value", function*() {
    yield* startExecutor({ tasks: [Echo] })
    yield* Echo.triggerAndWait("x".repeat(MB))
    const real = yield* Storage.Storage
    let read = 0
    const counting = {
      ...real,
      ...Storage.readThrough(real, Effect.tap((rows) => void (read += JSON.stringify(rows ?? "").length)))
    }
    const client = Layer.provide(Layer.fresh(Client.layer()), Layer.succeed(Storage.Storage, counting))
    expect([...yield* Effect.provide(Stream.runCollect(Runs.list()), client)]).toMatchObject([{
      omitted: ["payload", "output"]
    }])
    expect(read).toBeGreaterThan(0)
    expect(read).toBeLessThan(10_000)
  })
})

onEveryStorage("odd text", (test) => {
  test("NULs in payloads, outputs, errors, metadata and keys end ten runs alike", function*() {
    const Odd = Task.make({
      id: "odd",
      run: (text: string) =>
        Effect.zipRight(Metadata.set(text, text), text === "3\0" ? Effect.fail(new Error(text)) : Effect.succeed(text))
    })
    const texts = Array.from({ length: 10 }, (_, n) => `${n}\0`)
    const optionsOf = (text: string) => ({ idempotencyKey: text, concurrencyKey: text, metadata: { given: text } })
    const { runs } = yield* Odd.batchTrigger(texts.map((payload) => ({ payload, options: optionsOf(payload) })))
    yield* startExecutor({ tasks: [Odd] })
    expect(yield* Effect.forEach(runs, (run) => look(run))).toMatchObject(texts.map((text) => ({
      ...optionsOf(text),
      payload: text,
      metadata: { given: text, [text]: text },
      ...text === "3\0" ? { status: "FAILED", error: new Error(text) } : { status: "COMPLETED", output: text }
    })))
  })

  test("a serializer of one's own is used, whatever text it writes", function*() {
    const own = Serializer.layer({
      serialize: (value) => `\0${value instanceof URL ? value.href : ""}`,
      deserialize: (text) => text.length > 1 ? new URL(text.slice(1)) : undefined
    })
    const { use } = yield* startExecutor({ tasks: [Echo] }, own)
    const url = new URL("https://example.com/a")
    expect(yield* use(Effect.flatMap(Echo.trigger(url), (run) => outputOf(run)))).toEqual(url)
  })
})
