import { describe, expect, it } from "@effect/vitest"
import { Duration, Effect, FastCheck as fc, Layer } from "effect"
import { Client, type DurationInput, MemoryStorage, Token } from "perdure"
import { DAY, HOUR, MINUTE, SECOND } from "../../../test/support/workflows.ts"

/** Every option reads durations alike. The test clock stands at zero, so a token's deadline is its timeout. */
const millisOf = (timeout: DurationInput) =>
  Token.create({ timeout }).pipe(
    Effect.flatMap(Token.retrieve),
    Effect.map(({ timeoutAt }) => timeoutAt!.getTime()),
    Effect.provide(Layer.provide(Client.layer(), MemoryStorage.layer()))
  )

const accepted: Array<[DurationInput, number]> = [
  [0, 0],
  [1500, 1500],
  [0.2, 1],
  ["1 micros", 1],
  ["1.1 seconds", 1100],
  ["10m", 10 * MINUTE],
  ["10ms", 10],
  ["2h30m", 150 * MINUTE],
  ["1d 12h", 36 * HOUR],
  ["1w", 7 * DAY],
  ["1mo", 30 * DAY],
  ["2 years", 730 * DAY],
  [{ days: 1, hours: 0.5, minutes: undefined }, DAY + 30 * MINUTE],
  [Duration.minutes(2), 2 * MINUTE],
  [5_000_000n, 5],
  [[2, 500_000_000], 2500]
]

const refused = [
  ...["", " ", "10", "m", "1 fortnight", "1h30", "-1h", "1h-5m", "1M", "1,5h", "1 constructor", "1001y"],
  ...[-1, NaN, Infinity, Duration.infinity, null, true],
  ...[{}, { days: -1 }, { days: "1" }, { dayz: 1 }, { hours: 2, minutes: -1 }]
]

describe("a duration", () => {
  it.effect("can be written in each of its forms", () =>
    Effect.forEach(
      accepted,
      ([input, millis]) => Effect.map(millisOf(input), (actual) => expect([input, actual]).toEqual([input, millis]))
    ))

  it.effect("that is malformed or out of range is refused, with an example", () =>
    Effect.forEach(
      refused,
      (input) =>
        Effect.map(Effect.merge(millisOf(input as DurationInput)), (result) =>
          expect({ input, result }).toMatchObject({
            result: { _tag: "InvalidOption", option: "timeout", message: expect.stringContaining(`"2h30m"`) }
          }))
    ))

  const seeded = { fastCheck: { seed: 7, numRuns: 100 } }

  it.effect.prop(
    "is the same as text and as parts",
    [fc.nat(400), fc.nat(99), fc.nat(99), fc.nat(99)],
    ([days, hours, minutes, seconds]) =>
      Effect.gen(function*() {
        const sum = days * DAY + hours * HOUR + minutes * MINUTE + seconds * SECOND
        expect(yield* millisOf({ days, hours, minutes, seconds })).toBe(sum)
        expect(yield* millisOf(`${days}d${hours}h${minutes}m${seconds}s`)).toBe(sum)
      }),
    seeded
  )

  const units = fc.constantFrom(
    "millis",
    "second",
    "seconds",
    "minute",
    "minutes",
    "hours",
    "day",
    "days",
    "weeks"
  )
  it.effect.prop(
    "means what it means to Effect",
    [fc.nat(40_000), units],
    ([quarters, unit]) =>
      Effect.gen(function*() {
        const input = `${quarters / 4} ${unit}`
        expect(yield* millisOf(input)).toBe(Math.ceil(Duration.toMillis(input as Duration.DurationInput)))
      }),
    seeded
  )
})
