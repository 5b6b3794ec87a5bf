/**
 * Makes one measurement, and prints its figures as a line of JSON.
 *
 *     node dist/bench/measure.js perdure|PEER sqlite|pg|far drain|steps|fanout|latency|lone [COUNT]
 *     node dist/bench/measure.js long-lived sqlite|pg signals|chunks|delivery [COUNT]
 *     node --expose-gc dist/bench/measure.js growth sqlite|pg SCENARIO [TURNS]
 */
import type { Figures, Scenario } from "./growth.ts"
import type { LongLived } from "./longLived.ts"
import { peersFolder } from "./peers.ts"
import { scratchStore, type StoreName } from "./store.ts"
import { type Open, runWorkload, sizes, type Workload } from "./workloads.ts"

const [engine, storeName, subject, countText] = process.argv.slice(2)
const count = countText === undefined ? undefined : Number(countText)
const store = await scratchStore(storeName as StoreName)

const measure = async (): Promise<Figures> => {
  if (engine === "growth") return await (await import("./growth.ts")).runScenario(subject as Scenario, store, count)
  if (engine === "long-lived") {
    const { size, measure } = (await import("./longLived.ts")).longLived[subject as LongLived]
    return await measure(store.target, count ?? size)
  }
  const adapter = engine === "perdure" ? import("./perdure.ts") : import(new URL(`${engine}.mjs`, peersFolder).href)
  const { open } = await adapter as { open: Open }
  const workload = subject as Workload
  const value = await runWorkload(open, store.target, workload, count ?? sizes[workload])
  return { value, peakMb: process.resourceUsage().maxRSS / 1024 }
}

try {
  console.log(JSON.stringify(await measure()))
} finally {
  await store.drop()
}
// Some peers leave timers running.
process.exit(0)
