/** Describes a task's payload as JSON Schema, for a form to be made from. */
import * as JSONSchema from "effect/JSONSchema"
import type * as SchemaAST from "effect/SchemaAST"
import type { Task } from "perdure"
import type { JsonObject } from "../Value.ts"

/** An Effect schema, a Standard JSON Schema, or a compiled TypeBox schema. */
interface Describable {
  readonly ast?: SchemaAST.AST
  readonly "~standard"?: { readonly jsonSchema?: { readonly input: (options: { target: string }) => object } }
  readonly Schema?: () => object
}

/** Effect ignores properties that a struct does not name, so its description allows them. */
const fromEffect = (ast: SchemaAST.AST): object => {
  const $defs = {}
  return { ...JSONSchema.fromAST(ast, { definitions: $defs, additionalPropertiesStrategy: "allow" }), $defs }
}

/** It is `undefined` where the validator cannot describe itself, or takes what JSON cannot hold. */
export const payloadSchemaOf = (task: Task.Any | undefined): JsonObject | undefined => {
  const payload = task?.payload as Describable | undefined
  try {
    const schema = payload?.ast
      ? fromEffect(payload.ast)
      : payload?.["~standard"]?.jsonSchema?.input({ target: "draft-07" }) ?? payload?.Schema?.()
    return schema && JSON.parse(JSON.stringify(schema))
  } catch {
    return undefined
  }
}
