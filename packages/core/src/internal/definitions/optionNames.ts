/** The names of the options of each public function. One that is added to a type must be added here, to compile. */
import type * as Client from "../../types/Client.ts"
import type * as Compose from "../../types/Compose.ts"
import type * as Executor from "../../types/Executor.ts"
import type { Hooks } from "../../types/Hooks.ts"
import type * as LargeValues from "../../types/LargeValues.ts"
import type * as Metadata from "../../types/Metadata.ts"
import type * as Retry from "../../types/Retry.ts"
import type * as Runs from "../../types/Runs.ts"
import type { ReadOptions } from "../../types/RunStream.ts"
import type * as Schedules from "../../types/Schedules.ts"
import type { SendOptions } from "../../types/Signal.ts"
import type * as Step from "../../types/Step.ts"
import type * as Task from "../../types/Task.ts"
import type * as TaskQueue from "../../types/TaskQueue.ts"
import type * as Token from "../../types/Token.ts"
import type * as Wait from "../../types/Wait.ts"
import type { NamesOf } from "../util/unknownOptions.ts"

/** Stands for each type argument, none of which changes a name. */
type _ = never

const retry: NamesOf<Retry.Options> = { maxAttempts: true, factor: true, minDelay: true, maxDelay: true, jitter: true }

const policies: NamesOf<Task.Policies> = { retry, maxDuration: true, timeout: true }

const rateLimit: NamesOf<TaskQueue.RateLimit> = { limit: true, period: true, per: true }

export const queue: NamesOf<TaskQueue.TaskQueue> = { name: true, concurrencyLimit: true, rateLimit, holdSlot: true }

export const globalLimit: NamesOf<TaskQueue.GlobalLimit> = { concurrencyLimit: true, burstFactor: true }

export const client: NamesOf<Client.Options> = { maxValueSize: true, maxBatchSize: true, storageTimeout: true }

export const executor: NamesOf<Executor.Options> = {
  ...client,
  ...policies,
  tasks: true,
  queues: true,
  concurrency: true,
  lease: true,
  machines: true,
  name: true,
  globalLimit,
  retention: true,
  shutdownGrace: true,
  cancelTimeout: true,
  hookTimeout: true,
  warmFor: true,
  maxWarmRuns: true,
  replay: true,
  replayAtEveryWait: true,
  maxLogLines: true,
  onAlert: true
}

export const check: NamesOf<Executor.CheckOptions> = {
  ...executor,
  replayTimeout: true,
  maxFindings: true,
  onProgress: true
}

export const largeValues: NamesOf<LargeValues.Options> = { threshold: true }

export const hooks: NamesOf<Hooks> = {
  onStart: true,
  onSuccess: true,
  onFailure: true,
  onComplete: true,
  onWait: true,
  onResume: true,
  onCancel: true,
  catchError: true
}

const times: NamesOf<Schedules.ScheduleTimes> = { cron: true, timeZone: true, catchUp: true, overlap: true }

const naming: NamesOf<Compose.Naming> = { id: true, description: true, version: true, queue, machine: true, ttl: true }

export const declaration: NamesOf<Task.Declaration<_, _, _>> = { ...naming, payload: true, success: true, error: true }

export const behaviour: NamesOf<Task.Behaviour<_, _, _, _, _, _, _, _> & Hooks> = {
  ...policies,
  ...hooks,
  run: true,
  middleware: true,
  includes: true,
  signals: true,
  schedule: { ...times, payload: true } satisfies NamesOf<Exclude<Task.TaskSchedule<_>, string>>
}

export const task = { ...declaration, ...behaviour }

// A composite task passes on what it is given, so hooks and schedules work there though its type does not name them.
export const sequence: NamesOf<{ tasks: _ }> & typeof task = { ...task, tasks: true }

export const loop: NamesOf<Compose.LoopOptions<_, _>> = { ...task, task: true, maxIterations: true, pause: true }

