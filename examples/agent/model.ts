/** A stand-in for a real model, so that the example needs no key. It offers to refund an order that is named. */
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

type Prompt = Parameters<MockLanguageModelV3["doStream"]>[0]["prompt"]

const replyTo = (prompt: Prompt): Array<Part> => {
  const { role, content } = prompt.at(-1)!
  const text = JSON.stringify(content)
  if (role === "tool") {
    const outcome = text.includes("not refunded")
      ? "Very well. I have left it as it was."
      : "That is done. The money will be back on your card in three days."
    return [...words(outcome), finish("stop")]
  }
  const order = /refund\D*(\d+)/i.exec(text)?.[1]
  if (order === undefined) {
    const count = prompt.filter(({ role }) => role === "user").length
    return [...words(`That is message ${count}. I can refund an order for you.`), finish("stop")]
  }
  return [
    ...words(`I can refund order ${order}, once you have approved it.`),
    { type: "tool-call", toolCallId: `call-${prompt.length}`, toolName: "refund", input: JSON.stringify({ order }) },
    finish("tool-calls")
  ]
}

/** `pause` is where a real model would take its time, before each word. */
export const mockModel = (pause: (word: string) => Promise<void>): MockLanguageModelV3 =>
  new MockLanguageModelV3({
    doStream: async ({ prompt }) => {
      console.log(`Paid for model call ${prompt.filter(({ role }) => role === "assistant").length + 1}`)
      const parts = replyTo(prompt)
      const stream = new ReadableStream<Part>({
        pull: async (controller) => {
          const part = parts.shift()
          if (!part) return controller.close()
          if (part.type === "text-delta") await pause(part.delta)
          controller.enqueue(part)
        }
      })
      return { stream }
    }
  })
