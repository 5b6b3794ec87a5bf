/**
 * Perdure for code that uses `async` and `await`. It runs on the same engine and storages as the Effect API.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Metric from "effect/Metric"
import * as MetricState from "effect/MetricState"
import { randomUUID } from "node:crypto"
import {
  type Executor,
  Runs,
  type RunStream,
  type Serializer as CoreSerializer,
  type Signal,
  type Storage,
  Token,
  type Validator
} from "perdure"
import { DurableExecutionError, DurableExecutionNotFoundError } from "./Errors.ts"
import type { FinishedTaskExecution, TaskExecutionHandle, TaskExecutionSummary } from "./Execution.ts"
import { InMemoryTaskExecutionsStorage } from "./InMemoryTaskExecutionsStorage.ts"
import { builderOf } from "./internal/builder.ts"
import { Catalog } from "./internal/catalog.ts"
import { describe } from "./internal/errors.ts"
import { Host } from "./internal/host.ts"
import { settingsOf } from "./internal/settings.ts"
import { type Recipient, send } from "./internal/signals.ts"
import { wake } from "./internal/sleeping.ts"
import { executionOf } from "./internal/view.ts"
import type { Arguments, SingletonTask, Task, TaskEnqueueOptions, WakeupOptions } from "./Task.ts"
import type { TaskBuilder, Validated } from "./TaskBuilder.ts"

/** Options that tune polling and batching elsewhere. Perdure needs none of them, so they are accepted and unused. */
export interface UnusedOptions {
  readonly [option: `${string}SleepMs` | `${string}IntervalMs` | `${string}BatchSize` | `${string}PerBatch`]:
    | number
    | undefined
  readonly enableStorageBatching?: boolean | undefined
  readonly enableStorageDebug?: boolean | undefined
  readonly enableStorageStats?: boolean | undefined
  readonly storageMaxRetryAttempts?: number | undefined
}

/** Turns values into text and back. Either function throws to refuse a value. */
export type Serializer = CoreSerializer.Service

/** Options of an executor. */
export interface DurableExecutorOptions extends UnusedOptions {
  /** How inputs and outputs become text. The default keeps JSON, `Date`, `bigint`, `Map`, `Set` and bytes. */
  readonly serializer?: Serializer | undefined
  /** Default: `"info"`. */
  readonly logLevel?: "debug" | "info" | "warn" | "error" | "none" | undefined
  /** Executions that are waiting do not count. Default: 1,000. */
  readonly maxConcurrentTaskExecutions?: number | undefined
  /** Default: 1,000. At most 100,000. */
  readonly maxChildrenPerTaskExecution?: number | undefined
  /** In bytes. Default: 3 MB. At most 64 MB. */
  readonly maxSerializedInputDataSize?: number | undefined
  /** In bytes. Default: 3 MB. At most 64 MB. */
  readonly maxSerializedOutputDataSize?: number | undefined
  /** How long it may be silent before its executions are taken from it. Default: 30 seconds. Under 1 second counts as 1. */
  readonly expireLeewayMs?: number | undefined
  /** Options of Perdure's own executor, such as `shutdownGrace` and `retention`. They win over those above. */
  readonly engine?: Omit<Executor.Options<never, never>, "tasks"> | undefined
}

/** How long one kind of storage operation has taken, in milliseconds. */
export interface StorageMetric {
  /** The name of a read, or `transaction`. */
  readonly processName: string
  readonly count: number
  readonly min: number
  readonly max: number
  readonly mean: number
}

/**
 * Defines, enqueues and runs tasks. Until `start` it only enqueues and reads, which is all that a web process needs.
 * Its methods throw and reject with `DurableExecutionError`, whose `cause` is Perdure's own error.
 */
export class DurableExecutor implements TaskBuilder {
  declare readonly task: TaskBuilder["task"]
  declare readonly parentTask: TaskBuilder["parentTask"]
  declare readonly sequentialTasks: TaskBuilder["sequentialTasks"]
  declare readonly loopingTask: TaskBuilder["loopingTask"]
  declare readonly sleepingTask: TaskBuilder["sleepingTask"]

