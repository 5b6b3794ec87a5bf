import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, TestClock } from "effect"
import { Client, MemoryStorage, Schedules, Task } from "perdure"
import { DAY, HOUR, MINUTE, range } from "../../../test/support/flow.ts"

const Job = Task.make({ id: "job", run: () => Effect.void })
const withClient = Effect.provide(Layer.provide(Client.layer(), MemoryStorage.layer()))

/** The first tick of a schedule that is made at `time`. */
const tickAfter = (time: number, times: Schedules.ScheduleTimes) =>
  Effect.gen(function*() {
    yield* TestClock.setTime(time)
    const { nextAt } = yield* Schedules.upsert(Job, { id: "s", ...times })
    yield* Schedules.remove("s")
    return nextAt!.getTime()
  })

const QUARTER = 15 * MINUTE

/** What a clock on the wall shows at each time, as though that were UTC. */
const wallClock = (timeZone: string) => {
  const format = new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" })
  return (time: number) => Date.parse(`${format.format(time).replace(" ", "T")}Z`)
}

/** The last quarter of an hour before each clock change of two years. */
const changesOf = (wall: (time: number) => number): Array<number> => {
  const within = (start: number, step: number, count: number) =>
    range(count).map((n) => start + n * step).filter((time) => wall(time + step) - wall(time) !== step)
  return within(Date.parse("2026-01-01"), 20 * DAY, 37)
    .flatMap((start) => within(start, 12 * HOUR, 40))
    .flatMap((start) => within(start, QUARTER, 48))
}

/** Watches the wall clock. A daily time fires when it is first shown, or by the old clock if it never is. */
const oracle = (wall: (time: number) => number, change: number) => {
  const times = range(4 * 96).map((n) => change - 2 * DAY + n * QUARTER)
  const shown = times.map(wall)
  const ticks = (test: (wall: number) => boolean) => times.filter((_, n) => test(shown[n]!))
  return {
    everyHour: (minute: number) => ticks((wall) => wall % HOUR === minute * MINUTE),
    daily: (timeOfDay: number) =>
      range(4 * 96).map((n) => shown[0]! + n * QUARTER).filter((wall) => wall % DAY === timeOfDay)
        .map((wall) => times[shown.indexOf(wall)] ?? wall - shown[0]! + times[0]!)
  }
}

it.effect("ticks follow the wall clock through every clock change of two years, in every zone", () =>
  withClient(Effect.gen(function*() {
    const wrong: Array<string> = []
    const changes = new Set<string>()
    for (const timeZone of Intl.supportedValuesOf("timeZone")) {
      const wall = wallClock(timeZone)
      for (const change of changesOf(wall)) {
        // Zones that change alike, as most of Europe's do, need trying only once.
        const kind = `${change} ${wall(change)} ${wall(change + QUARTER)}`
        if (changes.has(kind)) continue
        changes.add(kind)
        const { daily, everyHour } = oracle(wall, change)
        const near = [change, change + QUARTER].flatMap((time) => [wall(time), wall(time) + QUARTER])
        const expected = new Map([["30 * * * *", everyHour(30)]])
        for (const time of [9 * HOUR, ...near.map((wall) => wall % DAY)]) {
          expected.set(`${time % HOUR / MINUTE} ${Math.floor(time / HOUR)} * * *`, daily(time))
        }
        for (const [cron, ticks] of expected) {
          const last = ticks.findLast((tick) => tick <= change)!
          for (const from of [last, change + QUARTER, change + 3 * QUARTER + 1]) {
            if ((yield* tickAfter(from, { cron, timeZone })) === ticks.find((tick) => tick > from)) continue
            wrong.push(`${cron} in ${timeZone} after ${new Date(from).toISOString()}`)
          }
        }
      }
    }
    expect(wrong).toEqual([])
    expect(changes.size).toBeGreaterThan(60)
  })))

it.effect("a tick that is months away is at the first showing of a repeated time, and is not lost to a skipped one", () =>
  withClient(Effect.gen(function*() {
    const from = Date.parse("2026-01-01")
    const ticks = yield* Effect.forEach(
      ["30 1 1 11 *", "30 2 8 3 *"],
      (cron) => tickAfter(from, { cron, timeZone: "America/New_York" })
    )
    expect(ticks).toEqual([Date.parse("2026-11-01T05:30Z"), Date.parse("2026-03-08T07:30Z")])
  })))

describe("a cron expression", () => {
  const ticksOf = (cron: string) =>
    Effect.reduce(range(14), [0], (ticks) => Effect.map(tickAfter(ticks.at(-1)!, { cron }), (at) => [...ticks, at]))

  it.effect.each([
    ["0 9 * * SAT-SUN", "0 9 * * 0,6"],
    ["0 9 * * mon-sun", "0 9 * * *"],
    ["0 9 * * 6-0", "0 9 * * 0,6"],
    ["0 9 * * FRI-MON,WED", "0 9 * * 0,1,3,5,6"],
    ["0 9 * * 7-2", "0 9 * * 0-2"],
    ["0 9 * * Monday-Wednesday,Thurs", "0 9 * * 1-4"],
    ["0 9 1 NOV-February *", "0 9 1 1,2,11,12 *"],
    ["0 22-4/2 * * *", "0 0,2,4,22 * * *"],
    ["*/60 */24 * * *", "0 0 * * *"],
    ["0 0 12 ? * SUN", "0 12 * * 0"],
    ["0 0 * * FRIL", "0 0 * * 5L"],
    ["@midnight", "0 0 * * *"],
    [" @Weekly ", "0 0 * * 0"]
  ])("may be spelled as in %j", ([spelling, plain]) =>
    withClient(Effect.gen(function*() {
      expect(yield* ticksOf(spelling!)).toEqual(yield* ticksOf(plain!))
    })))

  it.each([
    ["0 12 * * ? *", "year"],
    ["0 0 ? * * *", "year"],
    ["*/90 * * * *", "step of 90"],
    ["0 */36 * * *", "step of 36"],
    ["0 0 */45 * *", "step of 45"],
    ["0 25-3 * * *", "25-3"],
    ["0 9 * * MONTH", "cron must be"]
  ])("is refused if it would be misread: %s", (schedule, message) => {
    expect(() => Task.make({ id: "job", schedule, run: () => Effect.void }))
      .toThrow(expect.objectContaining({ option: "cron", message: expect.stringContaining(message) }))
  })

  it("is refused in a zone whose abbreviation would be taken for another's", () => {
    expect(() => Task.make({ id: "job", schedule: { cron: "@daily", timeZone: "BST" }, run: () => Effect.void }))
      .toThrow(expect.objectContaining({ option: "timeZone", message: expect.stringContaining("Asia/Dhaka") }))
  })
})
