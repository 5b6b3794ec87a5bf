/**
 * The default serializer's format: JSON, in which a value that JSON lacks is an object `{ "$": [type, ...data] }`.
 * A real object with a key named `$` is written the same way, so the two are never confused. Text that holds such
 * an object starts with `~`. All other text is plain JSON, which is read by `JSON.parse` alone.
 *
 * Stored values are in this format, so a type may be added and none may change.
 */
import * as Data from "effect/Data"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Inspectable from "effect/Inspectable"
import { isPlainObject } from "../util/objects.ts"
import { fieldsOf, fieldsOfError, hiddenStateOf, isEmitter } from "./hidden.ts"
import { scrubbed } from "./scrub.ts"

const MAX_DEPTH = 500

type Fields = Record<string, unknown>

/** Whether `JSON.parse(JSON.stringify(value))` is the same as `value`. */
export const isJson = (value: unknown, depth = 0): boolean => {
  if (typeof value === "string" || typeof value === "boolean" || value === null) return true
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0)
  if (typeof value !== "object" || depth > MAX_DEPTH) return false
  if (Array.isArray(value)) {
    for (const item of value) if (!isJson(item, depth + 1)) return false
    return true
  }
  if (!isPlainObject(value)) return false
  for (const key in value) if (!isJson((value as Fields)[key], depth + 1)) return false
  return true
}

/** Node's, where there is one. */
const { Buffer } = globalThis as {
  readonly Buffer?: { isBuffer(value: unknown): boolean; from(bytes: Uint8Array): Uint8Array }
}

const special = (...data: ReadonlyArray<unknown>): unknown => ({ $: data })

class Encoder {
  private readonly path: Array<string | number> = []
  private readonly ancestors = new Set<object>()
  private errorDepth = 0

  encode(value: unknown): unknown {
    if (typeof value === "string" || typeof value === "boolean" || value === null) return value
    if (value === undefined) return special("undefined")
    if (typeof value === "bigint") return special("bigint", String(value))
    if (typeof value === "number") return isJson(value) ? value : special("number", value === 0 ? "-0" : String(value))
    if (typeof value !== "object") return this.refuse(`a ${typeof value}`)
    if (this.ancestors.has(value)) return this.refuse("a cycle")
    if (this.ancestors.size > MAX_DEPTH) return this.refuse(`nesting of more than ${MAX_DEPTH} levels`)
    this.ancestors.add(value)
    const encoded = this.object(value)
    this.ancestors.delete(value)
    return encoded
  }

  private object(value: object): unknown {
    if (Array.isArray(value)) return this.items(value)
    if (value instanceof Date) return special("Date", this.encode(value.getTime()))
    if (value instanceof Uint8Array) {
      // The first release ignores the last word, and so can still read this.
      return special("Uint8Array", Encoding.encodeBase64(value), ...Buffer?.isBuffer(value) ? ["Buffer"] : [])
    }
    if (value instanceof Map) return special("Map", this.items(value))
    if (value instanceof Set) return special("Set", this.items(value))
    if (value instanceof Error) return this.error(this.errorDepth === 0 ? scrubbed(value) : value)
    const type = Object.prototype.toString.call(value).slice(8, -1)
    if (type !== "Object") return this.refuse(`a ${type}`)
    if (this.errorDepth > 0 && isEmitter(value)) return this.refuse("an event emitter")
    // A failed request carries its headers, credentials and all.
    if (this.errorDepth > 0 && Inspectable.isRedactable(value)) return this.refuse("redacted")
    const hidden = hiddenStateOf(value)
    if (hidden) return this.refuse(hidden)
    const fields = this.fields(fieldsOf(value))
    return Object.hasOwn(fields, "$") ? special("object", fields) : fields
  }

  private error(error: Error): unknown {
    this.errorDepth++
    const fields = this.fields(fieldsOfError(error))
    this.errorDepth--
    return special("Error", String(error.name), String(error.message), error.stack ?? "", fields)
  }

