/**
 * The errors that a task throws to say how it failed, and that the executor's methods reject with.
 *
 * @module
 */
import * as Data from "effect/Data"
import { Retry } from "perdure"

/** What kind of failure it is. `timed_out` and `cancelled` give an execution the status of the same name. */
export type DurableExecutionErrorType = "generic" | "not_found" | "timed_out" | "cancelled"

/** A failure as an execution shows it. */
export interface DurableExecutionStorageError {
  readonly errorType: DurableExecutionErrorType
  readonly message: string
  readonly isRetryable: boolean
  /** Left out unless it is true. */
  readonly isInternal?: boolean | undefined
}

/** Another name for `DurableExecutionStorageError`. */
export type DurableExecutionErrorStorageValue = DurableExecutionStorageError

/** Options of an error. */
export interface DurableExecutionErrorOptions {
  readonly isRetryable?: boolean | undefined
  readonly isInternal?: boolean | undefined
  readonly cause?: unknown
}

/**
 * A failure that is not retried, unless `isRetryable` says so. Anything else that a task throws is retried. An Effect
 * can yield it. Its subclasses have the same `_tag`, and `getErrorType` tells them apart.
 */
export class DurableExecutionError extends Data.TaggedError("DurableExecutionError")<{ readonly message: string }>
  implements DurableExecutionStorageError
{
  override readonly name: string = "DurableExecutionError"
  readonly errorType: DurableExecutionErrorType = "generic"
  readonly isRetryable: boolean
  /** Whether the storage or an executor is at fault, and not the task or its caller. */
  readonly isInternal: boolean

  constructor(message: string, options: DurableExecutionErrorOptions = {}) {
    super({ message })
    const { cause, isInternal = false, isRetryable = false } = options
    if ("cause" in options) Object.defineProperty(this, "cause", { value: cause, writable: true, configurable: true })
    this.isRetryable = isRetryable
    this.isInternal = isInternal
    if (!isRetryable) Retry.final(this)
    // An error with no mark of its own would be as final as its cause.
    else if (cause instanceof DurableExecutionError && !cause.isRetryable) Retry.after(this, 0)
  }

  /** Its `errorType`. */
  getErrorType(): DurableExecutionErrorType {
    return this.errorType
  }

  /** An error that is followed by another attempt, if `retryOptions` allows one. */
  static retryable(
    message: string,
    options?: Omit<DurableExecutionErrorOptions, "isRetryable">
  ): DurableExecutionError {
    return new DurableExecutionError(message, { ...options, isRetryable: true })
  }

  /** An error that ends the execution, whatever `retryOptions` says. */
  static nonRetryable(
    message: string,
    options?: Omit<DurableExecutionErrorOptions, "isRetryable">
  ): DurableExecutionError {
    return new DurableExecutionError(message, { ...options, isRetryable: false })
  }
}

/** There is no such task, execution or token. It is not retried. */
export class DurableExecutionNotFoundError extends DurableExecutionError {
  override readonly name: string = "DurableExecutionNotFoundError"
  override readonly errorType: DurableExecutionErrorType = "not_found"

  constructor(message: string, options?: Omit<DurableExecutionErrorOptions, "isRetryable">) {
    super(message, { ...options, isRetryable: false })
  }
}

/** Something took too long. It is retried, unless `isRetryable` says otherwise. */
export class DurableExecutionTimedOutError extends DurableExecutionError {
  override readonly name: string = "DurableExecutionTimedOutError"
  override readonly errorType: DurableExecutionErrorType = "timed_out"

  constructor(message = "The execution timed out.", options?: DurableExecutionErrorOptions) {
    super(message, { ...options, isRetryable: options?.isRetryable ?? true })
  }
}

/** Something was cancelled. It is not retried. */
export class DurableExecutionCancelledError extends DurableExecutionError {
  override readonly name: string = "DurableExecutionCancelledError"
  override readonly errorType: DurableExecutionErrorType = "cancelled"

  constructor(message = "The execution was cancelled.", options?: Omit<DurableExecutionErrorOptions, "isRetryable">) {
    super(message, { ...options, isRetryable: false })
  }
}
