/** Describes a task's payload to a model. */
import { asSchema, type FlexibleSchema, jsonSchema, type JSONSchema7, type Schema } from "ai"
import * as Effect from "effect/Effect"
import * as JSONSchema from "effect/JSONSchema"
import * as Predicate from "effect/Predicate"
import type * as EffectSchema from "effect/Schema"
import { InvalidOption, type Task, Validator } from "perdure"
import { rooted, WRAPPER } from "./root.ts"

interface Known {
  readonly ast?: unknown
  readonly "~standard"?: { readonly vendor: string; readonly jsonSchema?: unknown }
  /** A compiled TypeBox schema, whose source is JSON Schema already. */
  readonly Schema?: () => unknown
}

const derive = (payload: Known): JSONSchema7 | PromiseLike<JSONSchema7> => {
  if (payload.ast) return JSONSchema.make(payload as EffectSchema.Schema<unknown>) as JSONSchema7
  if (payload["~standard"]) return asSchema(payload as FlexibleSchema).jsonSchema
  if (payload.Schema) return JSON.parse(JSON.stringify(payload.Schema())) as JSONSchema7
  throw new Error("Its validator cannot describe itself.")
}

const describe = ({ id, payload }: Task.Any): JSONSchema7 | PromiseLike<JSONSchema7> => {
  try {
    if (payload === undefined) throw new Error("It has no `payload` schema.")
    return derive(payload as Known)
  } catch (error) {
    const reason = error instanceof Error ? error.message : String(error)
    const message = `Task ${
      JSON.stringify(id)
    } has no JSON Schema for a model. Give the tool a \`jsonSchema\`. ${reason}`
    throw new InvalidOption({ option: "jsonSchema", message })
  }
}

/** The SDK is handed back the payload as the model wrote it, because the task applies its schema's transforms itself. */
export const inputSchemaOf = <I>(task: Task.Any, given: JSONSchema7 | undefined): Schema<I> => {
  const { payload } = task
  const described = given ?? describe(task)
  const root = Predicate.isPromiseLike(described) ? Promise.resolve(described).then(rooted) : rooted(described)
  const checked = (input: unknown): Effect.Effect<I, Error> =>
    Effect.as(payload ? Validator.parse(payload, input) : Effect.void, input as I)
  return jsonSchema<I>(root instanceof Promise ? root.then(({ schema }) => schema) : root.schema, {
    validate: async (input) => {
      // A payload may come bare too: the SDK keeps it so in the conversation, and checks it again after an approval.
      const isWrapped = (await root).isWrapped && Predicate.hasProperty(input, WRAPPER) &&
        Object.keys(input).length === 1
      const found = isWrapped
        ? Effect.catchAll(checked(input[WRAPPER]), (error) => Effect.mapError(checked(input), () => error))
        : checked(input)
      return Effect.runPromise(Effect.match(found, {
        onFailure: (error) => ({ success: false, error }) as const,
        onSuccess: (value) => ({ success: true, value }) as const
      }))
    }
  })
}
