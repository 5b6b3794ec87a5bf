/** Makes a task out of other tasks, whose schemas it borrows. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Task from "../../types/Task.ts"
import { type Behaviour, declare, definitionOf, implement } from "../definitions/definition.ts"
import { taskOf } from "./task.ts"

export type Declaration = Task.Declaration<Task.AnyValidator, Task.AnySchema, Task.AnySchema>

export interface Composition {
  readonly parts: ReadonlyArray<Task.Any>
  /** The part that is given the payload. */
  readonly first?: Task.Any | undefined
  /** The part whose output is the whole's. */
  readonly last?: Task.Any | undefined
  readonly run: Behaviour["run"]
}

const unionOf = (schemas: ReadonlyArray<Task.AnySchema>): Task.AnySchema => {
  const members = [...new Set(schemas)].filter((schema) => schema !== undefined)
  return members.length <= 1 ? members[0] : Schema.Union(...members as Array<Schema.Schema<unknown>>)
}

/** A part that is only declared is left to whichever executor has its code. */
export const implementedAmong = (parts: ReadonlyArray<Task.Any>): Array<Task.Any> =>
  parts.filter((part) => definitionOf(part).implementation)

export const composite = (
  options: Declaration & Omit<Behaviour, "run">,
  { parts, first, last, run }: Composition
): object => {
  const includes = [...implementedAmong(parts), ...options.includes ?? []]
  const schemas = {
    payload: first ? first.payload : options.payload,
    success: options.success ?? last?.success,
    error: unionOf([options, ...parts].map(({ error }) => error))
  }
  const declared = declare({ ...options, ...schemas })
  const check = declared.parse
  // The first part applies its transforms when it runs, so the payload is checked here and passed on as it came.
  const parse = first && check ? (payload: unknown) => Effect.as(check(payload), payload) : check
  return taskOf(implement({ ...declared, parse }, { ...options, run, includes }), schemas)
}
