import { expect, it } from "vitest"
import { DAY, formatDuration, HOUR, MINUTE } from "../src/util/format.ts"

it.each([
  [-5, "0ms"],
  [840, "840ms"],
  [4250, "4.25s"],
  [MINUTE - 1, "1m"],
  [90_000, "1m 30s"],
  [3 * HOUR + 20 * MINUTE + 1, "3h 20m"],
  [DAY - 1, "1d"],
  [400 * DAY + HOUR, "400d 1h"]
])("writes %i milliseconds as %s", (millis, text) => expect(formatDuration(millis)).toBe(text))
