/**
 * Runs tasks. Any number of executors, in any number of processes, can share a storage.
 *
 * @module
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Client from "./Client.ts"
import type { RunContext } from "./CurrentRun.ts"
import type { InvalidOption, UsageError } from "./Errors.ts"
import { checkRuns } from "./internal/check/check.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { ClientTag, withEngine } from "./internal/engine/engine.ts"
import { liveExecutors } from "./internal/engine/presence.ts"
import { makeExecutor, type RunningExecutor } from "./internal/executor/executor.ts"
import { detached } from "./internal/runtime/asyncContext.ts"
import { afterWarnings, warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { Storage } from "./Storage.ts"
import type { StorageError } from "./StorageError.ts"
import type * as Task from "./Task.ts"
import type { CheckOptions, CheckReport, Options, StartError } from "./types/Executor.ts"

export type { Alert, CheckOptions, CheckProgress, CheckReport, Finding, Options, StartError } from "./types/Executor.ts"

/** The requirement of operations on the executor of this process. */
export interface Executor {
  readonly _: unique symbol
}

const ExecutorTag = Context.GenericTag<Executor, RunningExecutor>("perdure/Executor")

/**
 * An executor, and a client on the same storage. It requires every service that its tasks need. Closing its scope
 * stops it claiming, lets runs finish for `shutdownGrace`, and hands the rest back at no cost in attempts.
 */
export const layer = <T extends Task.AnyImplemented = never, R = never>(
  options: Options<T, R>
): Layer.Layer<Client.Client | Executor, StartError, Storage | Task.Requirements<T> | R> =>
  Layer.scopedContext(Effect.map(
    Effect.suspend(() => warningOfUnknown("Executor.layer", names.executor, options, detached(makeExecutor(options)))),
    (executor) => Context.add(Context.make(ClientTag, executor.engine), ExecutorTag, executor)
  ))

/** Gives this executor more tasks while it is running. They can need no services, since its own are fixed. */
export const add = <T extends Task.AnyImplemented & { readonly Requirements?: (_: never) => never }>(
  tasks: ReadonlyArray<T>
): Effect.Effect<void, StartError, Executor> =>
  Effect.flatMap(ExecutorTag, (executor) => afterWarnings(executor.add(tasks)))

/** The runs that this executor is executing now. */
export const executing: Effect.Effect<ReadonlyArray<RunContext>, never, Executor> = Effect.map(
  ExecutorTag,
  ({ pool }) => pool.contexts()
)

/** The id of this executor. */
export const id: Effect.Effect<string, never, Executor> = Effect.map(ExecutorTag, ({ engine }) => engine.id)

/** An executor, as it was at its last heartbeat. */
export interface ExecutorInfo {
  readonly id: string
  readonly name: string | undefined
  readonly tasks: ReadonlyArray<{ readonly id: string; readonly version?: string | undefined }>
  readonly machines: ReadonlyArray<string> | undefined
  readonly concurrency: number
  /** How many runs it holds now. */
  readonly executing: number
  readonly startedAt: Date
  readonly seenAt: Date
}

/** The executors of the storage whose leases have not run out. */
export const list: Effect.Effect<ReadonlyArray<ExecutorInfo>, StorageError, Client.Client> = withEngine((engine) =>
  Effect.zipWith(
    liveExecutors(engine),
    engine.reader.slots(),
    (executors, slots) =>
      executors.map(({ id, name, tasks, machines, concurrency, startedAt, seenAt }) => ({
        id,
        name,
        tasks,
        machines,
        concurrency,
        executing: slots.reduce((sum, { holder, count }) => holder === id ? sum + count : sum, 0),
        startedAt: new Date(startedAt),
        seenAt: new Date(seenAt)
      }))
  )
)

/**
 * Tells what would happen to the runs in flight if this code were deployed, by replaying their journals on it. It starts
 * no operation, fires no hook or undo, and writes nothing. Code outside steps does run, with its finalizers and
 * middleware, in every run that has recorded something.
 */
export const check = <T extends Task.AnyImplemented = never, R = never>(
  options: CheckOptions<T, R>
): Effect.Effect<CheckReport, UsageError | InvalidOption | StorageError, Storage | Task.Requirements<T> | R> =>
  Effect.suspend(() => warningOfUnknown("Executor.check", names.check, options, detached(checkRuns(options))))
