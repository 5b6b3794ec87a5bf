import { CronExpressionParser } from "cron-parser"
import * as DateTime from "effect/DateTime"
import { invalidOption, messageOf } from "./refusal.ts"

/** A cron expression in a time zone. */
export interface Cron {
  readonly cron: string
  readonly timeZone: string
}

/** The tick that follows the one at `time`. */
export const nextTick = ({ cron, timeZone }: Cron, time: number): number =>
  CronExpressionParser.parse(cron, { tz: timeZone, currentDate: new Date(time), hashSeed: cron }).next().getTime()

const CLOCK_CHANGE = 3 * 3_600_000

/** The first tick after any time. Just after a clock change the parser can only be trusted to go from tick to tick. */
export const firstTick = (cron: Cron, time: number): number => {
  const zone = DateTime.zoneUnsafeMakeNamed(cron.timeZone)
  const offsetAt = (time: number): number => DateTime.zonedOffset(DateTime.setZone(DateTime.unsafeMake(time), zone))
  let tick = offsetAt(time) === offsetAt(time - CLOCK_CHANGE) ? time : time - CLOCK_CHANGE
  do tick = nextTick(cron, tick)
  while (tick <= time)
  return tick
}

/**
 * The last tick up to `to`, given the tick `from`. It looks back from `to` so as not to visit every tick of a long
 * downtime. It takes only a tick that follows another: from the middle of a repeated hour, the parser finds a daily
 * time twice.
 */
export const lastTick = (cron: Cron, from: number, to: number): number => {
  for (let window = 2000;; window *= 8) {
    const start = Math.max(from, to - window)
    let last = start
    let found = 0
    for (let tick = nextTick(cron, start); tick <= to; tick = nextTick(cron, tick), found++) last = tick
    if (found >= 2 || start === from) return last
  }
}

/** Throws `InvalidOption` unless the zone is known and the expression has ticks in it. */
export const checkCron = (cron: string, timeZone: string): Cron => {
  try {
    new Intl.DateTimeFormat("en", { timeZone })
  } catch {
    throw invalidOption("timeZone", `an IANA time zone such as "Europe/Berlin"`, timeZone)
  }
  const expected = `a cron expression of five or six fields, such as "30 2 * * *"`
  const fields = typeof cron === "string" && cron.length <= 256 ? cron.trim().split(/\s+/) : []
  // The parser fills in missing fields, which would turn a slip into a run every minute.
  if (fields.length < 5 && !fields[0]?.startsWith("@")) throw invalidOption("cron", expected, cron)
  try {
    nextTick({ cron, timeZone }, 0)
  } catch (error) {
    throw invalidOption("cron", `${expected} (${messageOf(error)})`, cron)
  }
  return { cron, timeZone }
}
