import { invalidOption } from "./refusal.ts"

const MAX_TAGS = 10
/** The latest time that an id can hold, which is in the year 5188. */
export const END_OF_TIME = 36 ** 9 - 1

const controlOrLoneSurrogate = /[\p{Cc}\p{Cs}]/u

/** A name that a developer chose: of a task, a queue, a version. */
export const name = (option: string, value: unknown, max = 128): string => {
  if (typeof value === "string" && value !== "" && value.length <= max && !controlOrLoneSurrogate.test(value)) {
    return value
  }
  throw invalidOption(option, `1 to ${max} characters with no control characters`, value)
}

/** A key that may come from outside, and so may hold any character. */
export const key = (option: string, value: unknown, max = 256): string => {
  if (typeof value === "string" && value !== "" && value.length <= max) return value
  throw invalidOption(option, `a string of 1 to ${max} characters`, value)
}

export const integer = (option: string, value: unknown, min: number, max = 1_000_000_000): number => {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value
  throw invalidOption(option, `a whole number from ${min} to ${max}`, value)
}

export const atLeastOne = (option: string, value: unknown): number => {
  if (typeof value === "number" && Number.isFinite(value) && value >= 1) return value
  throw invalidOption(option, "a number of at least 1", value)
}

export const object = <A extends object>(option: string, value: A): A => {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value
  throw invalidOption(option, "an object", value)
}

/** `true`, or `undefined` in place of `false`, which keeps it out of stored rows. */
export const flag = (option: string, value: unknown): true | undefined => {
  if (value === undefined || typeof value === "boolean") return value || undefined
  throw invalidOption(option, "true or false", value)
}

export const oneOf = <const A extends string>(option: string, value: unknown, choices: ReadonlyArray<A>): A => {
  if (choices.includes(value as A)) return value as A
  throw invalidOption(option, `one of ${choices.join(", ")}`, value)
}

export const time = (option: string, value: unknown): number => {
  if (value instanceof Date && value.getTime() <= END_OF_TIME) return value.getTime()
  throw invalidOption(option, "a valid Date before the year 5000", value)
}

/** Tags without repeats. */
export const tags = (value: unknown): Array<string> => {
  if (!Array.isArray(value)) throw invalidOption("tags", "an array of strings", value)
  const distinct = [...new Set<unknown>(value)]
  if (distinct.length > MAX_TAGS) throw invalidOption("tags", `at most ${MAX_TAGS} tags`, value)
  return distinct.map((tag) => key("tag", tag, 64))
}

/** Checks a value that may be left out. */
export const optional = <I, A>(value: I | undefined, check: (value: I) => A): A | undefined =>
  value === undefined ? undefined : check(value)
