import type { RetryAdvice } from "../state/outcome.ts"
import { isPerdureError } from "../util/refusal.ts"

const MISTAKES = new Set(["UsageError", "InvalidOption", "InvalidValue", "TooLarge"])

const given = new WeakMap<object, RetryAdvice>()

export const advise = <E>(error: E, advice: RetryAdvice): E => {
  if (typeof error === "object" && error !== null) given.set(error, advice)
  return error
}

/** An error and the errors behind it, nearest first. */
export const causeChain = (error: unknown): Array<unknown> => {
  const chain = [error]
  for (let last = error; chain.length < 10; chain.push(last)) {
    last = (last as { cause?: unknown } | null | undefined)?.cause
    if (last === undefined) break
  }
  return chain
}

/** What was said of this error, or of one that it wraps. */
export const adviceOn = (error: unknown, isDefect: boolean): RetryAdvice | undefined => {
  // Perdure dies with one of its errors when the program is wrong, and it will be as wrong the next time.
  if (isDefect && isPerdureError(error) && MISTAKES.has(error._tag)) return "final"
  for (const link of causeChain(error)) {
    const advice = typeof link === "object" && link !== null ? given.get(link) : undefined
    if (advice !== undefined) return advice
  }
  return undefined
}
