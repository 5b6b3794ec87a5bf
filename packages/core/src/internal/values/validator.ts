/** Makes one kind of parser out of every kind of validator. `Validator.ts` does the same for their types. */
import type { StandardSchemaV1 } from "@standard-schema/spec"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import type { Issue } from "../../Errors.ts"
import * as Eager from "../runtime/eager.ts"
import { invalidOption } from "../util/refusal.ts"
import { fromPointers, fromStandard, fromThrown, type PointerIssue } from "./issues.ts"
import { codecOf, isEffectSchema, issue, type Parser, toIssues } from "./schema.ts"

type Parsed = Effect.Effect<unknown, ReadonlyArray<Issue>>
type Methods = Readonly<Record<string, ((input: unknown) => unknown) | undefined>>

/** The issues of a failure or a defect. */
const refusal = (error: unknown, input: unknown): Parsed =>
  ParseResult.isParseError(error) ? toIssues(error.issue) : Effect.fail(fromThrown(error, input))

/** The value of an answer that may be a promise or an Effect. An `Option` is an Effect too, but may well be a payload. */
const settled = (answer: unknown, input: unknown): Parsed => {
  if (Predicate.isPromiseLike(answer)) {
    return Effect.matchEffect(Effect.tryPromise({ try: () => answer, catch: identity }), {
      onFailure: (error) => refusal(error, input),
      onSuccess: (value) => settled(value, input)
    })
  }
  if (!Effect.isEffect(answer) || Option.isOption(answer)) return Effect.succeed(answer)
  return Effect.catchAllCause(
    answer as Effect.Effect<unknown, unknown>,
    (cause) =>
      Cause.isInterruptedOnly(cause)
        ? Effect.failCause(cause as Cause.Cause<never>)
        : refusal(Cause.squash(cause), input)
  )
}

/** Calls a function that refuses by throwing or failing. Only one that is asynchronous costs a turn of the event loop. */
const calling =
  <A>(call: (input: unknown) => A | PromiseLike<A>, read: (answer: A, input: unknown) => Parsed): Parser => (input) =>
    Effect.suspend(() => {
      try {
        return Eager.flatMap(settled(call(input), input), (value) => read(value as A, input))
      } catch (error) {
        return refusal(error, input)
      }
    })

const standard = (schema: StandardSchemaV1.Props): Parser =>
  calling(
    (input) => schema.validate(input),
    (result, input) => result.issues ? Effect.fail(fromStandard(result.issues, input)) : Effect.succeed(result.value)
  )

const parsing = (methods: Methods, name: string): Parser => calling((input) => methods[name]!(input), Effect.succeed)

/** `false` always refuses, so that a type guard never lets a bad payload through as the value `false`. */
const checking = (methods: Methods, name: string): Parser =>
  calling((input) => methods[name]!(input), (answer, input) => {
    if (answer !== false) return Effect.succeed(answer === true || answer === undefined ? input : answer)
    const explained = fromPointers(methods.Errors?.(input) as Iterable<PointerIssue> | undefined ?? [], input)
    return Effect.fail(explained.length > 0 ? explained : [issue([], `its ${name} method returned false`)])
  })

/** Throws `InvalidOption` if `validator` is of no known kind. */
export const parserOf = (validator: unknown): Parser => {
  if (isEffectSchema(validator)) return codecOf(validator).decode
  const methods = Object(validator) as Methods
  if ("~standard" in methods) return standard((validator as StandardSchemaV1)["~standard"])
  const has = (name: string): boolean => typeof methods[name] === "function"
  // The `validate` of Superstruct and of Joi returns its error, where `create` and `validateAsync` throw it.
  const parse = ["parseAsync", "parse", ...has("validate") ? ["create", "validateAsync"] : []].find(has)
  if (parse) return parsing(methods, parse)
  const check = ["validate", "assert", "check", "Check"].find(has)
  if (check) return checking(methods, check)
  if (typeof validator === "function") return calling(validator as (input: unknown) => unknown, Effect.succeed)
  const expected = Symbol.for("TypeBox.Kind") in methods
    ? "compiled, as in TypeCompiler.Compile(schema), since a TypeBox schema cannot check a value itself"
    : "a schema, a parser function, or an object with a parse, validate, assert or check method"
  throw invalidOption("payload", expected, validator)
}
