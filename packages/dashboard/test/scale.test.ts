import { FastCheck } from "effect"
import { describe, expect, it } from "vitest"
import { longGaps, scaleOf } from "../src/run/scale.ts"
import { DAY, HOUR } from "../src/util/format.ts"

const scaleOver = (times: ReadonlyArray<number>) =>
  scaleOf({ from: times[0]!, to: times.at(-1)! }, longGaps(Float64Array.from(times)), 8)

describe("the time axis of a waterfall", () => {
  it("shortens waits of days and hours, so that the steps between them have a width", () => {
    const scale = scaleOver([0, 100, 100 + 3 * DAY, 200 + 3 * DAY, 200 + 3 * DAY + HOUR, 300 + 3 * DAY + HOUR])
    expect(scale.bands.map(({ label }) => label)).toEqual(["3d", "1h"])
    expect(scale.at(100)).toBeGreaterThan(0.25)
  })

  it("leaves stretches of like lengths to scale", () => {
    const scale = scaleOver([0, 10_000, 25_000, 40_000])
    expect(scale.bands).toEqual([])
    expect(scale.ticks.map(({ label }) => label).slice(0, 3)).toEqual(["0", "5s", "10s"])
  })

  it("keeps any times in order and within the axis, with few labels", () => {
    const gaps = FastCheck.array(FastCheck.oneof(FastCheck.nat(500), FastCheck.nat(400 * DAY)), { maxLength: 12 })
    const property = FastCheck.property(gaps, (gaps) => {
      const times = gaps.reduce((times, gap) => [...times, times.at(-1)! + gap], [Date.UTC(2030, 0)])
      const { at, ticks } = scaleOver(times)
      const places = [0, ...times.map(at), 1]
      places.slice(1).forEach((place, index) => expect(place).toBeGreaterThan(places[index]! - 1e-4))
      expect(ticks.length).toBeLessThanOrEqual(9)
    })
    FastCheck.assert(property, { seed: 8, numRuns: 300 })
  })
})
