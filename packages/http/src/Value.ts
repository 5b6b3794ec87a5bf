/**
 * The JSON form of payloads, outputs, errors and token values. JSON stands for itself, and a value that JSON lacks
 * is an object whose `$type` names it, such as `{ "$type": "bigint", "value": "12" }`. This module imports nothing.
 *
 * @module
 */

/** Any JSON value. */
export type Json = null | boolean | number | string | ReadonlyArray<Json> | JsonObject

/** A JSON object. */
export interface JsonObject {
  readonly [key: string]: Json
}

/** The JSON form of an `Error`. `fields` has its own properties, such as `_tag`. */
export type ErrorForm = {
  readonly $type: "Error"
  readonly name: string
  readonly message: string
  readonly stack?: string
  readonly cause?: Json
  readonly fields?: JsonObject
}

/** A value that JSON lacks. `object` wraps a real object that would be taken for one of these. */
export type Special =
  | { readonly $type: "undefined" }
  | { readonly $type: "bigint" | "number" | "Uint8Array"; readonly value: string }
  | { readonly $type: "Date"; readonly value: string | null }
  | { readonly $type: "Map"; readonly value: ReadonlyArray<readonly [Json, Json]> }
  | { readonly $type: "Set"; readonly value: ReadonlyArray<Json> }
  | { readonly $type: "object"; readonly value: JsonObject }
  | ErrorForm

const TYPES: ReadonlyArray<unknown> = [
  "undefined",
  "bigint",
  "number",
  "Uint8Array",
  "Date",
  "Map",
  "Set",
  "object",
  "Error"
]

const isObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value)

/** Whether this is the form of a value that JSON lacks. An object with any other `$type` is an ordinary one. */
export const isSpecial = (json: unknown): json is Special => isObject(json) && TYPES.includes(json.$type)

/** `Object.fromEntries` defines its keys, so one named `__proto__` stays data. */
const mapFields = <A, B>(fields: Readonly<Record<string, A>>, map: (value: A) => B): Record<string, B> =>
  Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, map(value)]))

/** Some classes keep their `_tag` on the prototype. */
const ownFields = (value: object): Record<string, unknown> =>
  "_tag" in value && typeof value._tag === "string" ? { ...value, _tag: value._tag } : { ...value }

const toBase64 = (bytes: Uint8Array): string => {
  let binary = ""
  for (let at = 0; at < bytes.length; at += 8192) binary += String.fromCharCode(...bytes.subarray(at, at + 8192))
  return btoa(binary)
}

/** Gives the JSON form of any value. A function, a symbol or a cycle becomes a string that says what it was. */
export const encode = (value: unknown, options: { readonly stacks?: boolean | undefined } = {}): Json => {
  const ancestors = new Set<object>()

  const ofError = (error: Error): ErrorForm => {
    const { name: _name, message: _message, stack: _stack, cause: _cause, ...fields } = ownFields(error)
    return {
      $type: "Error",
      name: String(error.name),
      message: String(error.message),
      ...error.stack && options.stacks !== false ? { stack: String(error.stack) } : {},
      ...error.cause === undefined ? {} : { cause: ofAny(error.cause) },
      ...Object.keys(fields).length === 0 ? {} : { fields: mapFields(fields, ofAny) }
    }
  }

  const ofObject = (value: object): Json => {
    if (Array.isArray(value)) return Array.from(value, ofAny)
    if (value instanceof Date) return { $type: "Date", value: value.toJSON() }
    if (value instanceof Uint8Array) return { $type: "Uint8Array", value: toBase64(value) }
    if (value instanceof Map) return { $type: "Map", value: Array.from(value, ofAny) }
    if (value instanceof Set) return { $type: "Set", value: Array.from(value, ofAny) }
    if (value instanceof Error) return ofError(value)
    const fields = mapFields(ownFields(value), ofAny)
    return isSpecial(fields) ? { $type: "object", value: fields } : fields
  }

  const ofAny = (value: unknown): Json => {
    if (value === null || typeof value === "string" || typeof value === "boolean") return value
    if (value === undefined) return { $type: "undefined" }
    if (typeof value === "bigint") return { $type: "bigint", value: String(value) }
    if (Object.is(value, -0)) return { $type: "number", value: "-0" }
    if (typeof value === "number") return Number.isFinite(value) ? value : { $type: "number", value: String(value) }
    if (typeof value !== "object") return `[a ${typeof value}]`
    if (ancestors.has(value)) return "[a cycle]"
    ancestors.add(value)
    const json = ofObject(value)
    ancestors.delete(value)
    return json
  }

  return ofAny(value)
}

const toError = ({ name, message, stack, cause, fields = {} }: ErrorForm): Error | undefined => {
  if (typeof name !== "string" || typeof message !== "string" || !isObject(fields)) return undefined
  const error = new Error(message, cause === undefined ? undefined : { cause: decode(cause) })
  const hidden = (value: unknown): PropertyDescriptor => ({ value, writable: true, configurable: true })
  return Object.defineProperties(error, {
    name: hidden(name),
    stack: hidden(typeof stack === "string" ? stack : `${name}: ${message}`),
    ...mapFields(fields, (field) => ({ ...hidden(decode(field)), enumerable: true }))
  })
}

const matches = (value: unknown, pattern: RegExp): value is string => typeof value === "string" && pattern.test(value)

const isPair = (entry: unknown): boolean => Array.isArray(entry) && entry.length === 2

/** Gives `undefined` if the form is malformed. */
const revive = (form: Exclude<Special, { $type: "undefined" }>): unknown => {
  if (form.$type === "Error") return toError(form)
  const value: unknown = form.value
  switch (form.$type) {
    case "bigint":
      return matches(value, /^-?\d+$/) ? BigInt(value) : undefined
    case "number":
      return matches(value, /^(NaN|-?Infinity|-0)$/) ? Number(value) : undefined
    case "Date":
      if (value === null) return new Date(NaN)
      return matches(value, /^[+-]?\d{4,6}-\d\d-\d\d/) && !isNaN(Date.parse(value)) ? new Date(value) : undefined
    case "Uint8Array":
      return matches(value, /^[A-Za-z0-9+/]*={0,2}$/) && value.length % 4 === 0
        ? Uint8Array.from(atob(value), (character) => character.charCodeAt(0))
        : undefined
    case "Map":
      return Array.isArray(value) && value.every(isPair) ? new Map(value.map(decode) as Array<[0, 0]>) : undefined
    case "Set":
      return Array.isArray(value) ? new Set(value.map(decode)) : undefined
    case "object":
      return isObject(value) ? mapFields(value, decode) : undefined
  }
}

/** Gives the value that a JSON form stands for. Throws a `TypeError` if a form with a known `$type` is malformed. */
export const decode = (json: unknown): unknown => {
  if (Array.isArray(json)) return json.map(decode)
  if (!isSpecial(json)) return isObject(json) ? mapFields(json, decode) : json
  if (json.$type === "undefined") return undefined
  const value = revive(json)
  if (value !== undefined) return value
  const cure = `To send such an object as it is, wrap it: { "$type": "object", "value": { ... } }`
  throw new TypeError(`An object whose "$type" is "${json.$type}" does not have the form of that type. ${cure}`)
}
