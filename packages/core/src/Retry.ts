/**
 * When a failed attempt or step is tried again.
 *
 * @module
 */
import { type DurationInput, toMillis } from "./internal/util/duration.ts"
import { advise } from "./internal/values/advice.ts"

export type { Options, Policy } from "./types/Retry.ts"

/** Marks an error as final, and returns it. No policy retries it, or an error that has it as its `cause`. */
export const final = <E extends object>(error: E): E => advise(error, "final")

/** Marks an error so that, if the policy allows another attempt, that comes no sooner than `delay`. Returns it. */
export const after = <E extends object>(error: E, delay: DurationInput): E => advise(error, toMillis("delay", delay))
