import { expect } from "@effect/vitest"
import { streamText } from "ai"
import { MockLanguageModelV3 } from "ai/test"
import { Effect, Schema, Stream } from "effect"
import { Runs, RunStream, Step, Task } from "perdure"
import { AiStream } from "perdure/ai"
import { TestExecutor } from "perdure/testing"
import { finish, type Part, words } from "../../../examples/agent/model.ts"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"

const Reply = RunStream.make({ name: "reply", schema: Schema.String })

type Script = (parts: ReadableStreamDefaultController<Part>) => void

const saying = (...parts: Array<Part>): Script => (controller) => {
  for (const part of parts) controller.enqueue(part)
  controller.close()
}

const [start, half] = words("Half an answer") as [Part, Part]
const whole = saying(...words("Hello there"), finish("stop"))
const hanging: Script = (controller) => [start, half].forEach((part) => controller.enqueue(part))

/** A model that follows one script for each call. */
const scripted = (...scripts: Array<Script>) => {
  const model = new MockLanguageModelV3({
    doStream: async () => ({ stream: new ReadableStream<Part>({ start: scripts.shift()! }) })
  })
  const call = (abortSignal: AbortSignal) =>
    streamText({ model, prompt: "Hi", abortSignal, maxRetries: 0, onError: () => {} })
  return { model, call }
}

const running = <A, E>(effect: Effect.Effect<A, E>, maxAttempts = 1) =>
  Effect.gen(function*() {
    const Answer = Task.make({ id: "answer", run: () => Step.run("answer", effect, { retry: { maxAttempts } }) })
    yield* startExecutor({ tasks: [Answer] })
    return yield* Answer.trigger()
  })

const standing = (run: Runs.RunHandle) =>
  Stream.runFold(
    RunStream.make({ name: "reply" }).read(run),
    [] as Array<{ cursor: string; value: unknown }>,
    (chunks, event) =>
      event.type === "chunk" ? [...chunks, event] : chunks.filter(({ cursor }) => !event.cursors.includes(cursor))
  ).pipe(Effect.map((chunks) => chunks.map(({ value }) => value)))

onEveryStorage("a model's stream", (test) => {
  test("is written word by word, and an error in mid-sentence is retried and retracted", function*() {
    const { call } = scripted(saying(start, half, { type: "error", error: new Error("overloaded") }), whole)
    const run = yield* running(AiStream.pipe(Reply, call), 2)
    expect(yield* TestExecutor.fastForward(Runs.result(run))).toBe("Hello there")
    expect(yield* standing(run)).toEqual(["Hello ", "there"])
  })

  test("fails its step however the model fails, and readers are not told why", function*() {
    const { call } = scripted(
      () => {
        throw new Error("bad key")
      },
      saying(start, half, { type: "error", error: { code: 529 } }),
      (controller) => controller.error(new Error("reset")),
      saying(start, half, finish("error"))
    )
    const Parts = RunStream.make({ name: "reply" })
    const failures = [
      AiStream.pipe(Reply, call),
      AiStream.pipe(Parts, call, { chunks: ({ fullStream }) => fullStream }),
      AiStream.pipe(Reply, call),
      AiStream.pipe(Reply, call),
      AiStream.pipe(Reply, () => scripted(hanging).call(AbortSignal.abort()))
    ].map((piping) => Effect.map(Effect.flip(piping), ({ _tag, message }) => `${_tag} ${message}`))
    const run = yield* running(Effect.all(failures))
    expect(yield* Runs.result(run)).toEqual(
      ["bad key", "529", "reset", "with an error", "abort"].map((why) => expect.stringMatching(`^ModelFailed .*${why}`))
    )
    expect(JSON.stringify(yield* standing(run))).not.toContain("529")
  })

  test("can be its parts, and give another result", function*() {
    const run = yield* running(AiStream.pipe(RunStream.make({ name: "reply" }), scripted(whole).call, {
      chunks: ({ fullStream }) => fullStream,
      output: ({ finishReason }) => finishReason
    }))
    expect(yield* Runs.result(run)).toBe("stop")
    expect(yield* standing(run)).toContainEqual(expect.objectContaining({ type: "text-delta", text: "there" }))
  })

  test("is aborted when its run is canceled", function*() {
    const { call, model } = scripted(hanging)
    const run = yield* running(AiStream.pipe(Reply, call))
    yield* TestExecutor.fastForward(Stream.runHead(Reply.read(run)))
    const { abortSignal } = model.doStreamCalls[0]!
    expect(abortSignal!.aborted).toBe(false)
    yield* Runs.cancel(run)
    expect(yield* standing(run)).toEqual(["Half "])
    expect(abortSignal!.aborted).toBe(true)
  })

  test("is refused without the rest of the result", function*() {
    const run = yield* running(AiStream.pipe(Reply, (signal) => scripted(whole).call(signal).textStream as never))
    yield* Effect.exit(Runs.result(run))
    expect((yield* Runs.retrieve(run)).errorSummary).toContain("needs the whole result")
  })
})
