import { DAY, HOUR, MINUTE, SECOND } from "./format.ts"

/** The distances, in milliseconds and in rising order, at which a time axis may put its labels. */
export const roundSteps: ReadonlyArray<number> = [
  ...[1, 10, 100, SECOND].flatMap((unit) => [unit, 2 * unit, 5 * unit]),
  ...[10, 15, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 4].map((count) => count * DAY)
]
