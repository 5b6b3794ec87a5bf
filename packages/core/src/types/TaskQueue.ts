/** The types of `TaskQueue` that the engine uses too. */
import type { DurationInput } from "../internal/util/duration.ts"

/** At most `limit` attempts start in any stretch of `period`. Going on after a wait is not a start. */
export interface RateLimit {
  readonly limit: number
  readonly period: DurationInput
  /** Whether each concurrency key has its own allowance. Default: `"queue"`. */
  readonly per?: "queue" | "key" | undefined
}

/** The limits of a queue. */
export interface QueueLimits {
  /** How many of its runs execute at once, for each concurrency key. Default: no limit. */
  readonly concurrencyLimit?: number | undefined
  readonly rateLimit?: RateLimit | undefined
  /** Whether parked runs keep their slots. Default: false. */
  readonly holdSlot?: boolean | undefined
}

/** A queue that tasks can share, and that triggers can choose. */
export interface TaskQueue extends QueueLimits {
  /** Up to 128 characters. */
  readonly name: string
}

/** A queue as it is now, with how many of its runs have each status. */
export interface QueueInfo {
  readonly name: string
  readonly isPaused: boolean
  /** The limit in force. */
  readonly concurrencyLimit: number | undefined
  readonly declaredLimit: number | undefined
  readonly isOverridden: boolean
  /** `period` is in milliseconds. */
  readonly rateLimit: { readonly limit: number; readonly period: number; readonly per: "queue" | "key" } | undefined
  readonly holdSlot: boolean
  readonly delayed: number
  readonly queued: number
  readonly executing: number
  readonly waiting: number
}

/** A limit on executing runs over the whole storage. */
export interface GlobalLimit {
  /** The most for any one queue. */
  readonly concurrencyLimit: number
  /** All queues together may reach `concurrencyLimit` times this. Default: 2. */
  readonly burstFactor?: number | undefined
}
