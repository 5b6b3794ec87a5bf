import { describe, expect } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Executor, Runs, RunStream, Signal, Step, Task, Wait } from "perdure"
import { NOISE, test, UNSAFE } from "./binary.ts"

const Message = Signal.make({ name: "message", schema: Schema.String })
const Reply = RunStream.make({ name: "reply" })

describe("perdure signals and streams", () => {
  test("starts a run with a message, and follows its stream through a retraction", function*({ output, run, start }) {
    let tries = 0
    const answer = (text: string) =>
      Effect.suspend(() => tries++ > 0 ? Reply.write(text) : Effect.zipRight(Reply.write("half"), Effect.fail("cut")))
    const Chat = Task.make({
      id: "chat",
      signals: [Message],
      run: (greeting: string) =>
        Effect.gen(function*() {
          yield* Reply.write(greeting)
          yield* Step.run("answer", answer(yield* Wait.forSignal(Message)), { retry: { maxAttempts: 2, minDelay: 0 } })
          yield* Reply.write({ last: yield* Wait.forSignal(Message) })
        })
    })
    yield* Layer.build(Executor.layer({ tasks: [Chat], shutdownGrace: 0 }))
    const words = ["signals", "send", "chat", "message", JSON.stringify(`Ada${NOISE}`)]
    const id = (yield* output([...words, "--singleton", "ada", "--payload", `"Hi "`])).trim()
    const live = yield* start(["streams", "follow", id, "reply"])
    yield* live.printed(/Ada/)

    const [same, misfit] = yield* Effect.all([
      output("trigger chat --singleton ada"),
      run(`signals send ${id} message 1`),
      output(["signals", "send", id, "other", JSON.stringify(NOISE)])
    ], { concurrency: 2 })
    expect([same.trim(), misfit.code]).toEqual([id, 2])
    yield* output(`signals send ${id} message`, { input: `"bye"` })
    const { code, stderr, stdout } = yield* live.ended
    expect([code, stderr]).toEqual([0, expect.stringContaining("takes back its 1 chunk")])
    expect(stdout).toMatch(/^Hi half\nAda\\u001b.*\n\{ last: 'bye' \}\n$/)

    const [settled, events, shown, late, mistyped] = yield* Effect.all([
      output(`streams follow ${id} reply`),
      output(`streams follow ${id} reply --json`),
      output(`runs show ${id}`),
      run(`signals send ${id} message "late"`),
      run(`streams follow ${id} replies`)
    ], { concurrency: 2 })
    expect(settled).toBe(stdout.replace("half\n", ""))
    expect(stdout + events + shown).not.toMatch(UNSAFE)
    expect(shown).toMatch(/Singleton +ada\n[^]*Streams +reply\n[^]*Untaken messages\n.*\n +other .*x1B/)
    expect([late.code, mistyped.code, mistyped.stderr]).toEqual([1, 1, expect.stringContaining(`It has: "reply"`)])
    const lines = events.trim().split("\n")
    expect(yield* output(`streams follow ${id} reply --json --after ${JSON.parse(lines[1]).cursor}`))
      .toBe(`${lines.slice(2).join("\n")}\n`)
  })

  test("replaces a singleton", function*({ output }) {
    const first = yield* Task.ref("idle").trigger(undefined, { singleton: { key: "k" } })
    const id = (yield* output("trigger idle --allow-unknown --singleton k --replace")).trim()
    expect((yield* Runs.page()).items)
      .toMatchObject([{ id, singletonKey: "k" }, { id: first.id, status: "CANCELED" }])
  })
})
