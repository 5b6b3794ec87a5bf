/** The SDK takes only JSON in a message, and fails the next call of the model if it finds anything else. */
import * as Encoding from "effect/Encoding"
import type { Json } from "perdure"

/** What `JSON.stringify` would refuse or lose. A `Buffer` has been through its `toJSON` by now, so this reads the holder. */
function replacer(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key]
  // The SDK takes base64 wherever it takes bytes.
  if (original instanceof ArrayBuffer) return Encoding.encodeBase64(new Uint8Array(original))
  if (original instanceof Uint8Array) return Encoding.encodeBase64(original)
  if (original instanceof Error) return { name: original.name, message: original.message, ...value as object }
  if (value instanceof Map || value instanceof Set) return [...value]
  return typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)) ? String(value) : value
}

export const jsonText = (value: unknown): string => JSON.stringify(value, replacer) ?? "null"

export const toJson = (value: unknown): Json => JSON.parse(jsonText(value)) as Json
