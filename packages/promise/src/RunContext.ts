/**
 * What a task's `run` is given.
 *
 * @module
 */
import type { DurationInput, RunStream, Serializer, Signal, Step, Token } from "perdure"
import type { DurableExecutionStorageError } from "./Errors.ts"
import type { ParentTaskExecutionSummary, TaskExecutionSummary } from "./Execution.ts"
import type { SingletonTask, TaskRetryOptions } from "./Task.ts"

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

/** Options of a wait for a message. */
export interface SignalWaitOptions {
  /** After this long the wait gives `undefined`, and takes no message. Default: no limit. */
  readonly timeoutMs?: number | undefined
}

/** Options of a loop whose state is an `S`. */
export interface IterateOptions<S> {
  /** Asked before each turn. */
  readonly while: (state: Serializer.Stored<S>) => boolean
  /** One turn, which gives the state for the next. The operations that it leaves pending are given up. */
  readonly body: (state: Serializer.Stored<S>) => S | Serializer.Stored<S> | PromiseLike<S | Serializer.Stored<S>>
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
  /** Takes the execution's next message of a signal. One that loses a `Promise.race` takes one until its scope ends. */
  readonly waitForSignal: {
    <A>(signal: Signal.Signal<A, unknown>): Promise<A>
    <A>(signal: Signal.Signal<A, unknown>, options?: SignalWaitOptions): Promise<A | undefined>
  }
  /** As `executor.sendSignal`, and recorded, so that a replay sends nothing. It gives the recipient. */
  readonly sendSignal: <A, Input>(
    signal: Signal.Signal<A, unknown>,
    to: TaskExecutionSummary | string | SingletonTask<Input, unknown>,
    value: NoInfer<A>,
    options?: Signal.SendOptions
  ) => Promise<TaskExecutionSummary>
  /** Adds a chunk to a stream, from a step or from `run` itself. Awaiting it keeps a writer to the storage's pace. */
  readonly write: <A>(stream: RunStream.RunStream<A, unknown, unknown>, value: NoInfer<A>) => Promise<void>
  /** A loop that may never end. Each turn is a scope, and a replay begins at the last state that a turn gave. */
  readonly iterate: <S>(name: string, initial: S, options: IterateOptions<NoInfer<S>>) => Promise<Serializer.Stored<S>>
}
