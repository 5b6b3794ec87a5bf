/** Checks a value against a JSON Schema, and says what is wrong with each field. */
import { type OutputUnit, Validator } from "@cfworker/json-schema"
import { type JsonSchema, namesIn } from "./shape.ts"

export interface Problem {
  readonly path: ReadonlyArray<string>
  readonly message: string
}

export const MISSING = "This is required."

/** Effect gives every `Unknown` the same `$id`, and a validator refuses a schema that has one twice. */
const withoutSharedIds = (key: string, value: unknown): unknown =>
  key === "$id" && typeof value === "string" && value.startsWith("/schemas/") ? undefined : value

/** These only announce the errors that follow them. */
const headings = new Set([
  "$ref",
  "allOf",
  "properties",
  "patternProperties",
  "additionalProperties",
  "items",
  "prefixItems",
  "additionalItems"
])

const isUnion = ({ keyword }: OutputUnit): boolean => keyword === "anyOf" || keyword === "oneOf"

const isInside = (error: OutputUnit, union: OutputUnit): boolean =>
  error.keywordLocation.startsWith(`${union.keywordLocation}/`) &&
  `${error.instanceLocation}/`.startsWith(`${union.instanceLocation}/`)

/** A union of one thing and `null` has that thing's errors. Any other has one of its own, and not every member's. */
const telling = (errors: ReadonlyArray<OutputUnit>): Array<OutputUnit> => {
  const noise = new Set(errors.filter(({ keyword }) => headings.has(keyword)))
  for (const union of errors.filter(isUnion)) {
    const inside = errors.filter((error) => isInside(error, union))
    const memberOf = (error: OutputUnit) => error.keywordLocation.slice(union.keywordLocation.length).split("/")[1]
    const forNull = inside.filter(({ error, instanceLocation }) =>
      instanceLocation === union.instanceLocation && error.endsWith(`Expected "null".`)
    )
    const others = new Set(inside.filter((error) => !forNull.includes(error)).map(memberOf))
    for (const error of others.size === 1 ? [union, ...forNull] : inside) noise.add(error)
  }
  return errors.filter((error) => !noise.has(error))
}

const problemOf = (unit: OutputUnit): Problem => {
  const { error, instanceLocation, keyword } = unit
  const path = namesIn(instanceLocation)
  if (keyword === "required") return { path: [...path, /"(.*)"/s.exec(error)![1]!], message: MISSING }
  if (keyword === "false") return { path, message: "This is not allowed." }
  if (isUnion(unit)) return { path, message: "This does not fit one of the forms that it may take." }
  const message = error.replace(/^Instance type "(\w+)" is invalid\. (.*)\.$/, "$2, not $1.")
    .replace(/^Instance/, "This").replace(/ {2}/, " ")
  return { path, message }
}

export const problemsOf = (schema: JsonSchema, value: unknown): Array<Problem> => {
  try {
    const validator = new Validator(JSON.parse(JSON.stringify(schema, withoutSharedIds)), "2019-09", false)
    // What is checked is what would be sent.
    const { errors, valid } = validator.validate(JSON.parse(JSON.stringify(value ?? null)))
    if (valid) return []
    return value === undefined ? [{ path: [], message: MISSING }] : telling(errors).map(problemOf)
  } catch (error) {
    return [{ path: [], message: `This could not be checked. ${(error as Error).message}` }]
  }
}

/** A problem as one line, with its path from `depth` on. */
export const lineOf = ({ message, path }: Problem, depth = 0): string =>
  path.length > depth ? `${path.slice(depth).join(".")}: ${message}` : message

/** What a `Form` should ask about before it sends this value. */
export const warningsOf = (schema: JsonSchema, value: unknown): Array<string> =>
  problemsOf(schema, value).map((problem) => lineOf(problem))
