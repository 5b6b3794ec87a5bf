/** The workloads that every engine is given. Each fails unless the handler is called exactly as often as it should be. */
import { setTimeout as sleep } from "node:timers/promises"
import type { Target } from "./store.ts"

export type Workload = "drain" | "steps" | "fanout" | "latency" | "lone"

export const STEPS = 10

export const sizes: Record<Workload, number> = { drain: 20_000, steps: 1000, fanout: 1000, latency: 200, lone: 50 }

/** Whether its figure is a time, and so better when lower. */
export const isTimed = (workload: Workload): workload is "latency" | "lone" =>
  workload === "latency" || workload === "lone"

/** An engine that has been started. Each job ends when its last completion has been committed. */
export interface Engine {
  trigger(): Promise<unknown>
  drain(count: number): Promise<unknown>
  steps(count: number): Promise<unknown>
  fanout(count: number): Promise<unknown>
  /** One run of the kind that `steps` makes, for an engine that has a better way to wait for one than for many. */
  lone?(): Promise<unknown>
  close(): Promise<unknown>
}

/** Starts an engine whose handlers each call `work` once, and return what it gives. */
export type Open = (options: Target & { readonly work: <A>(value: A) => A; readonly steps: number }) => Promise<Engine>

export const median = (values: ReadonlyArray<number>): number => values.toSorted((a, b) => a - b)[values.length >> 1]!

export class Handler {
  calls = 0
  onCall = (): void => {}

  readonly work = <A>(value: A): A => {
    this.calls++
    this.onCall()
    return value
  }

  /** The seconds that a job takes. */
  async time(expectedCalls: number, job: () => Promise<unknown>): Promise<number> {
    this.calls = 0
    const start = performance.now()
    await job()
    const seconds = (performance.now() - start) / 1000
    if (this.calls !== expectedCalls) throw new Error(`Expected ${expectedCalls} calls, and saw ${this.calls}.`)
    return seconds
  }
}

/** Each gives the milliseconds that one run took to get where it is going. */
const timings = {
  latency: async (engine: Engine, handler: Handler): Promise<number> => {
    const started = new Promise<number>((done) => handler.onCall = () => done(performance.now()))
    const start = performance.now()
    await engine.trigger()
    return (await started) - start
  },
  lone: async (engine: Engine, handler: Handler): Promise<number> =>
    1000 * await handler.time(STEPS, () => engine.lone?.() ?? engine.steps(1))
}

const oneAtATime = async (count: number, time: () => Promise<number>): Promise<number> => {
  const samples: Array<number> = []
  for (let i = -Math.ceil(count / 10); i < count; i++) {
    const elapsed = await time()
    if (i >= 0) samples.push(elapsed)
    await sleep(10)
  }
  return median(samples)
}

/** Calls of the handler a second, or else a median in milliseconds. A tenth of the size warms up first. */
export const runWorkload = async (open: Open, target: Target, workload: Workload, count: number): Promise<number> => {
  const handler = new Handler()
  const engine = await open({ ...target, work: handler.work, steps: STEPS })
  try {
    if (isTimed(workload)) return await oneAtATime(count, () => timings[workload](engine, handler))
    await engine[workload](Math.ceil(count / 10))
    const calls = count * (workload === "steps" ? STEPS : 1)
    return calls / await handler.time(calls, () => engine[workload](count))
  } finally {
    await engine.close()
  }
}
