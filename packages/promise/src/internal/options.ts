/** Turns this API's options into Perdure's. Everything here throws a `DurableExecutionError`. */
import * as Schedule from "effect/Schedule"
import type { Retry, Task as Core } from "perdure"
import { DurableExecutionError } from "../Errors.ts"
import type { TaskEnqueueOptions, TaskRetryOptions } from "../Task.ts"
import { noteRetryOptions } from "./optionNames.ts"

/** The longest duration that Perdure takes. */
const FOREVER = 1000 * 365 * 86_400_000

export const refusal = (option: string, expected: string, given: unknown): DurableExecutionError => {
  const shown = typeof given === "number" || given === undefined ? String(given) : `of type ${typeof given}`
  return DurableExecutionError.nonRetryable(`${option} must be ${expected}, but is ${shown}.`)
}

export const atLeast = (option: string, value: unknown, min: number): number => {
  if (typeof value === "number" && value >= min) return value
  throw refusal(option, `a number of at least ${min}`, value)
}

export const count = (option: string, value: unknown, min: number): number => {
  if (Number.isInteger(value) && value as number >= min) return value as number
  throw refusal(option, `a whole number of at least ${min}`, value)
}

export const policyOf = (options: TaskRetryOptions | undefined): Retry.Policy | undefined => {
  if (!options) return undefined
  noteRetryOptions(options)
  const retries = count("retryOptions.maxAttempts", options.maxAttempts, 0)
  const factor = atLeast("retryOptions.delayMultiplier", options.delayMultiplier ?? 1, 0)
  const maxDelay = Math.min(atLeast("retryOptions.maxDelayMs", options.maxDelayMs ?? FOREVER, 0), FOREVER)
  const base = atLeast("retryOptions.baseDelayMs", options.baseDelayMs ?? 0, 0)
  if (factor >= 1) return { maxAttempts: retries + 1, factor, minDelay: Math.min(base, maxDelay), maxDelay }
  return Schedule.addDelay(Schedule.recurs(retries), (retry) => Math.min(base * factor ** retry, maxDelay))
}

export const timeoutOf = (timeoutMs: number | undefined): number | undefined =>
  timeoutMs === undefined ? undefined : atLeast("timeoutMs", timeoutMs, 1)

export const delayOf = (sleepMsBeforeRun: number | undefined): number | undefined =>
  atLeast("sleepMsBeforeRun", sleepMsBeforeRun ?? 0, 0) || undefined

/** Dropping this option would store an execution whose caller may yet roll back. */
export const refuseTransaction = (options: object): void => {
  if ((options as Record<string, unknown>).taskExecutionsStorageTransaction === undefined) return
  throw new DurableExecutionError(
    "taskExecutionsStorageTransaction is not supported, so nothing was enqueued. Enqueue after your commit, with an " +
      "idempotencyKey, or trigger inside the transaction with the Effect API: see docs/transactions.md."
  )
}

/** `usualDelay` is the task's own `sleepMsBeforeRun`. */
export const triggerOptionsOf = (
  { retryOptions, sleepMsBeforeRun, timeoutMs, ...options }: TaskEnqueueOptions,
  usualDelay: number | undefined
): Core.TriggerOptions => ({
  ...options,
  retry: options.retry ?? policyOf(retryOptions),
  timeout: options.timeout ?? timeoutOf(timeoutMs),
  delay: options.delay ?? (options.debounce ? undefined : delayOf(sleepMsBeforeRun ?? usualDelay))
})