  private items(items: Iterable<unknown>): Array<unknown> {
    return Array.from(items, (item, index) => this.at(index, item))
  }

  private fields(fields: ReadonlyArray<[string, unknown]>): Fields {
    return Object.fromEntries(fields.map(([key, value]) => [key, this.at(key, value)]))
  }

  private at(key: string | number, value: unknown): unknown {
    this.path.push(key)
    const encoded = this.encode(value)
    this.path.pop()
    return encoded
  }

  /** Errors of HTTP clients and drivers carry sockets and callbacks. Losing those must not lose the error. */
  private refuse(what: string): string {
    if (this.errorDepth > 0) return `[${what}]`
    const place = this.path.length > 0 ? ` at ${JSON.stringify(this.path.slice(0, 20).join("."))}` : ""
    throw new TypeError(`it holds ${what}${place}`)
  }
}

/** `Object.fromEntries` defines its keys, so one named `__proto__` stays data. */
const decodeFields = (fields: unknown): Fields =>
  Object.fromEntries(Object.entries(fields as Fields).map(([key, value]) => [key, decode(value)]))

class StoredError extends Data.Error {}

const builtInErrors = new Map<unknown, ErrorConstructor>(
  [TypeError, RangeError, SyntaxError, ReferenceError, URIError, EvalError].map((type) => [type.name, type])
)

/** An error with a `_tag` comes back as an Effect error, so that it can be yielded as well as caught by tag. */
const decodeError = ([name, message, stack, encoded]: ReadonlyArray<unknown>): Error => {
  const fields = decodeFields(encoded)
  const error = "_tag" in fields ? new StoredError() : new (builtInErrors.get(name) ?? Error)()
  const define = (key: string, value: unknown, enumerable: boolean): void =>
    void Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true })
  for (const [key, value] of Object.entries({ name, message, stack })) define(key, value, false)
  for (const [key, value] of Object.entries(fields)) define(key, value, key !== "cause")
  return error
}

const decodeSpecial = ([type, ...data]: ReadonlyArray<unknown>): unknown => {
  switch (type) {
    case "undefined":
      return undefined
    case "bigint":
      return BigInt(data[0] as string)
    case "number":
      return Number(data[0])
    case "Date":
      return new Date(decode(data[0]) as number)
    case "Uint8Array": {
      const bytes = Either.getOrThrow(Encoding.decodeBase64(data[0] as string))
      return data[1] === "Buffer" && Buffer ? Buffer.from(bytes) : bytes
    }
    case "Map":
      return new Map(decode(data[0]) as Array<[unknown, unknown]>)
    case "Set":
      return new Set(decode(data[0]) as Array<unknown>)
    case "Error":
      return decodeError(data)
    case "object":
      return decodeFields(data[0])
    default:
      throw new TypeError(`it holds a value of the unknown type ${JSON.stringify(type)}`)
  }
}

const decode = (value: unknown): unknown => {
  if (typeof value !== "object" || value === null) return value
  if (Array.isArray(value)) return value.map(decode)
  return Object.hasOwn(value, "$") ? decodeSpecial((value as { $: Array<unknown> }).$) : decodeFields(value)
}

export const serialize = (value: unknown): string => {
  if (value === undefined) return ""
  return isJson(value) ? JSON.stringify(value) : `~${JSON.stringify(new Encoder().encode(value))}`
}

/** Text as the first release wrote it, which did not mark a `Buffer`. Fingerprints that it stored are of that. */
export const asFirstWritten = (text: string): string =>
  text.replace(/(\{"\$":\["Uint8Array","[^"]*"),"Buffer"\]/g, "$1]")

export const deserialize = (text: string): unknown => {
  if (text === "") return undefined
  return text.startsWith("~") ? decode(JSON.parse(text.slice(1))) : JSON.parse(text)
}
