/** Counts for charts: one record for each executor and minute in which something happened. */
import { type RecordFields, recordKey } from "../state/records.ts"
import type { FinalStatus } from "../state/run.ts"
import { Transition } from "./transition.ts"

const KEPT_FOR = 7 * 86_400_000

export const minuteOf = (time: number): number => time - time % 60_000

/** Ids sort by minute, so a stretch of time is a stretch of ids. */
export const activityFloor = (minute: number): string => String(Math.max(0, minute)).padStart(15, "0")

export const addCounts = (
  a: RecordFields["activity"]["finished"],
  b: RecordFields["activity"]["finished"]
): RecordFields["activity"]["finished"] => {
  const sum = { ...a }
  for (const [status, count] of Object.entries(b) as Array<[FinalStatus, number]>) {
    sum[status] = (sum[status] ?? 0) + count
  }
  return sum
}

export const recordActivity = (
  executorId: string,
  time: number,
  finished: RecordFields["activity"]["finished"],
  queued: number
): Transition<void> => {
  const minute = minuteOf(time)
  const key = recordKey("activity", activityFloor(minute), executorId)
  return new Transition({ records: [key] }, (workspace) => {
    const old = workspace.record(key)
    workspace.putRecord({
      ...key,
      minute,
      finished: addCounts(old?.finished ?? {}, finished),
      queued: Math.max(old?.queued ?? 0, queued),
      dueAt: minute + KEPT_FOR
    })
  })
}
