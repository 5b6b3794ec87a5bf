/** The types of `CurrentRun` that the engine uses too. */
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { RunDetails } from "./Run.ts"

/** The run that is executing. A task's `run` gets it as its second argument. */
export interface RunContext extends RunDetails {
  readonly runId: string
  /** From 1. */
  readonly attempt: number
  /** The error that ended the attempt before this one. */
  readonly previousError: unknown
  readonly parent: { readonly id: string; readonly taskId: string } | undefined
  /** Its first ancestor, or itself. */
  readonly root: { readonly id: string; readonly taskId: string }
  /** Infinite if there is no limit. */
  readonly maxDuration: Duration.Duration
  /** Fires when the run is canceled, passes a time limit, or is found to have been taken from this executor. */
  readonly signal: AbortSignal
  /** Fires when the executor begins to shut down. */
  readonly shutdownSignal: AbortSignal
}

/** Cleans up after a cancel. `exited` ends when the run's body and its finalizers have. */
export type CancelHandler<R = never> = (
  input: { readonly context: RunContext; readonly exited: Effect.Effect<void> }
) => Effect.Effect<unknown, unknown, R>
