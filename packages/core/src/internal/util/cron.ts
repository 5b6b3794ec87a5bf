/**
 * `cron-parser` is asked only about the calendar, in UTC, and its answers are laid on a zone's clock here. Given a zone
 * itself it can search in vain, with the event loop blocked, where clocks change by half an hour.
 */
import { type CronExpression, CronExpressionParser } from "cron-parser"
import * as DateTime from "effect/DateTime"
import { plainSpelling, refuseMisreading } from "./cronSpelling.ts"
import { invalidOption, messageOf } from "./refusal.ts"

/** A cron expression in a time zone. */
export interface Cron {
  readonly cron: string
  readonly timeZone: string
}

const DAY = 86_400_000

/** How far a zone's clock is ahead of UTC at a time. */
type Offsets = (time: number) => number

const offsetsOf = (timeZone: string): Offsets => {
  if (timeZone === "UTC") return () => 0
  const zone = DateTime.zoneUnsafeMakeNamed(timeZone)
  return (time) => DateTime.zonedOffset(DateTime.setZone(DateTime.unsafeMake(time), zone))
}

/** The time at which a clock changes, given one before that and one after. */
const changeBetween = (offsetAt: Offsets, from: number, to: number): number => {
  const before = offsetAt(from)
  let [early, late] = [Math.floor(from / 1000), Math.ceil(to / 1000)]
  while (late - early > 1) {
    const middle = Math.floor((early + late) / 2)
    if (offsetAt(middle * 1000) === before) early = middle
    else late = middle
  }
  return late * 1000
}

/** The first tick after `time`, by the clocks of the day before and the day after. One beyond that is only near the truth. */
const tickNear = (calendar: CronExpression, offsetAt: Offsets, time: number): number => {
  const tickBy = (offset: number, after: number): number => {
    calendar.reset(new Date(after + offset))
    return calendar.next().getTime() - offset
  }
  const [before, after] = [offsetAt(time - DAY), offsetAt(time + DAY)]
  const byOldClock = tickBy(before, time)
  if (before === after) return byOldClock
  const change = changeBetween(offsetAt, time - DAY, time + DAY)
  // A schedule with set hours keeps to the old clock through the times that are skipped or repeated.
  const shift = calendar.fields.hour.values.length === 24 ? 0 : after - before
  const byNewClock = tickBy(after, Math.max(time, change + Math.max(0, -shift) - 1))
  return byOldClock < change + Math.max(0, shift) ? Math.min(byOldClock, byNewClock) : byNewClock
}

/** The first tick after `time`. */
export const nextTick = ({ cron, timeZone }: Cron, time: number): number => {
  const calendar = CronExpressionParser.parse(plainSpelling(cron), { tz: "UTC", hashSeed: cron })
  const offsetAt = offsetsOf(timeZone)
  for (let from = time;;) {
    const tick = tickNear(calendar, offsetAt, from)
    if (tick <= from + DAY) return tick
    from = Math.max(from + DAY, tick - DAY)
  }
}

/** The last tick up to `to`, given the tick `from`. It bisects, so as not to visit every tick of a long downtime. */
export const lastTick = (cron: Cron, from: number, to: number): number => {
  const next = nextTick(cron, from)
  if (next > to) return from
  const middle = Math.floor((next + to) / 2)
  const later = nextTick(cron, middle)
  return later <= to ? lastTick(cron, later, to) : lastTick(cron, next, middle)
}

/** Abbreviations that `Intl` takes, and for another place than most who write them mean. */
const MISTAKEN_ZONES = /^(ART|AST|BST|NST|SST)$/i

const checkZone = (timeZone: string): void => {
  const expected = `an IANA time zone such as "Europe/Berlin"`
  let meaning: string
  try {
    meaning = new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone
  } catch {
    throw invalidOption("timeZone", expected, timeZone)
  }
  if (MISTAKEN_ZONES.test(timeZone)) {
    throw invalidOption("timeZone", `${expected} (this abbreviation would mean ${meaning})`, timeZone)
  }
}

/** Throws `InvalidOption` unless the zone is known and the expression has ticks in it. */
export const checkCron = (cron: string, timeZone: string): Cron => {
  checkZone(timeZone)
  const expected = `a cron expression of five or six fields, such as "30 2 * * *"`
  if (typeof cron !== "string" || cron.length > 256) throw invalidOption("cron", expected, cron)
  try {
    refuseMisreading(cron)
    nextTick({ cron, timeZone }, 0)
  } catch (error) {
    throw invalidOption("cron", `${expected} (${messageOf(error)})`, cron)
  }
  return { cron, timeZone }
}
