/** Warns of the options that this API does not have. Those of a trigger and of `engine` are left to Perdure. */
import { Options } from "perdure"
import type { DurableExecutorOptions, UnusedOptions } from "../DurableExecutor.ts"
import type { CommonTaskOptions, TaskRetryOptions, TaskType } from "../Task.ts"

const retry = { maxAttempts: true, baseDelayMs: true, delayMultiplier: true, maxDelayMs: true } as const

const common = {
  id: true,
  timeoutMs: true,
  retryOptions: true,
  sleepMsBeforeRun: true,
  queue: true,
  signals: true
} as const

const tasks: Partial<Record<TaskType, Readonly<Record<string, true>>>> = {
  task: { ...common, run: true },
  parentTask: { ...common, runParent: true, finalize: true },
  sleepingTask: { id: true, timeoutMs: true }
}

const executor = {
  serializer: true,
  logLevel: true,
  maxConcurrentTaskExecutions: true,
  maxChildrenPerTaskExecution: true,
  maxSerializedInputDataSize: true,
  maxSerializedOutputDataSize: true,
  expireLeewayMs: true,
  engine: true
} as const satisfies Record<Exclude<keyof DurableExecutorOptions, keyof UnusedOptions>, true>

/** The names of `UnusedOptions`. */
const UNUSED =
  /(SleepMs|IntervalMs|BatchSize|PerBatch)$|^enableStorage(Batching|Debug|Stats)$|^storageMaxRetryAttempts$/

export const noteRetryOptions = (options: TaskRetryOptions): void =>
  void Options.warnOfUnknown("retryOptions", options, retry)

export const noteTaskOptions = (type: TaskType, options: Partial<CommonTaskOptions>): void =>
  void Options.warnOfUnknown<object>(`executor.${type}`, options, tasks[type] ?? {})

export const noteExecutorOptions = (options: DurableExecutorOptions): void => {
  const used = Object.fromEntries(Object.entries(options).filter(([name]) => !UNUSED.test(name)))
  Options.warnOfUnknown("DurableExecutor.make", used, executor)
}
