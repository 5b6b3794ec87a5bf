import * as EffectDuration from "effect/Duration"
import { invalidOption } from "./refusal.ts"

/** A duration in parts, which are added up. A month is 30 days and a year is 365. */
export interface DurationParts {
  readonly years?: number | undefined
  readonly months?: number | undefined
  readonly weeks?: number | undefined
  readonly days?: number | undefined
  readonly hours?: number | undefined
  readonly minutes?: number | undefined
  readonly seconds?: number | undefined
  readonly milliseconds?: number | undefined
}

/**
 * Effect's `DurationInput` (`"5 minutes"`, a `Duration`, a number of milliseconds), a short string (`"10m"`,
 * `"2h30m"`, `"1w"`) or parts (`{ days: 1 }`). It is rounded up to whole milliseconds, and is at most 1,000 years.
 */
export type DurationInput = EffectDuration.DurationInput | DurationParts | (string & {})

const DAY = 86_400_000
const LONGEST = 365_000 * DAY

const spellings: ReadonlyArray<readonly [number, string]> = [
  [1e-6, "nano nanos"],
  [1e-3, "micro micros"],
  [1, "ms milli millis millisecond milliseconds"],
  [1000, "s sec secs second seconds"],
  [60_000, "m min mins minute minutes"],
  [3_600_000, "h hr hrs hour hours"],
  [DAY, "d day days"],
  [7 * DAY, "w week weeks"],
  [30 * DAY, "mo month months"],
  [365 * DAY, "y year years"]
]
const units = new Map(spellings.flatMap(([millis, names]) => names.split(" ").map((name) => [name, millis])))

const parseText = (text: string): number => {
  if (text.length > 100) return NaN
  const terms = /\s*(\d+(?:\.\d+)?)\s*([a-z]+)\s*/y
  let total = 0
  do {
    const term = terms.exec(text)
    if (!term) return NaN
    total += Number(term[1]) * (units.get(term[2]!) ?? NaN)
  } while (terms.lastIndex < text.length)
  return total
}

const amount = (value: unknown): number => typeof value === "number" && value >= 0 ? value : NaN

const parse = (input: unknown): number => {
  if (typeof input === "string") return parseText(input)
  if (typeof input === "bigint") return amount(Number(input) / 1e6)
  if (typeof input !== "object" || input === null) return amount(input)
  if (EffectDuration.isDuration(input)) return EffectDuration.toMillis(input)
  if (Array.isArray(input)) return input.length === 2 ? amount(input[0]) * 1000 + amount(input[1]) / 1e6 : NaN
  const parts = Object.entries(input).filter(([, value]) => value !== undefined)
  if (parts.length === 0) return NaN
  return parts.reduce((total, [unit, value]) => total + amount(value) * (units.get(unit) ?? NaN), 0)
}

/** A duration in milliseconds. Throws `InvalidOption`, naming `option`, if it is malformed or less than `min`. */
export const toMillis = (option: string, input: DurationInput, min = 0): number => {
  // Rounding to the microsecond first keeps 1.1 seconds, which is 1100.0000000000002, from becoming 1101.
  const millis = Math.ceil(Math.round(parse(input) * 1000) / 1000)
  if (millis >= min && millis <= LONGEST) return millis
  const forms = `such as "10m", "2h30m", "3 days" or { days: 1 }`
  throw invalidOption(option, `a duration from ${min} ms to 1,000 years, ${forms}`, input)
}

/** As `toMillis` for a limit, which is at least 1 ms, and which `Infinity` or `Duration.infinity` switches off. */
export const limitToMillis = (option: string, input: DurationInput): number =>
  parse(input) === Infinity ? Infinity : toMillis(option, input, 1)
