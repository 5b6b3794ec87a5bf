/** Schemas as JSON Schema, which is stored so that a process without the code can check a value or draw a form. */
import { Validator } from "@cfworker/json-schema"
import * as JSONSchema from "effect/JSONSchema"
import * as Predicate from "effect/Predicate"
import type * as Schema from "effect/Schema"
import { InvalidValue, type Issue } from "../../Errors.ts"
import type { Json } from "../state/metadata.ts"
import type { JsonSchema } from "../state/records.ts"
import { misfit } from "./exit.ts"
import { isEffectSchema, issue } from "./schema.ts"
import type { Subject } from "./values.ts"

/** It is kept in a row that is read whole. */
const MAX_SIZE = 64 * 1024

/** Keywords whose values are data, or hold schemas under names that are the user's. */
const DATA = new Set(["const", "enum", "default", "examples"])
const NAMED = new Set(["properties", "patternProperties", "$defs", "definitions"])

const ISO_DATE = String.raw`^\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])` +
  String.raw`(T([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)?)?$`

/** Of its usual transforms, Effect says only in words what text they take. */
const PATTERNS = new Map<unknown, string>([
  ["a string to be decoded into a Date", ISO_DATE],
  ["a string to be decoded into a DateTime.Utc", ISO_DATE],
  ["a string to be decoded into a number", String.raw`^-?\d+(\.\d+)?([eE][+-]?\d+)?$`],
  ["a string to be decoded into a bigint", String.raw`^-?\d+$`]
])

/** Allows extra properties, as decoding does. Effect gives every `unknown` one `$id`, which a validator refuses. */
const opened = (node: Json, isNamed = false): Json => {
  if (typeof node !== "object" || node === null) return node
  if (Array.isArray(node)) return node.map((item: Json) => opened(item))
  return Object.fromEntries(
    Object.entries(node).flatMap(([key, value]): Array<[string, Json]> => {
      if (isNamed) return [[key, opened(value)]]
      const pattern = key === "description" && PATTERNS.get(value)
      if (pattern) return [[key, value], ["pattern", pattern]]
      if (key === "$id" || (key === "additionalProperties" && value === false)) return []
      return [[key, DATA.has(key) ? value : opened(value, NAMED.has(key))]]
    })
  )
}

interface SelfDescribing {
  readonly "~standard"?: { readonly jsonSchema?: { input(options: { readonly target: string }): unknown } }
  /** A compiled TypeBox schema, whose source is JSON Schema already. */
  readonly Schema?: () => unknown
}

const describe = (schema: object): unknown => {
  if (isEffectSchema(schema)) return JSONSchema.make(schema as Schema.Schema<unknown>)
  const { "~standard": standard, Schema } = schema as SelfDescribing
  return standard?.jsonSchema?.input({ target: "draft-07" }) ?? Schema?.call(schema)
}

const derive = (schema: object): JsonSchema | undefined => {
  try {
    const text = JSON.stringify(describe(schema))
    return text.length > MAX_SIZE ? undefined : opened(JSON.parse(text) as Json) as JsonSchema
  } catch {
    return undefined
  }
}

const derived = new WeakMap<object, JsonSchema | undefined>()

/** Describes what a schema takes, in encoded form. It gives nothing if JSON Schema cannot say that, as of a `bigint`. */
export const jsonSchemaOf = (schema: unknown): JsonSchema | undefined => {
  if (!Predicate.isObject(schema)) return undefined
  if (!derived.has(schema)) derived.set(schema, derive(schema))
  return derived.get(schema)
}

/** What JSON cannot hold, such as a `Date`, fits only where anything does. It is not stored as the text that it would be. */
function asJson(this: Record<string, unknown>, key: string, part: unknown): unknown {
  return typeof part === "bigint" || part !== this[key] ? {} : part
}

export const issuesIn = (schema: JsonSchema, value: unknown): Array<Issue> => {
  const [json] = JSON.parse(JSON.stringify([value], asJson)) as [unknown]
  const { errors } = new Validator(structuredClone(schema), "7", false).validate(json)
  const isSummary = ({ keyword }: (typeof errors)[number]): boolean =>
    ["properties", "items", "$ref", "anyOf"].includes(keyword)
  const causes = errors.filter((error) => !isSummary(error))
  return (causes.length > 0 ? causes : errors).map(({ instanceLocation, error }) =>
    issue(
      instanceLocation.split("/").slice(1).map((key) => decodeURI(key).replaceAll("~1", "/").replaceAll("~0", "~")),
      error
    )
  )
}

export const refusalOf = (schema: JsonSchema, value: unknown, subject: Subject): InvalidValue | undefined => {
  const issues = issuesIn(schema, value)
  return issues.length > 0 ? misfit(subject)(issues) : undefined
}
