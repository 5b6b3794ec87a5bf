/**
 * The errors that a task throws to say how it failed, and that the executor's methods reject with.
 *
 * @module
 */
import { Retry } from "perdure"

/** What kind of failure it is. `timed_out` and `cancelled` give an execution the status of the same name. */
export type DurableExecutionErrorType = "generic" | "not_found" | "timed_out" | "cancelled"

/** A failure as an execution shows it. */
export interface DurableExecutionStorageError {
  readonly errorType: DurableExecutionErrorType
  readonly message: string
  readonly isRetryable: boolean
}

/** Options of an error. */
export interface DurableExecutionErrorOptions {
  readonly isRetryable?: boolean | undefined
  readonly cause?: unknown
}

/** A failure that says whether it is worth another attempt. Anything else that a task throws is retried. */
export class DurableExecutionError extends Error implements DurableExecutionStorageError {
  override readonly name: string = "DurableExecutionError"
  readonly errorType: DurableExecutionErrorType = "generic"
  readonly isRetryable: boolean

  constructor(message: string, { isRetryable = true, ...options }: DurableExecutionErrorOptions = {}) {
    super(message, options)
    this.isRetryable = isRetryable
    if (!isRetryable) Retry.final(this)
  }

  /** An error that is followed by another attempt, if `retryOptions` allows one. */
  static retryable(message: string, options?: { readonly cause?: unknown }): DurableExecutionError {
    return new DurableExecutionError(message, { ...options, isRetryable: true })
  }

  /** An error that ends the execution, whatever `retryOptions` says. */
  static nonRetryable(message: string, options?: { readonly cause?: unknown }): DurableExecutionError {
    return new DurableExecutionError(message, { ...options, isRetryable: false })
  }
}

/** There is no such task, execution or token. It is not retried. */
export class DurableExecutionNotFoundError extends DurableExecutionError {
  override readonly name: string = "DurableExecutionNotFoundError"
  override readonly errorType: DurableExecutionErrorType = "not_found"

  constructor(message: string, options?: { readonly cause?: unknown }) {
    super(message, { ...options, isRetryable: false })
  }
}

/** Something took too long. It is retried, unless `isRetryable` says otherwise. */
export class DurableExecutionTimedOutError extends DurableExecutionError {
  override readonly name: string = "DurableExecutionTimedOutError"
  override readonly errorType: DurableExecutionErrorType = "timed_out"

  constructor(message = "The execution timed out.", options?: DurableExecutionErrorOptions) {
    super(message, options)
  }
}

/** Something was cancelled. It is not retried. */
export class DurableExecutionCancelledError extends DurableExecutionError {
  override readonly name: string = "DurableExecutionCancelledError"
  override readonly errorType: DurableExecutionErrorType = "cancelled"

  constructor(message = "The execution was cancelled.", options?: { readonly cause?: unknown }) {
    super(message, { ...options, isRetryable: false })
  }
}
