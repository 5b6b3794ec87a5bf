/** A stand-in for a real model, so that the example needs no key. It asks for the weather in two cities, then answers. */
import { MockLanguageModelV3 } from "ai/test"

type Reply = Awaited<ReturnType<MockLanguageModelV3["doGenerate"]>>

/** A model's reply: some text, or calls of tools. */
export const reply = (...content: Reply["content"]): Reply => ({
  content,
  finishReason: { unified: content.some(({ type }) => type === "tool-call") ? "tool-calls" : "stop", raw: undefined },
  usage: {
    inputTokens: { total: 10, noCache: 10, cacheRead: 0, cacheWrite: 0 },
    outputTokens: { total: 10, text: 10, reasoning: 0 }
  },
  warnings: []
})

/** `onCall` is where a real model would take its time, and your money. */
export const mockModel = (onCall: (turn: number) => void | Promise<void>): MockLanguageModelV3 =>
  new MockLanguageModelV3({
    doGenerate: async ({ prompt }) => {
      const results = prompt.flatMap(({ role, content }) => role === "tool" ? content : [])
      await onCall(results.length + 1)
      const city = ["Oslo", "Cairo"][results.length]
      if (city) {
        return reply({ type: "tool-call", toolCallId: city, toolName: "weather", input: JSON.stringify({ city }) })
      }
      const found = results.map((part) =>
        part.type === "tool-result" && "value" in part.output ? part.output.value : ""
      )
      return reply({ type: "text", text: found.join(" ") })
    }
  })

type Streamed = Awaited<ReturnType<MockLanguageModelV3["doStream"]>>["stream"]

/** A part of a reply that is streamed. */
export type Part = Streamed extends ReadableStream<infer A> ? A : never

export const words = (text: string): Array<Part> => [
  { type: "text-start", id: "1" },
  ...text.split(/(?<= )/).map((delta): Part => ({ type: "text-delta", id: "1", delta })),
  { type: "text-end", id: "1" }
]

export const finish = (unified: Reply["finishReason"]["unified"]): Part => ({
  type: "finish",
  finishReason: { unified, raw: undefined },
  usage: reply().usage
})