  private constructor(
    /** Unique to this executor. It is its name in the dashboard. */
    readonly id: string,
    private readonly host: Host,
    private readonly catalog: Catalog
  ) {
    Object.assign(this, builderOf(catalog, undefined))
  }

  /** Opens the storage, which stays open until `shutdown`. */
  static async make(
    storage: Layer.Layer<Storage.Storage, unknown> | InMemoryTaskExecutionsStorage,
    options: DurableExecutorOptions = {}
  ): Promise<DurableExecutor> {
    const layer = storage instanceof InMemoryTaskExecutionsStorage ? storage.layer : storage
    if (!Layer.isLayer(layer)) {
      throw new DurableExecutionError(
        "The storage must be a SqliteStorage.layer(…), a PgStorage.layer(…) or an InMemoryTaskExecutionsStorage."
      )
    }
    const id = `de_${randomUUID()}`
    const settings = settingsOf(id, options)
    const host = await Host.open(layer, settings)
    return new DurableExecutor(id, host, new Catalog(settings, (task) => host.add(task)))
  }

  /** Begins to run executions. Tasks can be defined before or after. A second call does nothing. */
  start(): Promise<void> {
    return this.host.start()
  }

  /**
   * Fires each `shutdownSignal`, gives executions 10 seconds to finish, hands the rest back at no cost in attempts,
   * and closes the storage. Calls that are still waiting then reject, and so do all later ones.
   */
  shutdown(): Promise<void> {
    return this.host.stop()
  }

  /** Defines tasks whose input is checked by a schema: when it is enqueued, and again before it runs. */
  inputSchema<V extends Validator.Validator>(
    schema: V
  ): TaskBuilder<Validated<Validator.Input<V>, Validator.Output<V>>> {
    return builderOf(this.catalog, schema) as never
  }

  /** As `inputSchema`, with a function that gives what `run` gets, and refuses by throwing. */
  validateInput<Input, Parsed>(validate: (input: Input) => Parsed): TaskBuilder<Validated<Input, Awaited<Parsed>>> {
    return builderOf(this.catalog, validate) as never
  }

  /** Stores an execution. When this resolves, the execution is durable. */
  async enqueueTask<Input, Output>(
    task: Task<Input, Output>,
    ...[input, options]: Arguments<NoInfer<Input>, TaskEnqueueOptions>
  ): Promise<TaskExecutionHandle<Output>> {
    const entry = this.catalog.get(task)
    const run = await this.host.trigger(Effect.flatMap(
      this.catalog.item(task, input, options),
      (item) => entry.task.trigger(item.payload, item.options)
    ))
    return this.handleOf(task, run.id)
  }

  /** Rejects with a `DurableExecutionNotFoundError` unless the task has an execution with this id. */
  async getTaskExecutionHandle<Output>(
    task: Task<never, Output>,
    executionId: string
  ): Promise<TaskExecutionHandle<Output>> {
    const handle = this.handleOf(task, executionId)
    const { taskId } = await this.host.call(Runs.retrieve(executionId))
    if (taskId === task.id) return handle
    throw new DurableExecutionNotFoundError(
      `Execution ${executionId} belongs to task ${JSON.stringify(taskId)}, and not to ${JSON.stringify(task.id)}.`
    )
  }

  /**
   * Ends the sleeping execution with this unique id, and resolves once an executor has finished it. One that had
   * already ended is given as it is. Rejects with a `DurableExecutionNotFoundError` if there is none.
   */
  async wakeupSleepingTaskExecution<Output>(
    task: Task<never, Output, true>,
    uniqueId: string,
    options: WakeupOptions<NoInfer<Output>>
  ): Promise<FinishedTaskExecution<Output>> {
    const id = await this.host.call(wake(this.catalog.get(task), this.catalog.limits, uniqueId, options))
    return this.handleOf(task, id).waitAndGetFinishedExecution()
  }

