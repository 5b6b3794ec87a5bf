/** Prometheus's text format, of the storage's state and of the metrics that Perdure keeps in this process. */
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type * as MetricPair from "effect/MetricPair"
import * as MetricState from "effect/MetricState"
import * as Option from "effect/Option"
import { type Client, Executor, type StorageError, TaskQueue } from "perdure"

type Labels = Readonly<Record<string, string>>

interface Series {
  readonly name: string
  readonly type: "counter" | "gauge" | "histogram"
  readonly help: string
  readonly lines: ReadonlyArray<string>
}

const escape = (text: string): string => text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")

const line = (name: string, labels: Labels, value: number | bigint): string => {
  const pairs = Object.entries(labels).map(([key, text]) => `${key}="${escape(text)}"`)
  return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}`
}

const gauge = (name: string, help: string, labels: Labels, value: number): Series => ({
  name,
  type: "gauge",
  help,
  lines: [line(name, labels, value)]
})

const seriesOf = ({ metricKey, metricState: state }: MetricPair.MetricPair.Untyped): Array<Series> => {
  const { name } = metricKey
  if (!name.startsWith("perdure_")) return []
  const help = Option.getOrElse(metricKey.description, () => name)
  const labels = Object.fromEntries(metricKey.tags.map(({ key, value }) => [key.replace(/\W/g, "_"), value]))
  if (MetricState.isGaugeState(state)) return [gauge(name, help, labels, Number(state.value))]
  if (MetricState.isCounterState(state)) {
    return [{ name, type: "counter", help, lines: [line(name, labels, state.count)] }]
  }
  if (!MetricState.isHistogramState(state)) return []
  const bounds = state.buckets.filter(([bound]) => Number.isFinite(bound))
  const lines = [
    ...bounds.map(([bound, count]) => line(`${name}_bucket`, { ...labels, le: String(bound) }, count)),
    line(`${name}_bucket`, { ...labels, le: "+Inf" }, state.count),
    line(`${name}_sum`, labels, state.sum),
    line(`${name}_count`, labels, state.count)
  ]
  return [{ name, type: "histogram", help, lines }]
}

const ofQueue = (queue: TaskQueue.QueueInfo): Array<Series> => [
  ...(["delayed", "queued", "executing", "waiting"] as const).map((status) => {
    const labels = { queue: queue.name, status: status.toUpperCase() }
    return gauge("perdure_runs", "Unfinished runs in the storage, by queue and status", labels, queue[status])
  }),
  gauge("perdure_queue_paused", "1 if the queue is paused", { queue: queue.name }, Number(queue.isPaused))
]

/** The format wants all the lines of one name together, under one header. */
const render = (all: ReadonlyArray<Series>): string => {
  const families = new Map<string, Array<string>>()
  for (const { help, lines, name, type } of all) {
    if (!families.has(name)) families.set(name, [`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`])
    families.get(name)!.push(...lines)
  }
  return `${[...families.values()].flat().join("\n")}\n`
}

export const exposition: Effect.Effect<string, StorageError, Client.Client> = Effect.gen(function*() {
  const executors = gauge("perdure_executors", "Live executors of the storage", {}, (yield* Executor.list).length)
  return render([executors, ...(yield* TaskQueue.list).flatMap(ofQueue), ...(yield* Metric.snapshot).flatMap(seriesOf)])
})
