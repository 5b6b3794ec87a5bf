/** The benchmark's figures as Markdown tables. */
import type { Figures, Scenario } from "./growth.ts"
import type { LongLived } from "./longLived.ts"
import { type Entrant, targets } from "./peers.ts"
import type { StoreName } from "./store.ts"
import { isTimed, type Workload } from "./workloads.ts"

/** The median of each workload that an entrant was given. */
export interface Result extends Entrant {
  readonly medians: Partial<Record<Workload, number>>
}

export const storeNames: Record<StoreName, string> = { sqlite: "SQLite", pg: "PostgreSQL", far: "PostgreSQL, far" }

export const figure = (value: number | undefined): string =>
  value === undefined ? "" : value.toLocaleString("en", { maximumSignificantDigits: 3 })

const table = (rows: ReadonlyArray<ReadonlyArray<string>>): string => {
  const widths = rows[0]!.map((_, column) => Math.max(...rows.map((row) => row[column]!.length)))
  const line = (cells: ReadonlyArray<string>): string =>
    `| ${cells.map((cell, at) => cell.padEnd(widths[at]!)).join(" | ")} |`
  return [line(rows[0]!), line(widths.map((width) => "-".repeat(width))), ...rows.slice(1).map(line)].join("\n")
}

export const speedTable = (results: ReadonlyArray<Result>): string =>
  table([
    ["Engine", "Store", "drain, runs/s", "steps/s", "fanout, children/s", "latency, ms", "lone, ms"],
    ...results.map(({ name, store, medians: { drain, steps, fanout, latency, lone } }) => [
      name,
      storeNames[store],
      ...[drain, steps, fanout, latency, lone].map(figure)
    ])
  ])

export const ratioTable = (results: ReadonlyArray<Result>): string =>
  table([
    ["Workload", "Perdure on", "Against", "Ratio", "Target", "Met"],
    ...targets.flatMap(([workload, store, peer, multiple]) => {
      const on = (name: string, store: StoreName): Result | undefined =>
        results.find((result) => result.name === name && result.store === store)
      const ours = on("Perdure", store)?.medians[workload]
      const theirs = (on(peer, store) ?? on(peer, "pg"))?.medians[workload]
      if (ours === undefined || theirs === undefined) return []
      const ratio = ours / theirs
      const [sign, isMet] = isTimed(workload) ? ["≤", ratio <= multiple] : ["≥", ratio >= multiple]
      return [[workload, storeNames[store], peer, `${figure(ratio)}×`, `${sign} ${multiple}×`, isMet ? "yes" : "NO"]]
    })
  ])

const longLivedRows: Record<LongLived, readonly [label: string, target: string]> = {
  signals: ["Signals/s", "≥ 5,000"],
  chunks: ["Chunks/s, to a reader in another process", "≥ 50,000"],
  delivery: ["From a write to that reader, ms", "≤ 50"]
}

export const longLivedTable = (results: ReadonlyArray<readonly [LongLived, sqlite: number, pg: number]>): string =>
  table([
    ["Measure", "Target", storeNames.sqlite, storeNames.pg],
    ...results.map(([name, ...values]) => [...longLivedRows[name], ...values.map(figure)])
  ])

export type Growth = Partial<Record<Scenario, Figures>>

const percent = (figures?: Figures): string => figures ? `${Math.round(figures.kept! * 100)}%` : ""
const times = (figures?: Figures): string => figures ? `${figure(figures.ratio)}×` : ""

const growthRows: ReadonlyArray<
  readonly [label: string, target: string, cell: (growth: Growth) => string | undefined]
> = [
  ["Drain rate kept with a million finished runs", "≥ 70%", ({ finished }) => percent(finished)],
  ["with a million delayed runs", "≥ 70%", ({ delayed }) => percent(delayed)],
  ["with 100,000 blocked behind a full key", "≥ 70%", ({ blocked }) => percent(blocked)],
  ["over 10,000 keys, each with a limit of 1", "≥ 50%", ({ keys }) => percent(keys)],
  ["Time for 5,000 steps in one run, against 500", "≤ 13×", ({ steps }) => times(steps)],
  ["for 2,000 children in turn, against 200", "≤ 13×", ({ chain }) => times(chain)],
  ["for 10,000 children at once, against 1,000", "≤ 13×", ({ children }) => times(children)],
  [
    "Cold resume of a loop after 10 and 100,000 turns, ms",
    "flat",
    ({ turns: t }) => t && `${figure(t.few)}, ${figure(t.many)}`
  ],
  ["Live heap by then, MB", "flat", ({ turns: t }) => t && `${figure(t.heapFew)}, ${figure(t.heapMany)}`],
  ["Rows in its journal", "flat", ({ turns: t }) => t && `${figure(t.rowsFew)}, ${figure(t.rowsMany)}`],
  ["Repair of 100,000 failed runs, s", "", ({ outage }) => outage && figure(outage.seconds)],
  ["Heap added half-way, MB", "flat", ({ outage }) => outage?.heapAdded?.toFixed(1)],
  ["A new run of that task meanwhile, ms", "", ({ outage }) => outage && figure(outage.other)],
  ["Search for one of them, ms", "", ({ outage }) => outage && figure(outage.search)],
  ["Heap added by 100,000 parked runs, MB", "< 30", ({ parked }) => parked?.added?.toFixed(1)],
  [
    "Peak memory before and after a million runs, MB",
    "< 300",
    ({ finished: f }) => f && `${figure(f.peakBefore)}, ${figure(f.peakAfter)}`
  ],
  [
    "Live heap before and after them, MB",
    "flat",
    ({ finished: f }) => f && `${figure(f.heapBefore)}, ${figure(f.heapAfter)}`
  ],
  ["Slowest page of 100 runs among a million, ms", "", ({ finished }) => figure(finished?.listing)],
  ["Idle executor, % of a core", "< 1", ({ idle }) => idle?.percent?.toFixed(2)],
  ["Bytes stored for a run", "", ({ runBytes }) => figure(runBytes?.bytes)],
  ["for a step", "", ({ runBytes: run, stepBytes: steps }) => run && steps && figure((steps.bytes! - run.bytes!) / 10)],
  ["Runs/s with 1, 2 and 4 workers", "", ({ workers: w }) => w && [w.one, w.two, w.four].map(figure).join("; ")]
]

export const growthTable = (growth: Record<"sqlite" | "pg", Growth>): string =>
  table([
    ["Measure", "Target", storeNames.sqlite, storeNames.pg],
    ...growthRows.map(([label, target, cell]) => [label, target, cell(growth.sqlite) ?? "", cell(growth.pg) ?? ""])
      .filter(([, , sqlite, pg]) => sqlite || pg)
  ])
