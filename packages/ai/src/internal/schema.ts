/** Describes a task's payload to a model. */
import { asSchema, type FlexibleSchema, jsonSchema, type JSONSchema7, type Schema } from "ai"
import * as Effect from "effect/Effect"
import * as JSONSchema from "effect/JSONSchema"
import type * as EffectSchema from "effect/Schema"
import { InvalidOption, type Task, Validator } from "perdure"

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

/** The SDK is handed back the input as the model wrote it, because the task applies its schema's transforms itself. */
export const inputSchemaOf = <I>(task: Task.Any, given: JSONSchema7 | undefined): Schema<I> => {
  const { payload } = task
  return jsonSchema<I>(given ?? describe(task), {
    validate: (input) =>
      Effect.runPromise(Effect.match(payload ? Validator.parse(payload, input) : Effect.void, {
        onFailure: (error) => ({ success: false, error }),
        onSuccess: () => ({ success: true, value: input as I })
      }))
  })
}
