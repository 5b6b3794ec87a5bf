/** Numbers, durations and times as people read them. */

const whole = new Intl.NumberFormat("en")
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 })

export const formatWhole: (count: number) => string = whole.format

export const formatCount = (count: number): string => (count < 100_000 ? whole : compact).format(count)

export const plural = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR

const units = [["d", DAY], ["h", HOUR], ["m", MINUTE], ["s", SECOND]] as const

/** At most two units, such as `840ms`, `4.25s` or `3h 20m`. */
export const formatDuration = (millis: number): string => {
  if (millis < SECOND) return `${Math.max(0, Math.round(millis))}ms`
  if (millis < MINUTE - 50) return `${Number((millis / SECOND).toPrecision(3))}s`
  // It rounds before it picks the units, so that a moment under a day is `1d` and not `23h 60m`.
  const precision = millis < HOUR ? SECOND : millis < DAY ? MINUTE : HOUR
  const rounded = Math.round(millis / precision) * precision
  const index = units.findIndex(([, size]) => rounded >= size)
  const [[major, size], [minor, part]] = [units[index]!, units[index + 1]!]
  const rest = rounded % size / part
  return `${Math.floor(rounded / size)}${major}${rest === 0 ? "" : ` ${rest}${minor}`}`
}

/** One unit, such as `5m ago` or `in 3d`. */
export const formatRelative = (time: number, now: number): string => {
  const distance = Math.abs(time - now)
  const unit = units.find(([, size]) => distance >= size)
  if (!unit) return "now"
  const amount = `${Math.round(distance / unit[1])}${unit[0]}`
  return time < now ? `${amount} ago` : `in ${amount}`
}

const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } as const
const day = { month: "short", day: "numeric" } as const

const formatter = (options: Intl.DateTimeFormatOptions): (time: number) => string =>
  new Intl.DateTimeFormat(undefined, options).format

export const formatMoment = formatter({ ...day, ...clock, year: "numeric", second: "2-digit", timeZoneName: "short" })
export const formatDayAndSecond = formatter({ ...day, ...clock, second: "2-digit" })
export const formatDayAndMinute = formatter({ ...day, ...clock })
export const formatMinute = formatter(clock)
export const formatMillisecond = formatter({ ...clock, second: "2-digit", fractionalSecondDigits: 3 })

/** `TIMED_OUT` becomes `Timed out`. */
export const formatStatus = (status: string): string => status[0] + status.slice(1).toLowerCase().replaceAll("_", " ")

export const formatJson = (value: unknown): string => JSON.stringify(value, null, 2) ?? ""
