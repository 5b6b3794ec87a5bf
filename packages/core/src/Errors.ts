/**
 * Perdure's errors. Each has a `_tag` for `Effect.catchTag`, and a message that names the cause and the cure.
 *
 * @module
 */
import * as Data from "effect/Data"

/** One reason that a value does not fit its schema. `path` leads from the top of the value to the fault. */
export interface Issue {
  readonly path: ReadonlyArray<string | number>
  readonly message: string
}

/** A payload does not fit its task's schema. */
export class InvalidPayload extends Data.TaggedError("InvalidPayload")<{
  readonly taskId: string
  readonly issues: ReadonlyArray<Issue>
  readonly message: string
}> {}

/** An option or argument is malformed or out of range. */
export class InvalidOption extends Data.TaggedError("InvalidOption")<{
  readonly option: string
  readonly message: string
}> {}

/** A value cannot be stored or read back: the serializer refused it, or it does not fit its schema. */
export class InvalidValue extends Data.TaggedError("InvalidValue")<{ readonly message: string }> {}

/** A value or a batch is over its limit. `size` and `limit` count bytes, or items for the length of a batch. */
export class TooLarge extends Data.TaggedError("TooLarge")<{
  readonly size: number
  readonly limit: number
  readonly message: string
}> {}

/** Nothing of this kind has this id. It never existed, or retention has deleted it. */
export class NotFound extends Data.TaggedError("NotFound")<{
  readonly kind: "run" | "batch" | "token" | "queue" | "schedule" | "step"
  readonly id: string
  readonly message: string
}> {}

/** The run's status does not allow what was asked. */
export class InvalidRunStatus extends Data.TaggedError("InvalidRunStatus")<{
  readonly runId: string
  readonly status: string
  readonly message: string
}> {}

/** A run has as many untaken messages, or as many signals in use, as it may. */
export class MailboxFull extends Data.TaggedError("MailboxFull")<{
  readonly runId: string
  readonly limit: number
  readonly message: string
}> {}

/** The program breaks a rule of Perdure, as by waiting inside a step. Inside a run it is a defect, and is not retried. */
export class UsageError extends Data.TaggedError("UsageError")<{ readonly message: string }> {}

interface AboutRun {
  readonly runId: string
  readonly message: string
}

/** The run was canceled. */
export class RunCanceled extends Data.TaggedError("RunCanceled")<AboutRun> {}

/** The run did not start within its `ttl`. */
export class RunExpired extends Data.TaggedError("RunExpired")<AboutRun> {}

/** The run passed its `maxDuration`, or an attempt passed its `timeout`. */
export class RunTimedOut extends Data.TaggedError("RunTimedOut")<AboutRun> {}

/** The run's executors kept dying while it made no progress. */
export class RunCrashed extends Data.TaggedError("RunCrashed")<AboutRun> {}

/** The storage refused one of the run's writes, or has lost something that the run needs. */
export class RunSystemFailure extends Data.TaggedError("RunSystemFailure")<AboutRun> {}

/** A step passed its `timeout`. */
export class StepTimedOut extends Data.TaggedError("StepTimedOut")<{
  readonly step: string
  readonly message: string
}> {}

/** `Wait.until` was given a date that had passed, with `failIfPast`. */
export class DateInPast extends Data.TaggedError("DateInPast")<{ readonly message: string }> {}

/** A wait that holds its slot can never end. `chain` has the ids of the runs that wait for each other. */
export class Deadlock extends Data.TaggedError("Deadlock")<{
  readonly chain: ReadonlyArray<string>
  readonly message: string
}> {}

/** Nobody completed the token before its `timeout`. */
export class TokenTimedOut extends Data.TaggedError("TokenTimedOut")<{
  readonly tokenId: string
  readonly message: string
}> {}

/** Somebody gave `error` to `Token.fail`. */
export class TokenFailed extends Data.TaggedError("TokenFailed")<{
  readonly tokenId: string
  readonly error: unknown
  readonly message: string
}> {}

/** The token already had its outcome, which stands. */
export class TokenClosed extends Data.TaggedError("TokenClosed")<{
  readonly tokenId: string
  readonly status: "COMPLETED" | "FAILED" | "TIMED_OUT"
  readonly message: string
}> {}

/** Why a run has no result of its own making, or why that result cannot be had. */
export type RunError =
  | RunCanceled
  | RunExpired
  | RunTimedOut
  | RunCrashed
  | RunSystemFailure
  | Deadlock
  | InvalidPayload
  | InvalidValue
  | NotFound

/** Why a wait for a token gave no value. */
export type TokenError = TokenTimedOut | TokenFailed | InvalidValue | NotFound
