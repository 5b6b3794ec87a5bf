/** The types of `Batch` that the engine uses too. */
import type { RunHandle } from "./Run.ts"
import type { TriggerOptions } from "./Task.ts"

/** A trigger that has not been made yet, from `task.item`. */
export interface Item<out I = unknown, out A = unknown, out E = unknown> {
  readonly payload: I
  readonly options: TriggerOptions | undefined
  /** Holds the types, and no value. */
  readonly Types?: { readonly output: A; readonly error: E }
  /** Keeps an item from being written by hand. */
  readonly definition: unknown
}

/** A batch that has been triggered, with a handle for each item. */
export interface BatchHandle<Runs = ReadonlyArray<RunHandle>> {
  readonly id: string
  readonly runs: Runs
}
