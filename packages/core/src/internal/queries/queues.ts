import * as Effect from "effect/Effect"
import type { Operation } from "../../Storage.ts"
import type { GlobalLimit, QueueInfo } from "../../types/TaskQueue.ts"
import { concurrencyOf } from "../claim/limits.ts"
import type { Engine } from "../engine/engine.ts"
import type { RecordFields } from "../state/records.ts"
import { LIVE_STATUSES } from "../state/run.ts"
import * as check from "../util/check.ts"

export const globalLimitOf = ({ concurrencyLimit, burstFactor = 2 }: GlobalLimit): RecordFields["limit"] => ({
  base: check.integer("concurrencyLimit", concurrencyLimit, 1),
  burstFactor: check.atLeastOne("burstFactor", burstFactor)
})

export const listQueues = (engine: Engine): Operation<Array<QueueInfo>> =>
  Effect.gen(function*() {
    const rows = yield* engine.reader.counts(LIVE_STATUSES)
    const counts = new Map(rows.map(({ queue, status, count }) => [`${queue}\t${status}`, count]))
    return (yield* engine.records("queue")).map((queue) => {
      const count = (status: (typeof LIVE_STATUSES)[number]): number => counts.get(`${queue.name}\t${status}`) ?? 0
      return {
        name: queue.name,
        isPaused: queue.paused === true,
        concurrencyLimit: concurrencyOf(queue),
        declaredLimit: queue.concurrencyLimit,
        isOverridden: queue.override !== undefined,
        rateLimit: queue.rateLimit,
        holdSlot: queue.holdSlot === true,
        delayed: count("DELAYED"),
        queued: count("QUEUED"),
        executing: count("EXECUTING"),
        waiting: count("WAITING")
      }
    })
  })
