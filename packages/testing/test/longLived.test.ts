import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Stream, TestClock } from "effect"
import { Runs, RunStream, Signal, Step, Task, Wait } from "perdure"
import { CrashCheck, TestExecutor } from "perdure/testing"
import { storages } from "../../../test/support/storages.ts"

const Message = Signal.make<string>({ name: "message" })
const Reply = RunStream.make<string>({ name: "reply" })

const answer = (text: string) =>
  Step.run("answer", Effect.all([Reply.write(text), Effect.sleep("1 second"), Reply.write("!")], { discard: true }))

/** It keeps nothing of what it is sent, so only its messages and its stream can show a fault. */
const Chat = Task.make({
  id: "chat",
  run: () =>
    Step.iterate("turn", "", {
      while: (last) => last !== "bye",
      body: () => Effect.tap(Wait.forSignal(Message), (text) => text.startsWith("say") ? answer(text) : Effect.void)
    })
})

const chat = Chat.item(undefined, { singleton: { key: "ada" } })
const sending = (texts: ReadonlyArray<string>) => Effect.forEach(texts, (text) => Message.send(chat, text))

it.effect("the test executor carries a loop through its messages, and says when it waits for one", () =>
  Effect.gen(function*() {
    const run = yield* Message.send(chat, "say a")
    yield* TestClock.adjust("1 second")
    expect([...yield* Stream.runCollect(Stream.take(Reply.read(run), 2))])
      .toMatchObject([{ value: "say a" }, { value: "!" }])
    const defect = yield* Effect.catchAllDefect(TestExecutor.fastForward(Runs.result(run)), Effect.succeed)
    expect(String(defect)).toContain("a signal that nobody sends")
    yield* sending(["say b", "bye"])
    expect(yield* TestExecutor.fastForward(Stream.runCount(Reply.read(run)))).toBe(4)
  }).pipe(Effect.provide(TestExecutor.layer({ tasks: [Chat] }))))

describe.each(storages.filter(({ name }) => (process.env.STORAGE ?? name) === name))("on $name", ({ fresh }) => {
  it.effect("the crash check passes a chat whose answer is cut off and retracted", () =>
    Effect.gen(function*() {
      const { expected } = yield* CrashCheck.verify({
        tasks: [Chat],
        scenario: sending(["say a", "bye", "late"]),
        storage: Layer.unwrapScoped(fresh)
      })
      expect(expected.runs).toMatchObject([{
        taken: { message: ["bye", "say a"] },
        untaken: { message: ["late"] },
        streams: { reply: ["say a", "!"] }
      }])
    }), 240_000)
})

describe("the crash check", () => {
  it.effect("sees the messages of turns that have left the journal", () =>
    Effect.gen(function*() {
      const texts = [..."0123456789ab", "bye"]
      const { expected } = yield* CrashCheck.verify({ tasks: [Chat], scenario: sending(texts) })
      expect(expected.runs).toMatchObject([{ taken: { message: texts } }])
    }))

  const takenAfterCrashes = (send: Effect.Effect<unknown, unknown, any>) =>
    Effect.gen(function*() {
      const Sender = Task.make({ id: "sender", run: () => Effect.zipRight(send, Message.send(chat, "bye")) })
      const { differences } = yield* CrashCheck.run({
        tasks: [Chat, Sender],
        scenario: Sender.trigger(),
        services: Layer.effectDiscard(Effect.sync(() => calls = 0)),
        summarize: (_, { taken }) => taken?.message?.join() ?? ""
      })
      return new Set(differences.map(({ outcome }) => outcome.runs.join("")))
    }) as Effect.Effect<Set<string>>
  let calls = 0

  it.effect("catches a message that a step sends twice, unless it has a key", () =>
    Effect.gen(function*() {
      const send = (idempotencyKey?: string) => Effect.asVoid(Message.send(chat, "a", { idempotencyKey }))
      expect(yield* takenAfterCrashes(Step.run("send", send()))).toEqual(new Set(["a,a,bye"]))
      expect(yield* takenAfterCrashes(Step.run("send", Effect.flatMap(Step.key, send)))).toEqual(new Set())
    }))

  it.effect("catches a message that is lost", () =>
    Effect.gen(function*() {
      const once = Effect.suspend(() => calls++ === 0 ? Effect.asVoid(Message.send(chat, "a")) : Effect.void)
      expect(yield* takenAfterCrashes(Step.run("send", once))).toEqual(new Set(["bye"]))
    }))

  it.effect("catches a stream that differs after its retractions", () =>
    Effect.gen(function*() {
      const Counter = Task.make({ id: "counter", run: () => Effect.suspend(() => answer(`call ${++calls}`)) })
      const services = Layer.effectDiscard(Effect.sync(() => calls = 0))
      const error = yield* Effect.flip(CrashCheck.verify({ tasks: [Counter], scenario: Counter.trigger(), services }))
      expect(error.message).toMatch(/no crash:[^]*reply: \[ 'call 1', '!' \][^]*reply: \[ 'call 2', '!' \]/)
    }))
})
