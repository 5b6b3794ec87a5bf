/** Reads a JSON Schema as the control that can edit its values. */
import { isRecord } from "../util/json.ts"

export type JsonSchema = Readonly<Record<string, unknown>>

export interface Property {
  readonly name: string
  readonly schema: unknown
  readonly isRequired: boolean
}

type Kind =
  | { readonly kind: "object"; readonly properties: ReadonlyArray<Property> }
  | { readonly kind: "array"; readonly item: unknown }
  | { readonly kind: "choice"; readonly options: ReadonlyArray<unknown> }
  | { readonly kind: "string" | "number" | "json" }

export type Shape = Kind & { readonly isNullable?: boolean; readonly hint?: string | undefined }

/** References can go round in a circle, and so can required properties. */
const MAX_DEPTH = 12

const targetOf = (ref: string, root: JsonSchema): unknown =>
  ref.startsWith("#")
    ? namesIn(ref).reduce<unknown>((within, name) => isRecord(within) ? within[name] : undefined, root)
    : undefined

const decoded = (part: string): string => {
  try {
    return decodeURIComponent(part)
  } catch {
    return part
  }
}

/** The names in a JSON Pointer such as `#/lines/0`. */
export const namesIn = (pointer: string): Array<string> =>
  pointer.split("/").slice(1).map((part) => decoded(part).replaceAll("~1", "/").replaceAll("~0", "~"))

const kindOf = ({ type, properties, required, items, prefixItems, ...schema }: JsonSchema): Kind => {
  if ("const" in schema) return { kind: "choice", options: [schema.const] }
  if (Array.isArray(schema.enum)) return { kind: "choice", options: schema.enum }
  if (type === "null") return { kind: "choice", options: [null] }
  if (type === "boolean") return { kind: "choice", options: [true, false] }
  if (type === "string") return { kind: "string" }
  if (type === "number" || type === "integer") return { kind: "number" }
  if (type === "array" && isRecord(items) && !prefixItems) return { kind: "array", item: items }
  if (type !== "object" || !isRecord(properties) || Object.keys(properties).length === 0) return { kind: "json" }
  const isRequired = (name: string): boolean => Array.isArray(required) && required.includes(name)
  return {
    kind: "object",
    properties: Object.entries(properties).map(([name, schema]) => ({ name, schema, isRequired: isRequired(name) }))
  }
}

/** A union has a control if it is all literals, or one thing and `null`. */
const unionOf = (members: ReadonlyArray<Shape>): Shape => {
  if (members.every((member) => member.kind === "choice")) {
    return { kind: "choice", options: [...new Set(members.flatMap(({ options }) => options))] }
  }
  const [only, ...rest] = members.filter((one) => one.kind !== "choice" || one.options.some((value) => value !== null))
  return only && rest.length === 0 ? { ...only, ...members.length > 1 && { isNullable: true } } : { kind: "json" }
}

export const shapeOf = (schema: unknown, root: JsonSchema, depth = 0): Shape => {
  if (!isRecord(schema) || depth > MAX_DEPTH) return { kind: "json" }
  const { $ref, allOf, anyOf, description, oneOf, type } = schema
  const members = typeof $ref === "string"
    ? [targetOf($ref, root)]
    : Array.isArray(type)
    ? type.map((type) => ({ ...schema, type }))
    : anyOf ?? oneOf ?? (Array.isArray(allOf) && allOf.length === 1 && type === undefined ? allOf : undefined)
  const shape = Array.isArray(members) ? unionOf(members.map((one) => shapeOf(one, root, depth + 1))) : kindOf(schema)
  return typeof description === "string" ? { ...shape, hint: description } : shape
}

/** Whether the control can show this value. */
export const canShow = (shape: Shape, value: unknown): boolean => {
  if (value === undefined || (value === null && shape.isNullable)) return true
  switch (shape.kind) {
    case "object":
      return isRecord(value)
    case "array":
      return Array.isArray(value)
    case "choice":
      return shape.options.includes(value)
    case "json":
      return false
    default:
      return typeof value === shape.kind
  }
}

/** The value of a form that nobody has filled in. It decides nothing for the user that has more than one answer. */
export const blankOf = (schema: unknown, root = schema as JsonSchema, depth = 0): unknown => {
  const shape = shapeOf(schema, root)
  if (shape.kind === "array") return []
  if (shape.kind === "choice" && shape.options.length === 1) return shape.options[0]
  if (shape.kind !== "object" || depth > MAX_DEPTH) return undefined
  return Object.fromEntries(shape.properties.flatMap(({ isRequired, name, schema }) => {
    if (!isRequired) return []
    const blank = shapeOf(schema, root).isNullable ? null : blankOf(schema, root, depth + 1)
    return blank === undefined ? [] : [[name, blank]]
  }))
}
