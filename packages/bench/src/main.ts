/** Runs the benchmark. Each measurement has a process and a database of its own. */
import { execFileSync } from "node:child_process"
import { writeFileSync } from "node:fs"
import { cpus } from "node:os"
import { fileURLToPath } from "node:url"
import { parseArgs } from "node:util"
import { chart } from "./chart.ts"
import { type Figures, type Scenario, scenarios } from "./growth.ts"
import { type LongLived, longLived } from "./longLived.ts"
import { entrants, installPeers } from "./peers.ts"
import { type Growth, growthTable, longLivedTable, ratioTable, type Result, speedTable } from "./report.ts"
import type { StoreName } from "./store.ts"
import { median, sizes, type Workload } from "./workloads.ts"

const usage = `npm run bench -- [--only NAME,...] [--all] [--rounds 3] [--chart FILE.svg]

--all includes the measurements of other engines that take minutes each, and that no target needs
--only takes "speed", "long-lived" or "growth", or any of: ${
  [...Object.keys(sizes), ...Object.keys(longLived), ...Object.keys(scenarios).map((s) => `growth:${s}`)].join(", ")
}`

const { values } = parseArgs({
  options: {
    only: { type: "string" },
    rounds: { type: "string", default: "3" },
    chart: { type: "string" },
    all: { type: "boolean" },
    help: { type: "boolean" }
  }
})
const only = values.only?.split(",")
const isChosen = (group: string, name: string): boolean => !only || only.includes(group) || only.includes(name)
const workloads = (Object.keys(sizes) as Array<Workload>).filter((name) => isChosen("speed", name))
const chosenLongLived = (Object.keys(longLived) as Array<LongLived>).filter((name) => isChosen("long-lived", name))
const chosenScenarios = (Object.keys(scenarios) as Array<Scenario>).filter((name) =>
  isChosen("growth", `growth:${name}`)
)
const rounds = Number(values.rounds)

const measure = (...args: ReadonlyArray<string>): Figures => {
  const script = fileURLToPath(new URL("./measure.js", import.meta.url))
  const output = execFileSync(process.execPath, ["--expose-gc", script, ...args], {
    encoding: "utf8",
    stdio: ["ignore", "pipe", 2]
  })
  const line = output.trim().split("\n").at(-1)!
  console.error(args.join(" "), line)
  return JSON.parse(line) as Figures
}

/** Each round goes through every engine, so that a slow spell of the machine falls on them all. */
const measureSpeed = (): Array<Result> => {
  installPeers()
  const samples = entrants.map(() => new Map<Workload, Array<number>>())
  for (let round = 0; round < rounds; round++) {
    for (const workload of workloads) {
      entrants.forEach(({ adapter, store, workloads, slow = [] }, index) => {
        if (!workloads.includes(workload) && !(values.all && slow.includes(workload))) return
        samples[index]!.set(workload, [
          ...samples[index]!.get(workload) ?? [],
          measure(adapter, store, workload).value!
        ])
      })
    }
  }
  return entrants.map((entrant, index) => ({
    ...entrant,
    medians: Object.fromEntries(Array.from(samples[index]!, ([workload, values]) => [workload, median(values)]))
  }))
}

const measureLongLived = (name: LongLived): [LongLived, number, number] => {
  const on = (store: StoreName): number =>
    median(Array.from({ length: rounds }, () => measure("long-lived", store, name).value!))
  return [name, on("sqlite"), on("pg")]
}

const measureGrowth = (store: StoreName): Growth =>
  Object.fromEntries(
    chosenScenarios.filter((name) => name !== "workers" || store === "pg").map((
      name
    ) => [name, measure("growth", store, name)])
  )

if (values.help || !(rounds >= 1) || workloads.length + chosenLongLived.length + chosenScenarios.length === 0) {
  console.error(usage)
  process.exit(values.help ? 0 : 2)
}
console.log(`${cpus().length} cores of ${cpus()[0]?.model}, Node.js ${process.version}\n`)
if (workloads.length > 0) {
  const results = measureSpeed()
  console.log(`${speedTable(results)}\n\n${ratioTable(results)}\n`)
  if (values.chart !== undefined) writeFileSync(values.chart, chart(results))
}
if (chosenLongLived.length > 0) console.log(`${longLivedTable(chosenLongLived.map(measureLongLived))}\n`)
if (chosenScenarios.length > 0) console.log(growthTable({ sqlite: measureGrowth("sqlite"), pg: measureGrowth("pg") }))
