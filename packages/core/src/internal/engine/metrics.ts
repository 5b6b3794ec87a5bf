import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricLabel from "effect/MetricLabel"
import * as Storage from "../../Storage.ts"
import type { Commit } from "../commit/group.ts"

const milliseconds = (start: number, count: number): MetricBoundaries.MetricBoundaries =>
  MetricBoundaries.exponential({ start, factor: 4, count })

export const runsFinished = Metric.counter("perdure_runs_finished_total", {
  description: "Runs that this process brought to a final status, by task and status",
  incremental: true
})

export const queueDepth = Metric.gauge("perdure_queue_depth", { description: "QUEUED runs, by queue" })

export const queueWait = Metric.histogram(
  "perdure_queue_wait_milliseconds",
  milliseconds(1, 14),
  "Time from when an attempt was due to when it started, by queue"
)

export const storageLatency = Metric.histogram(
  "perdure_storage_latency_milliseconds",
  milliseconds(0.0625, 11),
  "Time that the storage took, by operation"
)

const labelSets = new Map<string, Array<MetricLabel.MetricLabel>>()

/** Labels cache their hashes, so each set is made once. Its values are names that code has declared. */
export const labels = (values: Readonly<Record<string, string>>): Array<MetricLabel.MetricLabel> => {
  const name = JSON.stringify(values)
  let set = labelSets.get(name)
  if (!set) labelSets.set(name, set = Object.entries(values).map(([key, value]) => MetricLabel.make(key, value)))
  return set
}

export const countFinished = ({ workspace }: Commit): void => {
  const counts = new Map<string, number>()
  for (const { before, after } of workspace.runs.changed) {
    if (!after?.outcome || before?.outcome) continue
    const name = `${after.task}\t${after.status}`
    counts.set(name, (counts.get(name) ?? 0) + 1)
  }
  for (const [name, count] of counts) {
    const [task, status] = name.split("\t") as [string, string]
    runsFinished.unsafeUpdate(count, labels({ task, status }))
  }
}

const timed = <A, E>(operation: Effect.Effect<A, E>, name: string): Effect.Effect<A, E> =>
  Effect.suspend(() => {
    const start = performance.now()
    return Effect.map(operation, (result) => {
      storageLatency.unsafeUpdate(performance.now() - start, labels({ operation: name }))
      return result
    })
  })

/** Times each read that succeeds outside a transaction, and each transaction as a whole. */
export const measured = (storage: Storage.Service): Storage.Service => ({
  ...Storage.readThrough(storage, timed),
  shared: storage.shared,
  host: storage.host,
  overlapFrom: storage.overlapFrom,
  listen: (origin, listener) => storage.listen(origin, listener),
  transaction: (body) => timed(storage.transaction(body), "transaction")
})
