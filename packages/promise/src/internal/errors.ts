/** Translates between Perdure's errors, what tasks throw, and the errors of this API. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import {
  InvalidOption,
  InvalidPayload,
  InvalidRunStatus,
  InvalidValue,
  NotFound,
  Retry,
  RunCanceled,
  RunCrashed,
  RunExpired,
  RunSystemFailure,
  RunTimedOut,
  StepTimedOut,
  StorageError,
  TokenClosed,
  TokenFailed,
  TokenTimedOut,
  TooLarge,
  UsageError
} from "perdure"
import {
  DurableExecutionCancelledError,
  DurableExecutionError,
  type DurableExecutionErrorType,
  DurableExecutionNotFoundError,
  type DurableExecutionStorageError,
  DurableExecutionTimedOutError
} from "../Errors.ts"

type Verdict = Omit<DurableExecutionStorageError, "message">

const hopeless = (errorType: DurableExecutionErrorType): Verdict => ({ errorType, isRetryable: false })

/** Perdure's errors go by their classes, since an application's can have the same tags. Those not here are retried. */
const verdicts: ReadonlyArray<readonly [Verdict, ...Array<new(fields: never) => Error>]> = [
  [{ errorType: "timed_out", isRetryable: true }, RunTimedOut, StepTimedOut],
  [hopeless("timed_out"), TokenTimedOut, RunExpired],
  [hopeless("cancelled"), RunCanceled],
  [hopeless("not_found"), NotFound],
  [
    hopeless("generic"),
    InvalidPayload,
    InvalidOption,
    InvalidRunStatus,
    InvalidValue,
    TooLarge,
    UsageError,
    TokenClosed
  ],
  [{ ...hopeless("generic"), isInternal: true }, RunCrashed, RunSystemFailure],
  [{ errorType: "generic", isRetryable: true, isInternal: true }, StorageError]
]

const verdictOn = (error: unknown): Verdict | undefined =>
  verdicts.find(([, ...classes]) => classes.some((type) => error instanceof type))?.[0]

const ERROR_TYPES: ReadonlyArray<unknown> = ["generic", "not_found", "timed_out", "cancelled"]

const isDescribed = (error: unknown): error is DurableExecutionStorageError => {
  const { errorType, isRetryable } = Object(error) as Partial<Verdict>
  return ERROR_TYPES.includes(errorType) && typeof isRetryable === "boolean"
}

const messageOf = (error: unknown): string => {
  const { message } = Object(error) as { message?: unknown }
  return typeof message === "string" && message !== "" ? message : Cause.prettyErrors(Cause.fail(error))[0]!.message
}

/** Any error, as an execution shows it. */
export const describe = (error: unknown): DurableExecutionStorageError => {
  if (error instanceof TokenFailed) return { ...describe(error.error), isRetryable: false }
  const verdict: Partial<Verdict> = isDescribed(error) ? error : verdictOn(error) ?? {}
  const { errorType = "generic", isRetryable = true, isInternal } = verdict
  return { errorType, message: messageOf(error), isRetryable, ...isInternal ? { isInternal } : {} }
}

/** Any error, as this API's methods reject with it. */
export const toError = (cause: unknown): DurableExecutionError => {
  if (cause instanceof DurableExecutionError) return cause
  const { errorType, message, ...verdict } = describe(cause)
  const options = { ...verdict, cause }
  switch (errorType) {
    case "not_found":
      return new DurableExecutionNotFoundError(message, options)
    case "cancelled":
      return new DurableExecutionCancelledError(message, options)
    case "timed_out":
      return new DurableExecutionTimedOutError(message, options)
    case "generic":
      return new DurableExecutionError(message, options)
  }
}

/** What a step threw is thrown again as it was recorded, but for this API's errors, which get their classes back. */
export const toStepError = (error: unknown): unknown => isDescribed(error) || verdictOn(error) ? toError(error) : error

/** Runs code that throws Perdure's errors. */
export const translated = <A>(code: () => A): A => {
  try {
    return code()
  } catch (error) {
    throw toError(error)
  }
}

/**
 * What a run fails with. It is plain data, so that any serializer keeps it. Its `cause` is hidden from the
 * serializer, and tells the engine which recorded step a retry should do again.
 */
export const toFailure = (thrown: unknown): DurableExecutionStorageError => {
  const failure = { ...describe(thrown), ...thrown instanceof Error && thrown.stack ? { stack: thrown.stack } : {} }
  Object.defineProperty(failure, "cause", { value: thrown })
  return failure.isRetryable ? failure : Retry.final(failure)
}

/** Turns failures and defects alike into what a run fails with. */
export const failingAs = <A, R>(
  effect: Effect.Effect<A, unknown, R>,
  convert: (thrown: unknown) => unknown = toFailure
): Effect.Effect<A, unknown, R> =>
  Effect.catchAllCause(
    effect,
    (cause) => Cause.isInterruptedOnly(cause) ? Effect.failCause(cause) : Effect.fail(convert(Cause.squash(cause)))
  )
