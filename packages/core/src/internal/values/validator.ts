import type { StandardSchemaV1 } from "@standard-schema/spec"
import * as Effect from "effect/Effect"
import type { Issue } from "../../Errors.ts"
import type { Validator } from "../../Validator.ts"
import { invalidOption, messageOf } from "../util/refusal.ts"
import { codecOf, isEffectSchema, issue, type Parser } from "./schema.ts"

/** Calls a function that may return a promise, and that refuses by throwing. */
const call = <A>(parse: () => A | PromiseLike<A>): Effect.Effect<A, ReadonlyArray<Issue>> =>
  Effect.tryPromise({ try: async () => await parse(), catch: (error) => [issue([], messageOf(error))] })

const fromStandard = (schema: StandardSchemaV1): Parser => (input) =>
  Effect.flatMap(call(() => schema["~standard"].validate(input)), (result) =>
    result.issues
      ? Effect.fail(
        result.issues.map(({ path = [], message }) =>
          issue(path.map((part) => typeof part === "object" ? part.key : part), message)
        )
      )
      : Effect.succeed(result.value))

/** Throws `InvalidOption` if `validator` is of no known kind. */
export const parserOf = (validator: Validator): Parser => {
  if (isEffectSchema(validator)) return codecOf(validator).decode
  if ("~standard" in Object(validator)) return fromStandard(validator as StandardSchemaV1)
  if (typeof validator === "function") return (input) => call(() => validator(input as never))
  throw invalidOption("payload", "a schema, a validator or a parser function", validator)
}
