/** The program that adds to the stored databases from format 2 on. It stands for a user's code, so it must not change. */
import { Effect, Random, Schema } from "effect"
import { RunStream, Signal, Step, Task, Token, Wait } from "perdure"

export const Message = Signal.make({ name: "message", schema: Schema.String })
export const Reply = RunStream.make({ name: "reply", schema: Schema.String })

/** While the databases are being made, the answer to "stall" never ends, and the gateway is down. */
export const longLived = (phase: "making" | "finishing") => {
  const effects: Array<string> = []
  const note = (name: string) => Effect.sync(() => void effects.push(name))
  const answer = (text: string) =>
    Effect.all([note(text), Reply.write(text), phase === "making" && text === "stall" ? Effect.never : Effect.void])
  const tasks = {
    Chat: Task.make({
      id: "chat",
      run: () =>
        Step.iterate("turn", [] as Array<string>, {
          while: (history) => history.at(-1) !== "bye",
          body: (history) =>
            Effect.gen(function*() {
              const text = yield* Wait.forSignal(Message)
              yield* Reply.write(">")
              yield* Step.run("answer", answer(text))
              return [...history, text]
            })
        })
    }),
    Scoped: Task.make({
      id: "scoped",
      run: () =>
        Step.scope(
          "ask",
          Effect.gen(function*() {
            const drawn = yield* Random.next
            const kept = yield* Step.run("keep", Effect.as(note("keep"), drawn))
            const isPatched = yield* Step.patched("a patch")
            const token = yield* Token.create({ schema: Schema.Boolean, validate: true, tags: ["scoped"] })
            return [yield* Wait.forToken(token), isPatched, kept === drawn]
          }),
          { redo: true }
        )
    }),
    Outage: Task.make({
      id: "outage",
      run: () => Step.run("gateway", phase === "making" ? Effect.fail("503") : note("gateway"))
    })
  }
  return { ...tasks, tasks: Object.values(tasks), effects }
}
