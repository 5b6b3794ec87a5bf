import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import type * as Schema from "effect/Schema"
import type { Issue } from "../../Errors.ts"
import type { EffectSchema } from "../../types/Validator.ts"
import { invalidOption, messageOf } from "../util/refusal.ts"

/** Checks a value, and gives it in its other form. */
export type Parser = (input: unknown) => Effect.Effect<unknown, ReadonlyArray<Issue>>

/** The two directions of a schema. */
export interface Codec {
  readonly encode: Parser
  readonly decode: Parser
}

const MAX_ISSUES = 10
const MAX_MESSAGE = 300

/** `Schema.isSchema` is false for the schemas of `@effect/schema`, which work all the same. */
export const isEffectSchema = (value: unknown): value is EffectSchema =>
  typeof (value as { ast?: { _tag?: unknown } } | undefined)?.ast?._tag === "string"

/** Keeps issues small: their messages quote the value, which may be megabytes long. */
export const issue = (path: ReadonlyArray<PropertyKey>, message: string): Issue => ({
  path: path.map((key) => typeof key === "number" ? key : String(key)),
  message: message.length > MAX_MESSAGE ? `${message.slice(0, MAX_MESSAGE)}…` : message
})

export const describeIssues = (issues: ReadonlyArray<Issue>): string =>
  issues.slice(0, MAX_ISSUES).map(({ path, message }) => path.length > 0 ? `${path.join(".")}: ${message}` : message)
    .join("; ")

export const toIssues = (failure: ParseResult.ParseIssue): Effect.Effect<never, ReadonlyArray<Issue>> =>
  Effect.flatMap(
    ParseResult.ArrayFormatter.formatIssue(failure),
    (issues) => Effect.fail(issues.slice(0, MAX_ISSUES).map(({ path, message }) => issue(path, message)))
  )

const toParser = (parse: (input: unknown) => Effect.Effect<unknown, ParseResult.ParseIssue>): Parser => (input) => {
  try {
    const result = parse(input)
    return Either.isEither(result) && Either.isRight(result)
      ? Effect.succeed(result.right)
      : Effect.catchAll(result, toIssues)
  } catch (error) {
    // A transform or a filter has thrown, which is its way of refusing the value.
    return Effect.fail([issue([], messageOf(error))])
  }
}

const codecs = new WeakMap<object, Codec>()

export const codecOf = (schema: EffectSchema): Codec => {
  let codec = codecs.get(schema)
  if (!codec) {
    const typed = schema as Schema.Schema<unknown>
    codec = { encode: toParser(ParseResult.encodeUnknown(typed)), decode: toParser(ParseResult.decodeUnknown(typed)) }
    codecs.set(schema, codec)
  }
  return codec
}

export const optionalCodec = (option: string, schema: unknown): Codec | undefined => {
  if (schema === undefined) return undefined
  if (isEffectSchema(schema)) return codecOf(schema)
  throw invalidOption(option, "an Effect Schema, since the value must be encoded as well as decoded", schema)
}
