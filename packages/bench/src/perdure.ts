/** Perdure as the benchmark runs it: through its public API, with every setting at its default. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Schema from "effect/Schema"
import { type Client, Executor, Runs, Step, Task } from "perdure"
import { storageOf, type Target } from "./store.ts"
import type { Open } from "./workloads.ts"

export const Item = Schema.Struct({ i: Schema.Number })

export type ItemTask = Task.Implemented<typeof Item.Type, unknown, unknown, never>
type Program<A = unknown> = Effect.Effect<A, unknown, Client.Client>
type OptionsAt = (index: number) => Task.TriggerOptions | undefined

const BATCH = 1000

/** `count` items, in batches of the default size. */
export function* batches(count: number, optionsAt?: OptionsAt): Iterable<Array<Task.BatchItem<typeof Item.Type>>> {
  for (let from = 0; from < count; from += BATCH) {
    yield Arr.makeBy(Math.min(BATCH, count - from), (i) => ({ payload: { i }, options: optionsAt?.(from + i) }))
  }
}

export const triggerMany = (task: ItemTask, count: number, optionsAt?: OptionsAt): Program =>
  Effect.gen(function*() {
    for (const items of batches(count, optionsAt)) yield* task.batchTrigger(items)
  })

/** Asks the storage every 20 ms, as the adapters of the other engines do. */
export const untilNone = (filter: Runs.Filter): Program =>
  Effect.gen(function*() {
    while ((yield* Runs.page({ ...filter, limit: 1 })).items.length > 0) yield* Effect.sleep(20)
  })

export const drain = (task: ItemTask, count: number, optionsAt?: OptionsAt): Program =>
  Effect.zipRight(
    triggerMany(task, count, optionsAt),
    untilNone({ task: task.id, status: ["QUEUED", "PENDING_VERSION", "EXECUTING"] })
  )

export interface Tasks {
  readonly noop: ItemTask
  /** Makes `i` steps. */
  readonly stepper: ItemTask
  /** Makes a fixed number of steps. */
  readonly stepped: ItemTask
  /** Starts `i` children at once, and waits for them all. */
  readonly parent: ItemTask
  /** Waits for `i` children, one after another. */
  readonly chain: ItemTask
}

export const tasksFor = (work: <A>(value: A) => A, steps: number): Tasks => {
  const repeat = <E, R>(count: number, each: (i: number) => Effect.Effect<unknown, E, R>) =>
    Effect.forEach(Arr.makeBy(count, (i) => i), each, { discard: true })
  const step = (i: number) => Step.run(`step-${i}`, Effect.sync(() => work({ i })))
  const noop = Task.make({ id: "noop", payload: Item, success: Item, run: (item) => Effect.sync(() => work(item)) })
  return {
    noop,
    stepper: Task.make({ id: "stepper", payload: Item, run: ({ i }) => repeat(i, step) }),
    stepped: Task.make({ id: "stepped", payload: Item, run: () => repeat(steps, step) }),
    chain: Task.make({ id: "chain", payload: Item, run: ({ i }) => repeat(i, (i) => noop.triggerAndWait({ i })) }),
    parent: Task.make({
      id: "parent",
      payload: Item,
      run: ({ i }) =>
        Effect.forEach(batches(i), (items) => Effect.flatMap(noop.batchTriggerAndWait(items), Effect.all), {
          concurrency: "unbounded",
          discard: true
        })
    })
  }
}

/** What is live, in MB. */
export const heap = (): number => {
  globalThis.gc!()
  return process.memoryUsage().heapUsed / 2 ** 20
}

export interface Running {
  run<A>(program: Program<A>): Promise<A>
  close(): Promise<void>
}

export const start = async (
  target: Target,
  options: Executor.Options<ItemTask, never>
): Promise<Running> => {
  const runtime = ManagedRuntime.make(Layer.provide(Executor.layer(options), storageOf(target)))
  await runtime.runtime()
  return { run: (program) => runtime.runPromise(program), close: () => runtime.dispose() }
}

export const open: Open = async ({ work, steps, ...target }) => {
  const tasks = tasksFor(work, steps)
  const { run, close } = await start(target, { tasks: Object.values(tasks) })
  return {
    trigger: () => run(tasks.noop.trigger({ i: 0 })),
    drain: (count) => run(drain(tasks.noop, count)),
    steps: (count) => run(drain(tasks.stepped, count)),
    fanout: (count) => run(tasks.parent.triggerAndWait({ i: count })),
    lone: () => run(tasks.stepped.triggerAndWait({ i: 0 })),
    close
  }
}