export const parent: NamesOf<Compose.ParentOptions<_, _, _, _, _, _, _, _, _, _>> = { ...task, finalize: true }

export const sleeping: NamesOf<Compose.SleepingOptions<_, _>> = { ...naming, success: true, error: true, timeout: true }

export const wait: NamesOf<Task.WaitOptions> = { holdSlot: true }

const idempotency: NamesOf<Task.IdempotencyOptions> = {
  idempotencyKey: true,
  idempotencyKeyTTL: true,
  idempotencyKeyScope: true
}

const scheduledRun: NamesOf<Schedules.ScheduledRunOptions> = {
  ...policies,
  queue,
  concurrencyKey: true,
  priority: true,
  ttl: true,
  machine: true,
  tags: true,
  singleton: { key: true, mode: true } satisfies NamesOf<Task.Singleton>
}

export const trigger: NamesOf<Task.TriggerOptions & Task.WaitOptions> = {
  ...scheduledRun,
  ...idempotency,
  ...wait,
  delay: true,
  debounce: { key: true, delay: true, mode: true, maxDelay: true } satisfies NamesOf<Task.Debounce>,
  metadata: true
}

export const resetKey: NamesOf<NonNullable<Parameters<Task.Task<_, _, _>["resetIdempotencyKey"]>[1]>> = { run: true }

export const prune: NamesOf<{ olderThan: _ }> = { olderThan: true }

export const batchItem: NamesOf<Task.BatchItem<unknown>> = { payload: true, options: true }

export const replay: NamesOf<Runs.ReplayOptions<_>> = { ...trigger, payload: true }

export const continuation: NamesOf<Runs.ContinueOptions> = { ...trigger, from: true }

/** What is read of a schedule can be given back. */
export const schedule: NamesOf<Schedules.Options<unknown> & Schedules.Schedule> = {
  ...times,
  id: true,
  payload: true,
  options: scheduledRun,
  taskId: true,
  isPaused: true,
  isDeclared: true,
  nextAt: true,
  lastAt: true,
  lastRunId: true
}

export const step: NamesOf<Step.Options<_, _, _, _, _, _>> = {
  success: true,
  error: true,
  retry,
  timeout: true,
  undo: true,
  undoRetry: retry
}

export const scope: NamesOf<Step.ScopeOptions> = { redo: true }

export const iterate: NamesOf<Step.IterateOptions<_, _, _, _, _>> = { while: true, body: true, schema: true }

export const channel: NamesOf<{ name: _; schema: _ }> = { name: true, schema: true }

export const send: NamesOf<SendOptions> = idempotency

export const read: NamesOf<ReadOptions> = { after: true }

export const timer: NamesOf<Wait.TimerOptions> = { ...wait, ...idempotency }

export const until: NamesOf<Wait.TimerOptions & { failIfPast: _ }> = { ...timer, failIfPast: true }

export const forToken: NamesOf<Task.WaitOptions & { schema: _ }> = { ...wait, schema: true }

export const token: NamesOf<Token.CreateOptions<_>> = {
  ...idempotency,
  timeout: true,
  tags: true,
  schema: true,
  validate: true
}

export const metadata: NamesOf<Metadata.Options> = { target: true }

export const tokenPage: NamesOf<Token.Filter & Runs.PageOptions> = {
  status: true,
  tag: true,
  limit: true,
  cursor: true
}

export const runFilter: NamesOf<Runs.Filter> = {
  status: true,
  tag: true,
  ids: true,
  search: true,
  error: true,
  isRepaired: true,
  task: true,
  batch: true,
  parent: true,
  queue: true,
  version: true,
  from: true,
  to: true
}

export const runPage: NamesOf<Runs.Filter & Runs.PageOptions> = { ...runFilter, limit: true, cursor: true }

export const scan: NamesOf<Runs.ScanOptions> = { upTo: true }

export const repair: NamesOf<Runs.RepairOptions> = { dryRun: true, rate: true, onProgress: true }
