/** The types of `Runs` that describe a run. */
import type { RunError } from "../Errors.ts"
import type { Json } from "../internal/state/metadata.ts"

/** Names a run, and carries the types of its task. It is plain data. */
export interface RunHandle<out I = unknown, out A = unknown, out E = unknown> {
  readonly id: string
  readonly taskId: string
  /** Holds the types, and no value. */
  readonly Types?: { readonly input: I; readonly output: A; readonly error: E }
}

/** A status that never changes. */
export type FinalStatus = "COMPLETED" | "CANCELED" | "FAILED" | "TIMED_OUT" | "CRASHED" | "SYSTEM_FAILURE" | "EXPIRED"

/**
 * Where a run is in its life.
 *
 * - PENDING_VERSION: due, but no live executor has its task, version and machine, or it has diverged.
 * - DELAYED: not due yet, because of a `delay`, a debounce or the backoff before a retry.
 * - QUEUED: waiting for a slot.
 * - DEQUEUED: never seen, since a run is claimed and started in one write.
 * - EXECUTING: an executor has it.
 * - WAITING: parked on a timer, a token, a signal or other runs.
 */
export type Status = "PENDING_VERSION" | "DELAYED" | "QUEUED" | "DEQUEUED" | "EXECUTING" | "WAITING" | FinalStatus

/** One attempt of a run. Parking, a shutdown and a crash all go on with the same attempt. */
export interface Attempt {
  /** From 1. */
  readonly number: number
  readonly status: "EXECUTING" | FinalStatus
  readonly startedAt: Date
  readonly finishedAt: Date | undefined
  readonly error: unknown
}

/** What does not change about a run while it executes, but for tags that it adds. */
export interface RunDetails {
  readonly taskId: string
  readonly version: string | undefined
  readonly queue: string
  readonly concurrencyKey: string | undefined
  readonly machine: string | undefined
  readonly tags: ReadonlyArray<string>
  readonly batchId: string | undefined
  readonly idempotencyKey: string | undefined
  /** If a schedule made it: the tick that it is for, and the last tick before it that made a run. */
  readonly schedule:
    | { readonly id: string; readonly scheduledAt: Date; readonly previousAt: Date | undefined }
    | undefined
  readonly createdAt: Date
}

/** A try of a step or an undo that has been in flight for more than 3 seconds. */
export interface StepInFlight {
  readonly kind: "step" | "undo"
  readonly name: string
  /** The names of the scopes around it, the outermost first. */
  readonly scope: ReadonlyArray<string>
  /** From 1. */
  readonly try: number
  readonly startedAt: Date
  readonly executorId: string
}

/** A run at one moment. Its output and error are decoded if its task's schemas are known to this client. */
export interface Run<out I = unknown, out A = unknown, out E = unknown> extends RunHandle<I, A, E>, RunDetails {
  readonly status: Status
  /** As it was triggered, before its schema's transforms. */
  readonly payload: I
  readonly output: A | undefined
  /** Its typed error, its defect, or Perdure's reason for ending it. */
  readonly error: E | RunError | undefined
  /** The error in one line of up to 200 characters. A list has it even if it leaves the error out. */
  readonly errorSummary: string | undefined
  readonly metadata: Readonly<Record<string, Json>>
  /** The values of more than 2 KB that a list has left out. `Runs.retrieve` has them. */
  readonly omitted: ReadonlyArray<"payload" | "output" | "error" | "metadata">
  readonly attempts: ReadonlyArray<Attempt>
  readonly parentId: string | undefined
  /** Its first ancestor, or itself. */
  readonly rootId: string
  /** The run that it replays or continues. `Runs.successors` leads the other way. */
  readonly sourceId: string | undefined
  readonly singletonKey: string | undefined
  /** The executor that has it now. */
  readonly executorId: string | undefined
  /** The oldest first, and up to 20. */
  readonly stepsInFlight: ReadonlyArray<StepInFlight>
  /** How many messages it has been sent and has not taken. `Runs.messages` gives them. */
  readonly untakenMessages: number
  /** The names of the streams that it has written to. */
  readonly streams: ReadonlyArray<string>
  /** Rises with every change to the run. */
  readonly revision: number
  readonly updatedAt: Date
  readonly startedAt: Date | undefined
  readonly finishedAt: Date | undefined
  /** When a DELAYED run is due. */
  readonly delayedUntil: Date | undefined
  /** When a queued run with a `ttl` expires. */
  readonly expiresAt: Date | undefined
  /** PENDING_VERSION, DELAYED or QUEUED. */
  readonly isQueued: boolean
  readonly isExecuting: boolean
  readonly isWaiting: boolean
  /** Any final status. */
  readonly isCompleted: boolean
  readonly isSuccess: boolean
  /** Any final status but COMPLETED and CANCELED. */
  readonly isFailed: boolean
  readonly isCanceled: boolean
  /** CANCELED, with its finalizers, hooks or undos still to finish. */
  readonly isCleaningUp: boolean
  /** Why a replay has stopped the run, which is then PENDING_VERSION. `canSettle` says whether `Runs.settle` applies. */
  readonly divergence: { readonly message: string; readonly canSettle: boolean } | undefined
  /** What its replays have warned of, such as a record that they could only guess was an operation's own. */
  readonly doubts: ReadonlyArray<{ readonly message: string }>
}

/** One durable operation of a run. Each try of a step is one. */
export interface JournalItem {
  readonly key: string
  readonly kind:
    | "step"
    | "undo"
    | "backoff"
    | "trigger"
    | "waitForRuns"
    | "createToken"
    | "waitForToken"
    | "sendSignal"
    | "waitForSignal"
    | "waitForTime"
    | "sleep"
  /** The step's name, or the task, run, token or signal that it concerns. */
  readonly name: string
  /** The names of the scopes around it, the outermost first, if it is in any. A turn of a loop is one, as in `chat #7`. */
  readonly scope: ReadonlyArray<string> | undefined
  /** ABANDONED is a wait that the run gave up, such as the loser of a race. */
  readonly status: "WAITING" | "COMPLETED" | "FAILED" | "ABANDONED"
  /** Whether it helped to end an attempt, so that a retry does it again. */
  readonly isForgotten: boolean
  readonly startedAt: Date
  readonly finishedAt: Date | undefined
  /** As it is stored, which is in encoded form. */
  readonly output: unknown
  readonly error: unknown
  /** The runs that it triggered, waits for or sent to. */
  readonly runIds: ReadonlyArray<string>
  readonly tokenId: string | undefined
  /** When a timer ends. */
  readonly until: Date | undefined
}

/** A log line, or a span that has ended. */
export interface LogLine {
  readonly kind: "log" | "span"
  readonly at: Date
  readonly attempt: number
  /** Effect's label for the level, such as INFO or WARN. A span that failed is ERROR. */
  readonly level: string
  /** The message, cut to 4,096 characters, or the span's name. */
  readonly message: string
  /** The step that it came from. */
  readonly step: string | undefined
  /** Up to 20 annotations or attributes, each cut to 256 characters. */
  readonly annotations: Readonly<Record<string, string>>
  /** A span's length in milliseconds. */
  readonly duration: number | undefined
}
