/** Makes a Perdure task for each kind of task of this API. The types are in `TaskBuilder.ts`, and are erased here. */
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import { Task as Core, type Validator } from "perdure"
import { DurableExecutionError } from "../Errors.ts"
import type {
  AnyTask,
  CommonTaskOptions,
  DefinedTask,
  ParentTaskOptions,
  SleepingTaskOptions,
  TaskOptions,
  TaskType
} from "../Task.ts"
import { invoke } from "./bridge.ts"
import type { Catalog, Entry, Kind } from "./catalog.ts"
import { type Run, runLoop, runParent, runSequence, withFamily } from "./children.ts"
import { failingAs, translated } from "./errors.ts"
import { noteTaskOptions } from "./optionNames.ts"
import { atLeast, count, delayOf, policyOf, refusal, triggerOptionsOf } from "./options.ts"
import { sleepingEntry } from "./sleeping.ts"

type Payload = Validator.Validator | undefined

interface AnyParent extends ParentTaskOptions<never> {
  readonly finalize?: ((input: never) => unknown) | TaskOptions<never> | AnyParent | undefined
}

const entryOf = (kind: Kind, options: CommonTaskOptions, payload: Payload, run: Run): Entry => {
  const { id, queue, signals } = options
  const delay = delayOf(options.sleepMsBeforeRun)
  const timeout = atLeast("timeoutMs", options.timeoutMs, 1)
  const task = Core.make({
    id,
    queue,
    signals,
    payload,
    timeout,
    retry: policyOf(options.retryOptions),
    run
  }) as Entry["task"]
  return { kind, task, item: (input, given) => Effect.sync(() => task.item(input, triggerOptionsOf(given, delay))) }
}

type Wrap = (run: Run) => Run

const taskEntry = (catalog: Catalog, options: TaskOptions<never>, payload: Payload, wrap: Wrap = identity): Entry => {
  if (typeof options.run !== "function") throw refusal("run", "a function", options.run)
  const check = (output: unknown): void =>
    catalog.limits.checkOutput(output, `the output of task ${JSON.stringify(options.id)}`)
  const run: Run = (input, context) => failingAs(Effect.tap(invoke(catalog, options.run, input, context), check))
  return entryOf("task", options, payload, wrap(run))
}

/** A function becomes a task too, so that it runs once and has none of its parent's limits. */
const finalizerEntries = (catalog: Catalog, { id, finalize }: AnyParent): Array<Entry> => {
  if (finalize === undefined) return []
  if (typeof finalize === "function") {
    const run = (_: unknown, input: never): unknown => finalize(input)
    return [taskEntry(catalog, { id: `${id}:finalize`, timeoutMs: Infinity, run }, undefined, withFamily)]
  }
  if (typeof finalize !== "object" || !finalize) throw refusal("finalize", "a function or a task's options", finalize)
  return "runParent" in finalize
    ? parentEntries(catalog, finalize, undefined, withFamily)
    : [taskEntry(catalog, finalize, undefined, withFamily)]
}

/** The parent, and then its finalizers. */
const parentEntries = (catalog: Catalog, options: AnyParent, payload: Payload, wrap: Wrap = identity): Array<Entry> => {
  if (typeof options.runParent !== "function") throw refusal("runParent", "a function", options.runParent)
  const finalizers = finalizerEntries(catalog, options)
  return [entryOf("parent", options, payload, wrap(runParent(catalog, options, finalizers[0]))), ...finalizers]
}

export const builderOf = (catalog: Catalog, payload: Payload): object => {
  const define = (
    taskType: TaskType,
    options: Partial<CommonTaskOptions>,
    make: () => ReadonlyArray<Entry>
  ): DefinedTask<never, unknown> => {
    const entries = translated(make)
    noteTaskOptions(taskType, options)
    catalog.add(entries)
    const { timeoutMs = Infinity, retryOptions = { maxAttempts: 0 } } = options
    return { id: entries[0]!.task.id, taskType, timeoutMs, retryOptions }
  }
  const series = (id: string, parts: ReadonlyArray<AnyTask>, run: Run): Array<Entry> => {
    for (const part of parts) catalog.get(part)
    return [entryOf("series", { id, timeoutMs: Infinity }, payload, run)]
  }
  return {
    task: (options: TaskOptions<never>) => define("task", options, () => [taskEntry(catalog, options, payload)]),
    parentTask: (options: AnyParent) => define("parentTask", options, () => parentEntries(catalog, options, payload)),
    sleepingTask: (options: SleepingTaskOptions) =>
      define("sleepingTask", options, () => [sleepingEntry(options, payload)]),
    sequentialTasks: (id: string, tasks: ReadonlyArray<AnyTask>) =>
      define("sequentialTasks", {}, () => {
        if (Array.isArray(tasks) && tasks.length > 0) return series(id, tasks, runSequence(catalog, [...tasks]))
        throw DurableExecutionError.nonRetryable("sequentialTasks needs an array of at least one task.")
      }),
    loopingTask: (id: string, task: AnyTask, maxAttempts: number, sleep?: number | ((attempt: number) => number)) =>
      define("loopingTask", {}, () => {
        if (typeof sleep !== "function") delayOf(sleep)
        const sleepBefore = typeof sleep === "function" ? sleep : () => sleep
        return series(id, [task], runLoop(catalog, task, count("maxAttempts", maxAttempts, 1), sleepBefore))
      })
  }
}
