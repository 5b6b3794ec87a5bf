import * as Effect from "effect/Effect"
import * as Errors from "../../Errors.ts"
import { StorageError } from "../../StorageError.ts"

const classes = { ...Errors, StorageError }

/** Any of Perdure's own errors. */
export type PerdureError = InstanceType<(typeof classes)[keyof typeof classes]>

const classOf = (tag: unknown): (new(fields: never) => PerdureError) | undefined =>
  typeof tag === "string" && Object.hasOwn(classes, tag) ? classes[tag as keyof typeof classes] : undefined

export const isPerdureError = (value: unknown): value is PerdureError => {
  const type = value instanceof Error ? classOf((value as { _tag?: unknown })._tag) : undefined
  return type !== undefined && value instanceof type
}

/** Gives a stored error of Perdure's its class again. */
export const revive = (stored: { readonly _tag: string; readonly message: string }): unknown => {
  const type = classOf(stored._tag)
  return type ? new type({ ...stored, message: stored.message } as never) : stored
}

/** Shows a value in a message: quoted, so that control characters are escaped, and cut short. */
export const show = (value: unknown): string => {
  let text: string
  try {
    text = typeof value === "string" || (typeof value === "object" && !(value instanceof Date))
      ? JSON.stringify(value)
      : String(value)
  } catch {
    text = "an object"
  }
  return text.length > 140 ? `${text.slice(0, 140)}…` : text
}

export const messageOf = (error: unknown): string => error instanceof Error ? error.message : show(error)

export const invalidOption = (option: string, expected: string, given: unknown): Errors.InvalidOption =>
  new Errors.InvalidOption({ option, message: `${option} must be ${expected}, but is ${show(given)}.` })

const cures: Record<Errors.NotFound["kind"], string> = {
  run: "Check the id and the database. Retention may have deleted it.",
  batch: "Check the id and the database. Retention may have deleted it.",
  token: "Check the id and the database. Retention may have deleted it.",
  queue: "Declare it with TaskQueue.make, and give it to a task or to the executor's `queues`.",
  schedule: "Schedules.list gives those that exist.",
  step: "Runs.journal gives the steps that the run recorded."
}

export const notFound = (kind: Errors.NotFound["kind"], id: string): Errors.NotFound =>
  new Errors.NotFound({ kind, id, message: `There is no ${kind} ${show(id)}. ${cures[kind]}` })

/**
 * Checks on input are plain functions that throw Perdure's errors, so that they also serve where there is no Effect,
 * as in `Task.make`. This brings them into the error channel. Anything else that is thrown stays a defect.
 */
export const checked = <A, E extends PerdureError = Errors.InvalidOption>(check: () => A): Effect.Effect<A, E> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(check())
    } catch (error) {
      return isPerdureError(error) ? Effect.fail(error as E) : Effect.die(error)
    }
  })
