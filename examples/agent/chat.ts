/** One run for each user. Each model call is a step, so a crash repeats only the one that it cuts off. */
import { type LanguageModel, type ModelMessage, streamText, type ToolResultPart } from "ai"
import { Context, Effect, Schema } from "effect"
import { RunStream, Signal, Step, Task, Token, Wait } from "perdure"
import { AiStream, AiTool } from "perdure/ai"

export class Model extends Context.Tag("Model")<Model, LanguageModel>() {}

/** A line of what the page shows. The page keeps nothing else, so a reload loses nothing. */
export type Line =
  | { readonly type: "user" | "words" | "note"; readonly text: string }
  | { readonly type: "approval"; readonly text: string; readonly tokenId: string; readonly accessToken: string }

export const Message = Signal.make({ name: "message", schema: Schema.String.pipe(Schema.maxLength(2000)) })
export const Transcript = RunStream.make<Line>({ name: "transcript" })

const Refund = Task.make({
  id: "refund",
  description: "Refunds an order",
  payload: Schema.Struct({ order: Schema.String }),
  run: ({ order }) => Effect.succeed(`Order ${order} is refunded.`)
})

const tools = { refund: AiTool.declare(Refund) }

const MAX_CALLS = 5
const TURNS_REMEMBERED = 20

/** The step keeps only what the loop needs. Messages go as JSON, since their type allows values that cannot be stored. */
const think = (messages: Array<ModelMessage>) =>
  Effect.flatMap(
    Model,
    (model) =>
      AiStream.pipe(Transcript, (abortSignal) => streamText({ model, tools, messages, abortSignal, maxRetries: 0 }), {
        async *chunks({ textStream }) {
          for await (const text of textStream) yield { type: "words", text }
        },
        output: async ({ response, staticToolCalls }) => ({
          replies: JSON.stringify((await response).messages),
          calls: (await staticToolCalls).map(({ toolCallId, toolName, input }) => ({ toolCallId, toolName, input }))
        })
      })
  )

/** The run holds no slot and no memory while it waits for the user. */
const refundIfApproved = (order: string) =>
  Effect.gen(function*() {
    const token = yield* Token.create({ schema: Schema.Boolean, validate: true, timeout: "1 hour" })
    const question = { text: `Refund order ${order}?`, tokenId: token.id, accessToken: token.publicAccessToken! }
    yield* Transcript.write({ type: "approval", ...question })
    const isApproved = yield* Effect.catchTag(Wait.forToken(token), "TokenTimedOut", () => Effect.succeed(false))
    const text = isApproved ? yield* Refund.triggerAndWait({ order }) : `Order ${order} is not refunded.`
    yield* Transcript.write({ type: "note", text })
    return text
  })

/** Gives the messages of this turn. */
const answer = (earlier: Array<ModelMessage>, question: string) =>
  Effect.gen(function*() {
    const messages: Array<ModelMessage> = [{ role: "user", content: question }]
    for (let call = 1; call <= MAX_CALLS; call++) {
      const { calls, replies } = yield* Step.run("think", think([...earlier, ...messages]), {
        retry: { maxAttempts: 5 }
      })
      messages.push(...JSON.parse(replies))
      if (calls.length === 0) break
      const content: Array<ToolResultPart> = []
      for (const { input, ...call } of calls) {
        const value = yield* refundIfApproved(input.order)
        content.push({ type: "tool-result", ...call, output: { type: "text", value } })
      }
      messages.push({ role: "tool", content })
    }
    return messages
  })

export const Chat = Task.make({
  id: "chat",
  includes: [Refund],
  signals: [Message],
  run: () =>
    Step.iterate("turn", [] as Array<string>, {
      while: () => true,
      body: (turns) =>
        Effect.gen(function*() {
          const text = yield* Wait.forSignal(Message)
          yield* Transcript.write({ type: "user", text })
          const messages = yield* answer(turns.flatMap((turn) => JSON.parse(turn)), text)
          return [...turns, JSON.stringify(messages)].slice(-TURNS_REMEMBERED)
        }).pipe(Effect.catchTag(
          "ModelFailed",
          () => Effect.as(Transcript.write({ type: "note", text: "The model is away. Ask again later." }), turns)
        ))
    })
})
