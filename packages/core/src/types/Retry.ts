/** The types of `Retry` that the engine uses too. */
import type * as Schedule from "effect/Schedule"
import type { DurationInput } from "../internal/util/duration.ts"

/** Exponential backoff, as plain data. */
export interface Options {
  /** How many attempts there may be, the first included. */
  readonly maxAttempts: number
  /** What each delay is multiplied by to give the next. Default: 2. */
  readonly factor?: number | undefined
  /** The first delay. Default: 1 second, or `maxDelay` if that is less. */
  readonly minDelay?: DurationInput | undefined
  /** The longest delay. Default: 1 hour, or `minDelay` if that is more. */
  readonly maxDelay?: DurationInput | undefined
  /** Whether each delay is shortened by a random share, of up to a half. Default: false. */
  readonly jitter?: boolean | undefined
}

/**
 * A retry policy. A `Schedule` gets each error or defect as its input. It keeps its place across restarts by being
 * stepped through the stored failures again, so it should have no side effects.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a Schedule may name the errors that it expects
export type Policy<R = never> = Options | Schedule.Schedule<unknown, any, R>
