import { globalValue } from "effect/GlobalValue"
import type { RetryAdvice } from "../state/outcome.ts"
import { isPerdureError } from "../util/refusal.ts"

const MISTAKES = new Set(["UsageError", "InvalidOption", "InvalidValue", "TooLarge"])

/** One loaded copy of Perdure may mark an error, and another run the task. */
const given = globalValue("perdure/advice", () => new WeakMap<object, RetryAdvice>())

export const advise = <E>(error: E, advice: RetryAdvice): E => {
  if (typeof error === "object" && error !== null) given.set(error, advice)
  return error
}

const MAX_DEPTH = 10

/** An error, its causes, and the errors that it gathers as an array or an `AggregateError` does. The nearest come first. */
export const errorsIn = (error: unknown): Array<unknown> => {
  const found = [error]
  const seen = new Set(found)
  for (let depth = 0, level = [error]; depth < MAX_DEPTH && level.length > 0; depth++) {
    level = level.flatMap((outer): ReadonlyArray<unknown> => {
      if (Array.isArray(outer)) return outer
      const { cause, errors } = Object(outer) as { cause?: unknown; errors?: unknown }
      return [...cause === undefined ? [] : [cause], ...Array.isArray(errors) ? errors : []]
    }).filter((inner) => typeof inner !== "object" || (!seen.has(inner) && seen.add(inner)))
    for (const inner of level) found.push(inner)
  }
  return found
}

/** What was said of this error, or of one that it wraps. */
export const adviceOn = (error: unknown, isDefect: boolean): RetryAdvice | undefined => {
  // Perdure dies with one of its errors when the program is wrong, and it will be as wrong the next time.
  if (isDefect && isPerdureError(error) && MISTAKES.has(error._tag)) return "final"
  for (const link of errorsIn(error)) {
    const advice = typeof link === "object" && link !== null ? given.get(link) : undefined
    if (advice !== undefined) return advice
  }
  return undefined
}
