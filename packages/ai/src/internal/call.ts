/** A tool call travels to its run in the run's metadata. */
import type { Json } from "perdure"
import { jsonText } from "./json.ts"

export const METADATA_KEY = "toolCall"

/** Metadata holds 256 KB, and the rest is left for the task's own. */
const MAX_BYTES = 192 * 1024

/** Keeps the latest messages that fit. */
export const storedCall = (toolCallId: string, messages: ReadonlyArray<unknown>): Json => {
  const encoder = new TextEncoder()
  const kept: Array<Json> = []
  let size = 0
  for (const message of messages.toReversed()) {
    const text = jsonText(message)
    size += encoder.encode(text).length + 1
    if (size > MAX_BYTES) break
    kept.push(JSON.parse(text) as Json)
  }
  return { toolCallId, messages: kept.reverse(), omittedMessages: messages.length - kept.length }
}
