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

/** Names an execution's parent, and says where the execution stands under it. Those three fields are not enumerable. */
export interface ParentTaskExecutionSummary extends TaskExecutionSummary {
  /** From 0. In a sequence or a loop it is the number of the turn, and for a `finalize` it is 0. */
  readonly indexInParentChildren: number
  /** Whether `runParent` returned this child and no other. */
  readonly isOnlyChildOfParent: boolean
  readonly isFinalizeOfParent: boolean
}

/** An execution that has not ended. `ready` includes the time between attempts, and `running` any durable wait. */
export type ActiveTaskExecutionStatus = "ready" | "running" | "waiting_for_children" | "waiting_for_finalize"

/** An execution that ended with an error. */
export type ErroredTaskExecutionStatus = "failed" | "timed_out" | "finalize_failed" | "cancelled"

/** Where an execution is in its life. */
export type TaskExecutionStatus = ActiveTaskExecutionStatus | "completed" | ErroredTaskExecutionStatus

/** The statuses of an execution that has not ended. */
export const ACTIVE_TASK_EXECUTION_STATUSES: ReadonlyArray<TaskExecutionStatus> = [
  "ready",
  "running",
  "waiting_for_children",
  "waiting_for_finalize"
]

/** The statuses of an execution that ended with an error. */
export const ERRORED_TASK_EXECUTION_STATUSES: ReadonlyArray<TaskExecutionStatus> = [
  "failed",
  "timed_out",
  "finalize_failed",
  "cancelled"
]

/** The statuses of an execution that has ended. */
export const FINISHED_TASK_EXECUTION_STATUSES: ReadonlyArray<TaskExecutionStatus> = [
  "completed",
  ...ERRORED_TASK_EXECUTION_STATUSES
]

/** Every status. */
export const ALL_TASK_EXECUTION_STATUSES: ReadonlyArray<TaskExecutionStatus> = [
  ...ACTIVE_TASK_EXECUTION_STATUSES,
  ...FINISHED_TASK_EXECUTION_STATUSES
]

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
  /** When it started its children, if it has. */
  readonly waitingForChildrenStartedAt?: Date | undefined
  /** When it started its `finalize`, if it has. */
  readonly waitingForFinalizeStartedAt?: Date | undefined
  /** Why a replay has stopped it, if one has. It goes on after a deploy that fits its journal, or `perdure runs settle`. */
  readonly divergence?: { readonly message: string; readonly canSettle: boolean } | undefined
  /** What its replays have warned of, if anything. */
  readonly doubts?: ReadonlyArray<{ readonly message: string }> | undefined
}

/** How an execution ended. */
export type TaskExecutionResult<Output = unknown> =
  | { readonly status: "completed"; readonly output: Output; readonly error?: undefined }
  | {
    [Status in ErroredTaskExecutionStatus]: {
      readonly status: Status
      readonly output?: undefined
      readonly error: DurableExecutionStorageError
    }
  }[ErroredTaskExecutionStatus]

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
export type TaskExecution<Output = unknown> =
  | ReadyTaskExecution
  | RunningTaskExecution
  | WaitingForChildrenTaskExecution
  | WaitingForFinalizeTaskExecution
  | FinishedTaskExecution<Output>

/** An execution that is `ready`. */
export type ReadyTaskExecution = ActiveTaskExecution & { readonly status: "ready" }

/** An execution that is `running`. */
export type RunningTaskExecution = ActiveTaskExecution & { readonly status: "running" }

/** An execution that is `waiting_for_children`. */
export type WaitingForChildrenTaskExecution = ActiveTaskExecution & { readonly status: "waiting_for_children" }

/** An execution that is `waiting_for_finalize`. */
export type WaitingForFinalizeTaskExecution = ActiveTaskExecution & { readonly status: "waiting_for_finalize" }

/** An execution that is `completed`. */
export type CompletedTaskExecution<Output = unknown> = FinishedTaskExecution<Output> & { readonly status: "completed" }

/** An execution that is `failed`. */
export type FailedTaskExecution = FinishedTaskExecution & { readonly status: "failed" }

/** An execution that is `timed_out`. */
export type TimedOutTaskExecution = FinishedTaskExecution & { readonly status: "timed_out" }

/** An execution that is `finalize_failed`. */
export type FinalizeFailedTaskExecution = FinishedTaskExecution & { readonly status: "finalize_failed" }

/** An execution that is `cancelled`. */
export type CancelledTaskExecution = FinishedTaskExecution & { readonly status: "cancelled" }

/** How one of a parent's children ended. */
export type FinishedChildTaskExecution<Output = unknown> = TaskExecutionSummary & TaskExecutionResult<Output>

/** A child that completed. */
export type CompletedChildTaskExecution<Output = unknown> = FinishedChildTaskExecution<Output> & {
  readonly status: "completed"
}

/** A child that ended with an error. */
export type ErroredChildTaskExecution = FinishedChildTaskExecution & { readonly status: ErroredTaskExecutionStatus }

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
