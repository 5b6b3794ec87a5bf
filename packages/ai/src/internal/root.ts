/** Providers take only a plain object at the root of a tool's schema: no reference, no union and no other type. */
import type { JSONSchema7 } from "ai"

/** The property that holds a payload which is not such an object. */
export const WRAPPER = "input"

export interface Rooted {
  readonly schema: JSONSchema7
  readonly isWrapped: boolean
}

const DEFINITION = /^#\/(\$defs|definitions)\/([^/]+)$/

/** A schema with a name is a reference to its definition, which stays, since it may refer to itself. */
const inlined = (schema: JSONSchema7, seen: ReadonlyArray<string> = []): JSONSchema7 => {
  const { $ref = "", ...rest } = schema
  const [, place, pointer] = DEFINITION.exec($ref) ?? []
  if (!pointer || seen.includes($ref)) return schema
  const name = decodeURIComponent(pointer).replaceAll("~1", "/").replaceAll("~0", "~")
  const target = schema[place as "$defs" | "definitions"]?.[name]
  return typeof target === "object" ? inlined({ ...target, ...rest }, [...seen, $ref]) : schema
}

/** How Effect describes a struct with no fields. */
const isEmptyStruct = ({ anyOf }: JSONSchema7): boolean =>
  JSON.stringify(anyOf) === JSON.stringify([{ type: "object" }, { type: "array" }])

const NOT_A_PLAIN_OBJECT = ["type", "anyOf", "oneOf", "allOf", "enum", "const", "$ref"]

/** A reference into the schema itself has to follow it down. */
const moved = (key: string, value: unknown): unknown =>
  key === "$ref" && typeof value === "string" && /^#($|\/(?!\$defs\/|definitions\/))/.test(value)
    ? `#/properties/${WRAPPER}${value.slice(1)}`
    : value

const wrapped = (whole: JSONSchema7): JSONSchema7 => {
  const { $defs, $schema, definitions, ...own } = JSON.parse(JSON.stringify(whole, moved)) as JSONSchema7
  return {
    ...$schema && { $schema },
    type: "object",
    properties: { [WRAPPER]: own },
    required: [WRAPPER],
    additionalProperties: false,
    ...$defs && { $defs },
    ...definitions && { definitions }
  }
}

export const rooted = (given: JSONSchema7): Rooted => {
  const schema = inlined(given)
  if (schema.type === "object" && !schema.anyOf && !schema.oneOf) return { schema, isWrapped: false }
  if (!isEmptyStruct(schema) && NOT_A_PLAIN_OBJECT.some((key) => key in schema)) {
    return { schema: wrapped(given), isWrapped: true }
  }
  const { $id: _id, anyOf: _anyOf, ...rest } = schema
  return { schema: { type: "object", properties: {}, ...rest }, isWrapped: false }
}
