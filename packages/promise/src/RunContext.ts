/**
 * What a task's `run` is given.
 *
 * @module
 */
import type { DurationInput, Serializer, Step, Token } from "perdure"
import type { DurableExecutionStorageError } from "./Errors.ts"
import type { ParentTaskExecutionSummary, TaskExecutionSummary } from "./Execution.ts"
import type { TaskRetryOptions } from "./Task.ts"

/** What a step's function is given. */
export interface StepContext {
  /** Unique to the step, and the same on every try. Pass it to outside services as their idempotency key. */
  readonly key: string
  /** Fires when the step is cut off, as by a timeout, a cancel or a shutdown. */
  readonly signal: AbortSignal
}

/** Options of a step. */
export interface StepOptions {
  /** Tries the step again, within the same attempt. The delay is stored, and holds no slot. */
  readonly retryOptions?: TaskRetryOptions | undefined
  /** The longest that one try may take. */
  readonly timeoutMs?: number | undefined
}

/**
 * The execution that is running, and its durable operations.
 *
 * After a wait or a crash `run` is called again from the top, and each operation gives its recorded result. The call
 * that was left behind is never resumed: its pending operations neither resolve nor reject.
 */
export interface TaskRunContext extends TaskExecutionSummary {
  /** From 0. */
  readonly attempt: number
  /** The error that ended the attempt before this one. */
  readonly prevError: DurableExecutionStorageError | undefined
  /** Its first ancestor, if it has a parent. */
  readonly root: TaskExecutionSummary | undefined
  readonly parent: ParentTaskExecutionSummary | undefined
  /** Fires when the attempt ends, however it ends, or is taken from this executor. It does not fire for a wait. */
  readonly abortSignal: AbortSignal
  /** Fires when the executor begins to shut down. */
  readonly shutdownSignal: AbortSignal
  /** Calls `work` and records what it returns or throws. A recorded step never runs again. */
  readonly step: <A>(
    name: string,
    work: (step: StepContext) => A,
    options?: StepOptions
  ) => Promise<Serializer.Stored<Awaited<A>>>
  /**
   * Names the steps, sleeps and tokens that `work` makes, so that none is given a record of another scope. With `redo`,
   * an error that leaves the scope and ends the attempt makes the retry do the whole scope again.
   */
  readonly scope: <A>(name: string, work: () => A, options?: Step.ScopeOptions) => Promise<Awaited<A>>
  /** `true`, except in an execution that had passed this point before the patch existed. */
  readonly patched: (name: string) => Promise<boolean>
  /** Waits for milliseconds, or for a duration such as `"3 days"`. It outlives restarts, and does not count as active. */
  readonly sleep: (duration: DurationInput) => Promise<void>
  /** Makes a token for `waitForToken`. A replay gets the same one. */
  readonly createToken: <A = unknown>(options?: Token.CreateOptions<A>) => Promise<Token.Token<A>>
  /** Gives the token's value when it has one. It rejects if the token is failed or times out. */
  readonly waitForToken: <A = unknown>(token: Token.Token<A> | string) => Promise<A>
}
