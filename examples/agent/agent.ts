/** An agent loop. Each model call is a step and each tool call is a child run, so a crash repeats none that has ended. */
import { generateText, type LanguageModel, type ModelMessage, type ToolResultPart } from "ai"
import { Context, Effect, Schema } from "effect"
import { Step, Task } from "perdure"
import { AiTool } from "perdure/ai"

export class Model extends Context.Tag("Model")<Model, LanguageModel>() {}

class TooManyTurns extends Schema.TaggedError<TooManyTurns>()("TooManyTurns", {}) {}

export const Weather = Task.make({
  id: "weather",
  description: "Gives the temperature in a city",
  payload: Schema.Struct({ city: Schema.String }),
  retry: { maxAttempts: 3 },
  run: ({ city }) => Effect.succeed(`It is ${city === "Oslo" ? 4 : 31} °C in ${city}.`)
})

const tools = { weather: AiTool.declare(Weather) }

/** The step keeps only what the loop needs. Messages go as JSON, since their type allows values that cannot be stored. */
const think = (messages: Array<ModelMessage>) =>
  Effect.gen(function*() {
    const model = yield* Model
    const { text, staticToolCalls, finishReason, response } = yield* Effect.tryPromise((abortSignal) =>
      generateText({ model, tools, messages, abortSignal, maxRetries: 0 })
    )
    const calls = staticToolCalls.map(({ toolCallId, toolName, input }) => ({ toolCallId, toolName, input }))
    return { text, calls, isDone: finishReason !== "tool-calls", replies: JSON.stringify(response.messages) }
  })

export const Agent = Task.make({
  id: "agent",
  payload: Schema.String,
  error: TooManyTurns,
  includes: [Weather],
  run: (question) =>
    Effect.gen(function*() {
      const messages: Array<ModelMessage> = [{ role: "user", content: question }]
      for (let turn = 1; turn <= 10; turn++) {
        const { text, calls, isDone, replies } = yield* Step.run("think", think(messages), {
          retry: { maxAttempts: 5 }
        })
        if (isDone) return text
        const content = yield* Effect.forEach(calls, ({ toolCallId, toolName, input }) =>
          Effect.map(
            Effect.match(Weather.triggerAndWait(input, AiTool.withCall({ toolCallId, messages })), {
              onSuccess: (value) => ({ type: "text", value }) as const,
              onFailure: ({ message }) => ({ type: "error-text", value: message }) as const
            }),
            (output): ToolResultPart => ({ type: "tool-result", toolCallId, toolName, output })
          ), { concurrency: "unbounded" })
        messages.push(...JSON.parse(replies), { role: "tool", content })
      }
      return yield* new TooManyTurns()
    })
})
