/** Shows runs as executions. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Client, type NotFound, Runs, type StorageError } from "perdure"
import type { ActiveTaskExecutionStatus, TaskExecution, TaskExecutionResult } from "../Execution.ts"
import type { Kind } from "./catalog.ts"
import { describe } from "./errors.ts"
import { NO_PROGRESS, type Progress, progressIn, seriesIn } from "./journal.ts"

/** Marks a failure that came after the task's own work. It is stored, so a parent sees it without the child's journal. */
export const LATE = { isFinalizeError: true } as const

const failedWith = (cause: unknown): TaskExecutionResult => {
  const error = describe(cause)
  if ((Object(cause) as Partial<typeof LATE>).isFinalizeError) return { status: "finalize_failed", error }
  const { errorType } = error
  return { status: errorType === "timed_out" || errorType === "cancelled" ? errorType : "failed", error }
}

export const resultOf = (exit: Exit.Exit<unknown, unknown>): TaskExecutionResult =>
  Exit.isSuccess(exit) ? { status: "completed", output: exit.value } : failedWith(Cause.squash(exit.cause))

/** The result of a run that has ended. */
export const endOf = (run: Runs.Run): TaskExecutionResult =>
  run.isSuccess ? { status: "completed", output: run.output } : failedWith(run.error)

const activeStatus = (kind: Kind, run: Runs.Run, { children, finalize }: Progress): ActiveTaskExecutionStatus => {
  if (finalize) return "waiting_for_finalize"
  if (children.length > 0) return "waiting_for_children"
  return kind === "sleeping" || run.attempts.at(-1)?.status === "EXECUTING" ? "running" : "ready"
}

const progressOf = (kind: Kind, id: string): Effect.Effect<Progress, NotFound | StorageError, Client.Client> => {
  if (kind === "parent") return Effect.map(Runs.journal(id), progressIn)
  if (kind === "series") return Effect.map(Runs.journal(id), seriesIn)
  return Effect.succeed(NO_PROGRESS)
}

export const executionOf = (
  kind: Kind,
  id: string
): Effect.Effect<TaskExecution, NotFound | StorageError, Client.Client> =>
  Effect.gen(function*() {
    const run = yield* Runs.retrieve(id)
    const progress = yield* progressOf(kind, id)
    const last = run.attempts.at(-1)
    const isBetweenAttempts = !run.isCompleted && last !== undefined && last.status !== "EXECUTING"
    const details = {
      taskId: run.taskId,
      executionId: id,
      input: kind === "sleeping" ? (run.payload as { readonly input: unknown }).input : run.payload,
      retryAttempts: Math.max(run.attempts.length - (isBetweenAttempts ? 0 : 1), 0),
      children: progress.children,
      finalize: progress.finalize,
      createdAt: run.createdAt,
      updatedAt: run.updatedAt,
      startedAt: run.startedAt,
      waitingForChildrenStartedAt: progress.waitingForChildrenStartedAt,
      waitingForFinalizeStartedAt: progress.waitingForFinalizeStartedAt,
      ...run.divergence && { divergence: run.divergence },
      ...run.doubts.length > 0 && { doubts: run.doubts }
    }
    if (run.isCompleted) return { ...details, ...endOf(run), finishedAt: run.finishedAt! }
    const failed = run.attempts.findLast(({ status }) => status !== "EXECUTING")
    return { ...details, status: activeStatus(kind, run, progress), error: failed && describe(failed.error) }
  })