  /** Makes a token outside any execution, for `ctx.waitForToken`. */
  createToken<A = unknown>(options?: Token.CreateOptions<A>): Promise<Token.Token<A>> {
    return this.host.call(Token.create(options))
  }

  /** Gives a token its value, and wakes whatever waits for it. Rejects if it already had an outcome, which stands. */
  completeToken<A>(token: Token.Token<A> | string, value: NoInfer<A>): Promise<void> {
    return this.host.call(Token.complete(token, value))
  }

  /** Makes the waits for a token reject with the message of `error`. */
  failToken(token: Token.Token | string, error: unknown): Promise<void> {
    return this.host.call(Token.fail(token, describe(error)))
  }

  /**
   * Stores a message for `ctx.waitForSignal`, and gives its recipient. It rejects if that has ended. Given a task with a
   * singleton key, it enqueues an execution in the same transaction if none is live.
   */
  sendSignal<A, Input, Output>(
    signal: Signal.Signal<A, unknown>,
    to: SingletonTask<Input, Output>,
    value: NoInfer<A>,
    options?: Signal.SendOptions
  ): Promise<TaskExecutionHandle<Output>>
  sendSignal<A>(
    signal: Signal.Signal<A, unknown>,
    to: TaskExecutionSummary | string,
    value: NoInfer<A>,
    options?: Signal.SendOptions
  ): Promise<TaskExecutionSummary>
  async sendSignal<A>(
    signal: Signal.Signal<A, unknown>,
    to: Recipient,
    value: A,
    options?: Signal.SendOptions
  ): Promise<TaskExecutionSummary> {
    const { id, taskId } = await this.host.trigger(send(this.catalog, signal, to, value, options))
    return typeof to === "object" && "task" in to ? this.handleOf(to.task, id) : { taskId, executionId: id }
  }

  /**
   * What an execution has written and goes on to write, from the start or `after` a cursor. It ends when the execution
   * has. If `signal` aborts first, it rejects with a `DurableExecutionCancelledError`.
   */
  readStream<A>(
    stream: RunStream.RunStream<never, A, unknown>,
    execution: TaskExecutionSummary | string,
    { signal, ...options }: RunStream.ReadOptions & { readonly signal?: AbortSignal | undefined } = {}
  ): AsyncIterable<RunStream.Event<A>> {
    const id = typeof execution === "string" ? execution : execution?.executionId
    return { [Symbol.asyncIterator]: () => this.host.read(stream.read(id, options), signal) }
  }

  /** The executions that this executor is running now. Those that are waiting are not among them. */
  getRunningTaskExecutionIds(): ReadonlySet<string> {
    return new Set(this.host.executing())
  }

  /** How many executions this executor is running now. */
  getRunningTaskExecutionsCount(): number {
    return this.host.executing().length
  }

  /** How long the storage has taken, over all the executors of this process. */
  getStorageMetrics(): Array<StorageMetric> {
    return Metric.unsafeSnapshot().flatMap(({ metricKey: { name, tags }, metricState: state }) => {
      const processName = tags.find(({ key }) => key === "operation")?.value
      if (name !== "perdure_storage_latency_milliseconds" || !processName || !MetricState.isHistogramState(state)) {
        return []
      }
      return { processName, count: state.count, min: state.min, max: state.max, mean: state.sum / state.count }
    })
  }

  private handleOf<Output>(task: Task<never, Output>, executionId: string): TaskExecutionHandle<Output> {
    const read = executionOf(this.catalog.get(task).kind, executionId)
    // The wait fails as the run did, and also if the storage is away, so only the read says whether the run has ended.
    const finished = Effect.repeat(Effect.zipRight(Effect.exit(Runs.result(executionId)), read), {
      until: ({ finishedAt }) => finishedAt !== undefined
    })
    return {
      taskId: task.id,
      executionId,
      getExecution: () => this.host.call(read) as never,
      waitAndGetFinishedExecution: ({ signal } = {}) => this.host.call(finished, signal) as never,
      cancel: () => this.host.call(Runs.cancel(executionId))
    }
  }
}
