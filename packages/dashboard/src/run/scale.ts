/**
 * The time axis of a waterfall. Beside a wait of days, steps of milliseconds would have no width, so a stretch in which
 * nothing begins or ends, and which dwarfs all the rest, is shortened to a band.
 */
import { DAY, formatDuration, SECOND } from "../util/format.ts"
import { roundSteps } from "../util/roundSteps.ts"

export interface Scale {
  /** Where a time falls, from 0 to 1. */
  readonly at: (time: number) => number
  readonly ticks: ReadonlyArray<{ readonly at: number; readonly label: string }>
  readonly bands: ReadonlyArray<{ readonly at: number; readonly width: number; readonly label: string }>
}

export interface Stretch {
  readonly from: number
  readonly to: number
}

const MAX_BANDS = 5
const BAND_WIDTH = 0.11
const SHORTEST_BAND = 3 * SECOND

const lengthOf = ({ from, to }: Stretch): number => to - from

/** The longest gaps between sorted times, such that each is over twice as long as all the shorter ones together. */
export const longGaps = (times: Float64Array): Array<Stretch> => {
  const gaps = Array.from(times.subarray(1), (to, index) => ({ from: times[index]!, to }))
    .filter((gap) => lengthOf(gap) >= SHORTEST_BAND)
    .sort((a, b) => lengthOf(b) - lengthOf(a))
    .slice(0, MAX_BANDS)
  let rest = times.at(-1)! - times[0]!
  let count = 0
  gaps.forEach((gap, index) => {
    rest -= lengthOf(gap)
    if (rest > 0 && lengthOf(gap) > 2 * rest) count = index + 1
  })
  return gaps.slice(0, count).sort((a, b) => a.from - b.from)
}

/** A scale over `whole` that shortens `gaps`, with room for about `tickCount` labels. */
export const scaleOf = (whole: Stretch, gaps: ReadonlyArray<Stretch>, tickCount: number): Scale => {
  const kept = Math.max(1, gaps.reduce((rest, gap) => rest - lengthOf(gap), lengthOf(whole)))
  const perMillisecond = (1 - gaps.length * BAND_WIDTH) / kept
  const at = (time: number): number =>
    gaps.reduce((position, gap) => {
      const within = Math.max(0, Math.min(lengthOf(gap), time - gap.from))
      return position - within * perMillisecond + within / lengthOf(gap) * BAND_WIDTH
    }, (time - whole.from) * perMillisecond)

  const least = 1 / perMillisecond / Math.max(1, tickCount)
  const step = roundSteps.find((step) => step >= least) ?? Math.ceil(least / DAY) * DAY
  // After a band, labels count from its end: an offset from the start would read the same for all of them.
  const ticks = [whole.from, ...gaps.map(({ to }) => to)].flatMap((from, index) => {
    const room = (gaps[index]?.from ?? whole.to) - from - least * 0.6
    return Array.from({ length: Math.max(0, Math.floor(room / step) + 1) }, (_, count) => ({
      at: at(from + count * step),
      label: `${index > 0 ? "+" : ""}${count === 0 ? 0 : formatDuration(count * step)}`
    })).slice(index > 0 ? 1 : 0)
  })
  const bands = gaps.map((gap) => ({ at: at(gap.from), width: BAND_WIDTH, label: formatDuration(lengthOf(gap)) }))
  return { at, ticks, bands }
}
