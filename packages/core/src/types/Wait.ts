/** The types of `Wait` that the engine uses too. */
import type { IdempotencyOptions, WaitOptions } from "./Task.ts"

/** Options of a wait for a time. Waits of one task with the same idempotency key end when the first does. */
export interface TimerOptions extends WaitOptions, IdempotencyOptions {}
