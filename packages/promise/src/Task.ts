/**
 * Tasks, and the options that define and enqueue them.
 *
 * @module
 */
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Client, Serializer, Task as Core } from "perdure"
import type { FinishedChildTaskExecution } from "./Execution.ts"
import type { TaskRunContext } from "./RunContext.ts"

/** A task that an executor has defined. */
export interface Task<in Input, out Output, out IsSleeping extends boolean = boolean> {
  readonly id: string
  /** Holds the types, and no value. */
  readonly Types?: { readonly input: (input: Input) => void; readonly output: Output; readonly isSleeping: IsSleeping }
}

/** The method that defined a task. */
export type TaskType = "task" | "parentTask" | "sequentialTasks" | "loopingTask" | "sleepingTask"

/** A task as an executor gives it, with how it was defined. */
export interface DefinedTask<in Input, out Output, out IsSleeping extends boolean = boolean>
  extends Task<Input, Output, IsSleeping>
{
  readonly taskType: TaskType
  /** Infinite for a sequence or a loop. */
  readonly timeoutMs: number
  /** `{ maxAttempts: 0 }` if it was given none. */
  readonly retryOptions: TaskRetryOptions
}

/** Any task. */
export type AnyTask = Task<never, unknown>

/** Tasks by name. */
export type AnyTasks = Record<string, AnyTask>

/** What a task is enqueued with. */
export type InferTaskInput<T> = T extends Task<infer Input, unknown> ? Input : never

/** What a task's executions give. */
export type InferTaskOutput<T> = T extends Task<never, infer Output> ? Output : never

/** When a failure is followed by another attempt. */
export interface TaskRetryOptions {
  /** How many retries there may be, after the first attempt. */
  readonly maxAttempts: number
  /** The delay before the first retry. Default: 0. */
  readonly baseDelayMs?: number | undefined
  /** What each delay is multiplied by to give the next. Default: 1. */
  readonly delayMultiplier?: number | undefined
  /** The longest delay. Default: no limit. */
  readonly maxDelayMs?: number | undefined
}

/** What a task sets for all its executions, and what each can override. */
export interface ExecutionOptions {
  /** Default: no retries. */
  readonly retryOptions?: TaskRetryOptions | undefined
  /** How long after it is enqueued the first attempt is due. Default: 0. */
  readonly sleepMsBeforeRun?: number | undefined
  /** The most active time that an attempt may take. Durable waits and children do not count. */
  readonly timeoutMs?: number | undefined
}

/** Options of `enqueueTask`. `delay`, `debounce`, `retry` and `timeout` win over their counterparts here. */
export interface TaskEnqueueOptions extends ExecutionOptions, Core.TriggerOptions {}

/** Options of `childTask`. */
export interface ChildTaskOptions
  extends
    ExecutionOptions,
    Pick<Core.TriggerOptions, "idempotencyKey" | "concurrencyKey" | "singleton" | "machine" | "tags" | "metadata">
{}

/** What every task but a sleeping one is defined with. */
export interface CommonTaskOptions
  extends ExecutionOptions, Pick<Core.Declaration<undefined, undefined, undefined>, "queue">
{
  /** The name under which its executions are stored: up to 128 characters. */
  readonly id: string
  readonly timeoutMs: number
  /** Signals that it waits for. Senders that have only their names are then checked before its first wait too. */
  readonly signals?: ReadonlyArray<{ readonly name: string }> | undefined
}

/** The live execution of a task for a singleton key, and what to enqueue if there is none. */
export type SingletonTask<Input, Output> =
  & {
    readonly task: Task<Input, Output>
    readonly options: TaskEnqueueOptions & { readonly singleton: Core.Singleton }
  }
  & (undefined extends Input ? { readonly input?: NoInfer<Input> } : { readonly input: NoInfer<Input> })

/** A value, a promise of one, or an Effect that needs no services but those of a run. */
export type Returned<A> = Effect.Effect<A, unknown, Client.Client | Scope.Scope> | PromiseLike<A> | A

/** The value that comes of a function's result. */
export type Resolved<R> = Awaited<R> extends infer A ? A extends Effect.Effect<infer B, unknown, unknown> ? B : A
  : never

type Missing<A> = A extends Effect.Effect<unknown, unknown, infer R> ? Exclude<R, Client.Client | Scope.Scope> : never

/** Refuses an Effect that needs a service, since this API has none to give. */
export type Runnable<R> = unknown extends R ? unknown
  : [Missing<Awaited<R>>] extends [never] ? unknown
  : { readonly "must be provided with": Missing<Awaited<R>> }

/** Options of a task whose `run` returns an `R`. */
export interface TaskOptions<Input = unknown, R = unknown> extends CommonTaskOptions {
  readonly run: (context: TaskRunContext, input: Input) => R
}

/** A child that has not been started yet. */
export interface ChildTask<out Output = unknown> {
  readonly task: Task<never, Output>
  readonly input?: unknown
  readonly options?: ChildTaskOptions | undefined
}

/** An input and options. The input can be left out if it may be `undefined`. */
export type Arguments<Input, Options> = undefined extends Input ? [input?: Input, options?: Options]
  : [input: Input, options?: Options]

/** Describes a child, for the `children` that `runParent` returns. */
export const childTask = <Input, Output>(
  task: Task<Input, Output>,
  ...[input, options]: Arguments<NoInfer<Input>, ChildTaskOptions>
): ChildTask<Output> => ({ task, input, options })

/** The empty tuple makes TypeScript keep the type of each child in a list that is written out. */
export type ChildTasks = ReadonlyArray<ChildTask> | readonly []

type Finished<Child> = Child extends ChildTask<infer Output> ? FinishedChildTaskExecution<Output> : never

/** What `finalize` gets, and a parent's output if it has none. */
export interface DefaultParentTaskOutput<Output = unknown, Children = Array<ChildTask>> {
  readonly output: Serializer.Stored<Output>
  readonly children: { -readonly [K in keyof Children]: Finished<Children[K]> }
}

/** Options of a parent, but for `finalize`. */
export interface ParentTaskOptions<Input = unknown, Output = unknown, Children = ChildTasks> extends CommonTaskOptions {
  /** Once it has returned, it is never called again for this execution. */
  readonly runParent: (
    context: TaskRunContext,
    input: Input
  ) => Returned<{ readonly output: Output; readonly children?: Children | undefined }>
}

/** Options of a `finalize` that is a task, for a parent whose `runParent` gives this output. */
export type FinalizeTaskOptions<RunOutput = unknown, Output = unknown> =
  | TaskOptions<DefaultParentTaskOutput<RunOutput>, Returned<Output>>
  | ParentTaskOptions<DefaultParentTaskOutput<RunOutput>> & {
    readonly finalize?: FinalizeTaskOptions<unknown, Output> | ((input: DefaultParentTaskOutput) => Returned<Output>)
  }

/** Options of a sleeping task. */
export interface SleepingTaskOptions {
  readonly id: string
  /** How long it sleeps before it is `timed_out`. */
  readonly timeoutMs: number
}

/** How a sleeping execution is to end. */
export type WakeupOptions<Output> =
  | { readonly status: "completed"; readonly output: Output }
  | { readonly status: "failed"; readonly error: unknown }

/** Another name for `WakeupOptions`. */
export type WakeupSleepingTaskExecutionOptions<Output = unknown> = WakeupOptions<Output>
