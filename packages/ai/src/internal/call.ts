/** A tool call travels to its run in the run's metadata. */
import * as Encoding from "effect/Encoding"
import type { Json } from "perdure"

export const METADATA_KEY = "toolCall"

/** Metadata holds 256 KB, and the rest is left for the task's own. */
const MAX_BYTES = 192 * 1024

/** The SDK takes base64 wherever it takes bytes. A `Buffer` has been through its `toJSON` by now, so this reads the holder. */
function withBase64(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key]
  if (original instanceof ArrayBuffer) return Encoding.encodeBase64(new Uint8Array(original))
  return original instanceof Uint8Array ? Encoding.encodeBase64(original) : value
}

/** Keeps the latest messages that fit. */
export const storedCall = (toolCallId: string, messages: ReadonlyArray<unknown>): Json => {
  const encoder = new TextEncoder()
  const kept: Array<Json> = []
  let size = 0
  for (const message of messages.toReversed()) {
    const text = JSON.stringify(message, withBase64)
    size += encoder.encode(text).length + 1
    if (size > MAX_BYTES) break
    kept.push(JSON.parse(text) as Json)
  }
  return { toolCallId, messages: kept.reverse(), omittedMessages: messages.length - kept.length }
}
