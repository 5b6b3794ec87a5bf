/** The spellings of cron that `cron-parser` lacks, and those that it would take for something else. */

interface Field {
  readonly unit: string
  readonly first: number
  readonly size: number
  readonly names?: ReadonlyArray<string>
}

const MONTHS = "january february march april may june july august september october november december".split(" ")
const WEEKDAYS = "sunday monday tuesday wednesday thursday friday saturday".split(" ")

const FIELDS: ReadonlyArray<Field> = [
  { unit: "seconds", first: 0, size: 60 },
  { unit: "minutes", first: 0, size: 60 },
  { unit: "hours", first: 0, size: 24 },
  { unit: "days", first: 1, size: 31 },
  { unit: "months", first: 1, size: 12, names: MONTHS },
  { unit: "weekdays", first: 0, size: 7, names: WEEKDAYS }
]

const partsOf = (cron: string): Array<string> => cron.trim().split(/\s+/)

const withNumbers = (text: string, { first, names = [] }: Field): string =>
  text.replace(/(?<![\w/])[a-z]{3,}(?!\w)/gi, (word) => {
    const index = names.findIndex((name) => name.startsWith(word.toLowerCase()))
    return index < 0 ? word : String(first + index)
  })

/** Lists the values of a range that goes past the end of its field, such as Friday to Monday. */
const unwrapped = (item: string, { first, size, names }: Field): string => {
  const [from = 0, to = 0, step = 1] = /^\d+-\d+(\/\d+)?$/.test(item) ? item.split(/[-/]/).map(Number) : []
  // Sunday is 7 as well as 0.
  const last = names === WEEKDAYS ? size : first + size - 1
  if (from <= to || from > last || to < first || step === 0) return item
  const length = Math.floor((to + size - from) / step) + 1
  return Array.from({ length }, (_, index) => first + (from - first + index * step) % size).join(",")
}

/** The same expression, as the parser takes it. */
export const plainSpelling = (cron: string): string => {
  const parts = partsOf(cron)
  if (parts.length === 1) return parts[0]!.toLowerCase().replace("@midnight", "@daily")
  return parts.map((text, index) => {
    const field = FIELDS.at(index - parts.length)
    return field ? withNumbers(text, field).split(",").map((item) => unwrapped(item, field)).join(",") : text
  }).join(" ")
}

/** Throws an error that says why, if the parser would take an expression and tick at other times than were meant. */
export const refuseMisreading = (cron: string): void => {
  const parts = partsOf(cron)
  if (parts.length === 1 && parts[0]!.startsWith("@")) return
  // The parser fills in missing fields, which would turn a slip into a run every minute.
  if (parts.length < 5 || parts.length > 6) throw new Error(`it has ${parts.length}`)
  if (parts.length === 6 && (parts[2] === "?" || parts[4] === "?")) {
    throw new Error("six fields begin with seconds, and this seems to end with a year, as AWS's do: leave that out")
  }
  for (const [index, { size, unit }] of FIELDS.slice(-parts.length).entries()) {
    const step = Math.max(...Array.from(parts[index]!.matchAll(/\/(\d+)/g), ([, digits]) => Number(digits)))
    if (step > size) {
      throw new Error(`a step of ${step} cannot be kept, since the count starts again after ${size} ${unit}`)
    }
  }
}
