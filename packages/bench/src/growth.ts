/** How Perdure's speed and size change as things pile up. Each scenario has a database and a process to itself. */
import * as Effect from "effect/Effect"
import { fork } from "node:child_process"
import { once } from "node:events"
import { setTimeout as sleep } from "node:timers/promises"
import { Runs, Task, Wait } from "perdure"
import { coldResume } from "./longLived.ts"
import { outage } from "./outage.ts"
import {
  drain,
  heap,
  Item,
  type ItemTask,
  type Running,
  start,
  type Tasks,
  tasksFor,
  triggerMany,
  untilNone
} from "./perdure.ts"
import type { Store } from "./store.ts"
import { Handler, median, sizes, STEPS } from "./workloads.ts"

export type Figures = Record<string, number>

interface Bench extends Running {
  readonly store: Store
  readonly handler: Handler
  readonly tasks: Tasks
  /** For a quick try of a scenario that takes one. */
  readonly count: number | undefined
}

const MILLION = 1_000_000

const parked: ItemTask = Task.make({ id: "parked", payload: Item, run: () => Wait.for("1 day") })
const stuck: ItemTask = Task.make({
  id: "stuck",
  payload: Item,
  queue: { concurrencyLimit: 1, holdSlot: true },
  run: () => Wait.for("1 day")
})

const thrice = async (measure: () => Promise<number>): Promise<number> =>
  median([await measure(), await measure(), await measure()])

const drainRate = ({ handler, run }: Bench, task: ItemTask, optionsAt?: Parameters<typeof drain>[2]): Promise<number> =>
  thrice(async () => sizes.drain / await handler.time(sizes.drain, () => run(drain(task, sizes.drain, optionsAt))))

/** The drain rate after `burden`, as a share of the rate before it. */
const keptUnder = async (bench: Bench, burden: () => Promise<unknown>): Promise<Figures> => {
  await bench.run(drain(bench.tasks.noop, sizes.drain))
  const before = await drainRate(bench, bench.tasks.noop)
  await burden()
  const after = await drainRate(bench, bench.tasks.noop)
  return { before, after, kept: after / before }
}

const peak = (): number => process.resourceUsage().maxRSS / 1024

const slowestListing = async ({ run }: Bench): Promise<number> => {
  const filters: Array<Runs.Filter> = [
    {},
    { status: "FAILED" },
    { status: "COMPLETED" },
    { task: "noop" },
    { task: "chain" },
    { queue: "noop" },
    { tag: "none" },
    { version: "none" },
    { to: new Date(Date.now() - 30_000) }
  ]
  let slowest = 0
  for (const filter of filters) {
    slowest = Math.max(slowest, await thrice(() => new Handler().time(0, () => run(Runs.page(filter)))))
  }
  return slowest * 1000
}

/** How many times longer a run takes with ten times the work in it. */
const tenfold = (name: keyof Tasks, small: number) => async ({ handler, run, tasks }: Bench): Promise<Figures> => {
  const seconds = (i: number): Promise<number> =>
    thrice(() => handler.time(i, () => run(tasks[name].triggerAndWait({ i }))))
  await seconds(small * 2)
  const [few, many] = [await seconds(small), await seconds(small * 10)]
  return { few, many, ratio: many / few }
}

const bytesOf =
  (name: "noop" | "stepped", count: number) => async ({ run, close, store, tasks }: Bench): Promise<Figures> => {
    const empty = store.target.url === undefined ? 0 : await store.bytes()
    await run(drain(tasks[name], count))
    await close()
    return { bytes: (await store.bytes() - empty) / count }
  }

/** Runs a second with this many worker processes. */
const withWorkers = async ({ run, store }: Bench, count: number): Promise<number> => {
  const workers = Array.from(
    { length: count },
    () => fork(new URL("./worker.js", import.meta.url), [store.target.url!])
  )
  try {
    await Promise.all(workers.map((worker) => once(worker, "message")))
    const task = Task.ref<ItemTask>("io") as ItemTask
    const runs = 2000 * count
    await run(drain(task, runs))
    return await thrice(async () => runs / await new Handler().time(0, () => run(drain(task, runs))))
  } finally {
    await Promise.all(workers.map((worker) => (worker.disconnect(), once(worker, "exit"))))
  }
}

export const scenarios = {
  finished: async (bench: Bench) => {
    const memory: Figures = {}
    const rates = await keptUnder(bench, async () => {
      Object.assign(memory, { peakBefore: peak(), heapBefore: heap() })
      for (let done = 0; done < MILLION; done += sizes.drain) await bench.run(drain(bench.tasks.noop, sizes.drain))
      Object.assign(memory, { peakAfter: peak(), heapAfter: heap() })
    })
    return { ...rates, ...memory, listing: await slowestListing(bench) }
  },
  delayed: (bench: Bench) =>
    keptUnder(bench, () => bench.run(triggerMany(bench.tasks.noop, MILLION, () => ({ delay: "1 day" })))),
  blocked: (bench: Bench) =>
    keptUnder(bench, () => bench.run(triggerMany(stuck, 100_001, () => ({ concurrencyKey: "full" })))),
  keys: async (bench: Bench) => {
    const { before } = await keptUnder(bench, async () => {})
    const after = await drainRate(bench, bench.tasks.noop, (i) => ({
      queue: "keyed",
      concurrencyKey: `key-${i % 10_000}`
    }))
    return { before: before!, after, kept: after / before! }
  },
  steps: tenfold("stepper", 500),
  chain: tenfold("chain", 200),
  children: tenfold("parent", 1000),
  turns: ({ store, count = 100_000 }: Bench) => coldResume(store.target, count),
  outage: ({ store, count = 100_000 }: Bench) => outage(store.target, count),
  parked: async ({ run }: Bench) => {
    const park = async (count: number): Promise<number> => {
      await run(Effect.zipRight(triggerMany(parked, count), untilNone({ status: ["QUEUED", "EXECUTING"] })))
      await sleep(6000)
      return heap()
    }
    const before = await park(100)
    return { added: await park(100_000) - before }
  },
  idle: async ({ run, tasks }: Bench) => {
    await run(drain(tasks.noop, 1000))
    await sleep(10_000)
    const before = process.cpuUsage()
    await sleep(20_000)
    const { user, system } = process.cpuUsage(before)
    return { percent: (user + system) / 20_000 / 10 }
  },
  runBytes: bytesOf("noop", 50_000),
  stepBytes: bytesOf("stepped", 5000),
  workers: async (bench: Bench) => ({
    one: await withWorkers(bench, 1),
    two: await withWorkers(bench, 2),
    four: await withWorkers(bench, 4)
  })
} satisfies Record<string, (bench: Bench) => Promise<Figures>>

export type Scenario = keyof typeof scenarios

export const runScenario = async (scenario: Scenario, store: Store, count?: number): Promise<Figures> => {
  const handler = new Handler()
  const tasks = tasksFor(handler.work, STEPS)
  const running = await start(store.target, {
    tasks: [...Object.values(tasks), parked, stuck],
    queues: [{ name: "keyed", concurrencyLimit: 1 }]
  })
  try {
    return await scenarios[scenario]({ ...running, store, handler, tasks, count })
  } finally {
    await running.close()
  }
}
