/**
 * An execution is what this API calls a run.
 *
 * @module
 */
import type { DurableExecutionStorageError } from "./Errors.ts"

/** Names an execution. */
export interface TaskExecutionSummary {
  readonly taskId: string
  readonly executionId: string
}

/** An execution that has not ended. `ready` includes the time between attempts, and `running` any durable wait. */
export type ActiveTaskExecutionStatus = "ready" | "running" | "waiting_for_children" | "waiting_for_finalize"

/** An execution that ended with an error. */
export type ErroredTaskExecutionStatus = "failed" | "timed_out" | "finalize_failed" | "cancelled"

/** Where an execution is in its life. */
export type TaskExecutionStatus = ActiveTaskExecutionStatus | "completed" | ErroredTaskExecutionStatus

/** What an execution has in every status. */
export interface TaskExecutionDetails extends TaskExecutionSummary {
  /** As it was enqueued, before any transform. */
  readonly input: unknown
  /** How many times it has been retried. */
  readonly retryAttempts: number
  /** The children that it has started, in order. */
  readonly children: ReadonlyArray<TaskExecutionSummary>
  /** The execution of its `finalize`, once that has been started. */
  readonly finalize: TaskExecutionSummary | undefined
  readonly createdAt: Date
  readonly updatedAt: Date
  readonly startedAt: Date | undefined
}

/** How an execution ended. */
export type TaskExecutionResult<Output = unknown> =
  | { readonly status: "completed"; readonly output: Output; readonly error?: undefined }
  | {
    readonly status: ErroredTaskExecutionStatus
    readonly output?: undefined
    readonly error: DurableExecutionStorageError
  }

/** An execution that has ended, and will not change again. */
export type FinishedTaskExecution<Output = unknown> =
  & TaskExecutionDetails
  & TaskExecutionResult<Output>
  & { readonly finishedAt: Date }

/** An execution that has not ended. */
export interface ActiveTaskExecution extends TaskExecutionDetails {
  readonly status: ActiveTaskExecutionStatus
  readonly output?: undefined
  /** The error of its last failed attempt. */
  readonly error: DurableExecutionStorageError | undefined
  readonly finishedAt?: undefined
}

/** An execution at one moment. */
export type TaskExecution<Output = unknown> = ActiveTaskExecution | FinishedTaskExecution<Output>

/** How one of a parent's children ended. */
export type FinishedChildTaskExecution<Output = unknown> = TaskExecutionSummary & TaskExecutionResult<Output>

/** Reads, waits for and cancels one execution. */
export interface TaskExecutionHandle<Output = unknown> extends TaskExecutionSummary {
  getExecution(): Promise<TaskExecution<Output>>
  /**
   * Resolves when the execution has ended, however it ended. If `signal` aborts first, it rejects with a
   * `DurableExecutionCancelledError`, and the execution goes on. `pollingIntervalMs` is accepted and unused.
   */
  waitAndGetFinishedExecution(
    options?: { readonly signal?: AbortSignal | undefined; readonly pollingIntervalMs?: number | undefined }
  ): Promise<FinishedTaskExecution<Output>>
  /** Cancels it and its unfinished descendants. One that has ended is left as it is. */
  cancel(): Promise<void>
}
