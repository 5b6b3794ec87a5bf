/** Translates between Perdure's errors, what tasks throw, and the errors of this API. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { Retry } from "perdure"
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

/** Perdure's errors go by their tags, since a stored one may have lost its class. Those not here are retried. */
const verdicts = new Map<unknown, Verdict>([
  ["RunTimedOut", { errorType: "timed_out", isRetryable: true }],
  ["StepTimedOut", { errorType: "timed_out", isRetryable: true }],
  ["TokenTimedOut", hopeless("timed_out")],
  ["RunExpired", hopeless("timed_out")],
  ["RunCanceled", hopeless("cancelled")],
  ["NotFound", hopeless("not_found")],
  ...[
    "InvalidPayload",
    "InvalidOption",
    "InvalidValue",
    "TooLarge",
    "UsageError",
    "TokenClosed",
    "RunCrashed",
    "RunSystemFailure"
  ].map((tag) => [tag, hopeless("generic")] as const)
])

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
  const { _tag, error: inner } = Object(error) as { _tag?: unknown; error?: unknown }
  if (_tag === "TokenFailed") return { ...describe(inner), isRetryable: false }
  const { errorType = "generic", isRetryable = true } = isDescribed(error) ? error : verdicts.get(_tag) ?? {}
  return { errorType, message: messageOf(error), isRetryable }
}

/** Any error, as this API's methods reject with it. */
export const toError = (cause: unknown): DurableExecutionError => {
  if (cause instanceof DurableExecutionError) return cause
  const { errorType, message, isRetryable } = describe(cause)
  switch (errorType) {
    case "not_found":
      return new DurableExecutionNotFoundError(message, { cause })
    case "cancelled":
      return new DurableExecutionCancelledError(message, { cause })
    case "timed_out":
      return new DurableExecutionTimedOutError(message, { cause, isRetryable })
    case "generic":
      return new DurableExecutionError(message, { cause, isRetryable })
  }
}

/** What a step threw is thrown again as it was recorded, but for this API's errors, which get their classes back. */
export const toStepError = (error: unknown): unknown =>
  isDescribed(error) || verdicts.has((Object(error) as { _tag?: unknown })._tag) ? toError(error) : error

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
