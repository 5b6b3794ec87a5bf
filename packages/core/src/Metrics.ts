/**
 * What Perdure measures. The `Metric`s are of this process, and any Effect metrics exporter picks them up.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import type * as Metric from "effect/Metric"
import type { Client } from "./Client.ts"
import type { InvalidOption } from "./Errors.ts"
import { withEngine } from "./internal/engine/engine.ts"
import * as metrics from "./internal/engine/metrics.ts"
import { activityFloor, addCounts, minuteOf } from "./internal/transitions/activity.ts"
import { type DurationInput, toMillis } from "./internal/util/duration.ts"
import { checked } from "./internal/util/refusal.ts"
import type { StorageError } from "./StorageError.ts"
import type { FinalStatus } from "./types/Run.ts"

/** Runs that this process brought to a final status. Labels: `task`, `status`. */
export const runsFinished: Metric.Metric.Counter<number> = metrics.runsFinished

/** QUEUED runs in the whole storage, as an executor counted them within the last ten seconds. Label: `queue`. */
export const queueDepth: Metric.Metric.Gauge<number> = metrics.queueDepth

/** Milliseconds from when an attempt was due to when it started. Label: `queue`. */
export const queueWait: Metric.Metric.Histogram<number> = metrics.queueWait

/** Milliseconds that the storage took. Label: `operation`, which is the name of a read, or `transaction`. */
export const storageLatency: Metric.Metric.Histogram<number> = metrics.storageLatency

/** What all the executors of a storage reported in one minute. */
export interface Activity {
  readonly minute: Date
  readonly finished: Readonly<Partial<Record<FinalStatus, number>>>
  /** The most QUEUED runs that any of them counted. */
  readonly queued: number
}

/**
 * The minutes of the last `period` in which something happened, oldest first. Executors report every ten seconds
 * and at shutdown, so one that is killed loses its last counts. Seven days are kept.
 */
export const activity = (
  period: DurationInput
): Effect.Effect<ReadonlyArray<Activity>, InvalidOption | StorageError, Client> =>
  withEngine((engine) =>
    Effect.gen(function*() {
      const since = minuteOf(engine.now() - (yield* checked(() => toMillis("period", period))))
      const minutes = new Map<number, Activity>()
      for (const { minute, finished, queued } of yield* engine.records("activity", activityFloor(since))) {
        const others = minutes.get(minute)
        minutes.set(minute, {
          minute: new Date(minute),
          finished: addCounts(others?.finished ?? {}, finished),
          queued: Math.max(others?.queued ?? 0, queued)
        })
      }
      return [...minutes.values()]
    })
  )
