/** Turns the minutes in which something happened into the evenly spaced bars of a chart. */
import type { Overview } from "../api/types.ts"
import { MINUTE } from "../util/format.ts"
import { FAILURES } from "../util/statuses.ts"

/** For each period, how many bars it has and how many minutes each covers. */
export const periods = { "1h": [60, 1], "6h": [72, 5], "24h": [72, 20], "7d": [84, 120] } as const

export type Period = keyof typeof periods

export type Bars = Record<"times" | "completed" | "failed" | "canceled" | "queued", Array<number>>

export const barsOf = ({ now, activity, counts }: Overview, period: Period): Bars => {
  const [length, minutes] = periods[period]
  const size = minutes * MINUTE
  const start = (Math.floor(Date.parse(now) / size) - length + 1) * size
  const zeros = (): Array<number> => Array(length).fill(0)
  const times = zeros().map((_, index) => start + index * size)
  const bars = { times, completed: zeros(), failed: zeros(), canceled: zeros(), queued: zeros() }
  for (const { minute, finished, queued } of activity) {
    // An executor's clock can be a little ahead of the server's.
    const index = Math.min(length - 1, Math.floor((Date.parse(minute) - start) / size))
    if (index < 0) continue
    bars.completed[index]! += finished.COMPLETED ?? 0
    bars.canceled[index]! += finished.CANCELED ?? 0
    for (const status of FAILURES) bars.failed[index]! += finished[status] ?? 0
    bars.queued[index] = Math.max(bars.queued[index]!, queued)
  }
  bars.queued[length - 1] = Math.max(bars.queued[length - 1]!, counts.queued)
  return bars
}
