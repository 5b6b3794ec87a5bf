/** The types of `Task` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Errors from "../Errors.ts"
import type { Json } from "../internal/state/metadata.ts"
import type { DurationInput } from "../internal/util/duration.ts"
import type { StorageError } from "../StorageError.ts"
import type * as Batch from "./Batch.ts"
import type { Client } from "./Client.ts"
import type { RunContext } from "./CurrentRun.ts"
import type * as Retry from "./Retry.ts"
import type { RunHandle } from "./Run.ts"
import type { ScheduleTimes } from "./Schedules.ts"
import type { QueueLimits, TaskQueue } from "./TaskQueue.ts"
import type * as Validator from "./Validator.ts"

/** Makes a repeat of an operation give what the first one gave. */
export interface IdempotencyOptions {
  /** Up to 256 characters. A trigger's or a timer's key belongs to its task. */
  readonly idempotencyKey?: string | undefined
  /** How long the key holds, from its first use. Default: 30 days. */
  readonly idempotencyKeyTTL?: DurationInput | undefined
  /** With `"run"`, the key is private to the run that is calling. Default: `"global"`. */
  readonly idempotencyKeyScope?: "global" | "run" | undefined
}

/** Limits on a run, which an executor, a task and a trigger can each set. The most specific wins. */
export interface Policies<R = never> {
  /** When a failed attempt is followed by another. Default: never. */
  readonly retry?: Retry.Policy<R> | undefined
  /** The most active time that an attempt may take. Past it the run is TIMED_OUT. `Infinity` switches it off. */
  readonly maxDuration?: DurationInput | undefined
  /** As `maxDuration`, but the attempt fails with `RunTimedOut` and may be retried. */
  readonly timeout?: DurationInput | undefined
}

/** Merges triggers that come close together into one run. */
export interface Debounce {
  /** Triggers of one task with this key are merged. Up to 256 characters. */
  readonly key: string
  /** How long after the latest trigger the run is due. */
  readonly delay: DurationInput
  /** Whether the run keeps the first trigger's payload or takes the latest one's. Default: `"leading"`. */
  readonly mode?: "leading" | "trailing" | undefined
  /** A trigger that would push the run later than this after its creation makes a new run. Default: no limit. */
  readonly maxDelay?: DurationInput | undefined
}

/** Keeps a task to one live run for a key. */
export interface Singleton {
  /** Up to 256 characters. It belongs to the task, and is free again once its run has ended. */
  readonly key: string
  /** While a run has the key, `"skip"` gives that run, and `"replace"` cancels it and starts another. Default: `"skip"`. */
  readonly mode?: "skip" | "replace" | undefined
}

/** Options of one trigger. */
export interface TriggerOptions extends IdempotencyOptions, Policies {
  /** When the run is due: after a duration, or at a date. */
  readonly delay?: DurationInput | Date | undefined
  /** The run is EXPIRED if it has not started this long after it was due. */
  readonly ttl?: DurationInput | undefined
  /** A head start in its queue: it goes before runs with none that were due up to this much earlier. */
  readonly priority?: DurationInput | undefined
  /** Another queue than the task's. A name must be that of a queue which has been declared. */
  readonly queue?: TaskQueue | string | undefined
  /** Each key has its own copy of the queue's limit, and keys take turns. Up to 256 characters. */
  readonly concurrencyKey?: string | undefined
  readonly debounce?: Debounce | undefined
  readonly singleton?: Singleton | undefined
  /** Only an executor that serves this label runs it. */
  readonly machine?: string | undefined
  /** Up to 10, each of 1 to 64 characters. */
  readonly tags?: ReadonlyArray<string> | undefined
  /** Up to 256 KB of JSON. */
  readonly metadata?: Readonly<Record<string, Json>> | undefined
}

/** Options of a durable wait. */
export interface WaitOptions {
  /** Keeps the run's slot in its queue while it is parked. Default: what the queue says. */
  readonly holdSlot?: boolean | undefined
}

/** Why a trigger was refused. With anything but a `StorageError` whose reason is `unavailable`, no run was made. */
export type TriggerError =
  | Errors.InvalidPayload
  | Errors.InvalidOption
  | Errors.InvalidValue
  | Errors.TooLarge
  | Errors.NotFound
  | StorageError

/** One trigger of a batch. */
export type BatchItem<I> =
  & { readonly options?: TriggerOptions | undefined }
  & (undefined extends I ? { readonly payload?: I } : { readonly payload: I })

type Arguments<I, O> = undefined extends I ? [payload?: I, options?: O] : [payload: I, options?: O]

/** What a task's results are where its schemas are not at hand to decode them. */
export interface Encoded<A = unknown, E = unknown> {
  readonly output: A
  readonly error: E
}

/** A task that takes an `I`, and gives an `A` or fails with an `E`. Inside a run, each trigger is a durable operation. */
export interface Task<in out I, out A, out E, out W extends Encoded = Encoded> {
  readonly id: string
  readonly version: string | undefined
  readonly description: string | undefined
  /** The schema that was given as `payload`. */
  readonly payload: Validator.Validator | undefined
  /** The schema that was given as `success`. */
  readonly success: AnySchema
  /** The schema that was given as `error`. */
  readonly error: AnySchema
  /** Holds the types, and no value. */
  readonly Types?: { readonly input: I; readonly output: A; readonly error: E; readonly encoded: W }
  /** Stores a run. When this succeeds, the run is durable. */
  trigger(...args: Arguments<I, TriggerOptions>): Effect.Effect<RunHandle<I, A, E>, TriggerError, Client>
  /** Triggers a run and gives its result. A run that calls this parks, and frees its slot. */
  triggerAndWait(
    ...args: Arguments<I, TriggerOptions & WaitOptions>
  ): Effect.Effect<A, E | Errors.RunError | TriggerError, Client>
  /** Stores a run for each item, or for none if any is refused. */
  batchTrigger(
    items: Iterable<BatchItem<I>>
  ): Effect.Effect<Batch.BatchHandle<ReadonlyArray<RunHandle<I, A, E>>>, TriggerError, Client>
  /** Triggers a batch, and when all its runs have ended gives their results in the order of the items. */
  batchTriggerAndWait(
    items: Iterable<BatchItem<I>>,
    options?: WaitOptions
  ): Effect.Effect<Array<Exit.Exit<A, E | Errors.RunError>>, TriggerError, Client>
  /** Describes a trigger, for a batch that mixes tasks. */
  item(...args: Arguments<I, TriggerOptions>): Batch.Item<I, A, E>
  /** Frees a key, so that its next use makes a new run, and says whether it was in use. `run` is the key's scope. */
  resetIdempotencyKey(
    key: string,
    options?: { readonly run?: RunHandle | string | undefined }
  ): Effect.Effect<boolean, Errors.InvalidOption | StorageError, Client>
}

/** A task with its code, which needs the services `R`. An executor takes these. */
export interface Implemented<in out I, out A, out E, out R, out W extends Encoded = Encoded> extends Task<I, A, E, W> {
  /** Holds the type, and no value. */
  readonly Requirements?: (_: never) => R
  readonly isImplemented: true
}

/* eslint-disable @typescript-eslint/no-explicit-any -- the input is invariant, so only `any` admits every task */
/** Any task. */
export type Any = Task<any, unknown, unknown>
/** Any task that has its code. */
export type AnyImplemented = Implemented<any, unknown, unknown, unknown>
/* eslint-enable @typescript-eslint/no-explicit-any */

/** A payload's schema, or none. */
export type AnyValidator = Validator.Validator | undefined
/** An output's or error's schema, or none. */
export type AnySchema = Validator.EffectSchema | undefined

/** What those who trigger a task need to know of it. */
export interface Declaration<PS extends AnyValidator, SS extends AnySchema, ES extends AnySchema> {
  /** The name under which its runs are stored: up to 128 characters. */
  readonly id: string
  /** Checks a payload when it is triggered, and again before it runs. */
  readonly payload?: PS
  /** Encodes the output. Without it, the output is what the serializer keeps. */
  readonly success?: SS
  /** Encodes errors, so that they come back as instances of their classes. */
  readonly error?: ES
  readonly description?: string | undefined
  /** A run stays on the version that it was triggered or started with. Up to 64 characters. */
  readonly version?: string | undefined
  /**
   * A queue to share, or limits for the task's own, which has the task's id as its name. A bare `{ name }`
   * joins the queue of that name, with whatever limits are declared for it.
   */
  readonly queue?: TaskQueue | QueueLimits | undefined
  /** The default for its triggers. */
  readonly machine?: string | undefined
  /** The default for its triggers. */
  readonly ttl?: DurationInput | undefined
}

/** A cron expression in UTC, or a schedule with its options and payload. */
export type TaskSchedule<I> = string | ScheduleTimes & { readonly payload?: I }

/** How a task runs. */
export interface Behaviour<I, P, A, E, R, M, RS, T> extends Policies<RS> {
  /** The task's code. It runs again from the top after a wait or a crash, and its durable operations do not. */
  readonly run: (payload: P, context: RunContext) => Effect.Effect<A, E, R>
  /** Wraps the run and its hooks, the first outermost. */
  readonly middleware?: M
  /** Tasks that it triggers. An executor that has this task has those too, without their being listed. */
  readonly includes?: ReadonlyArray<T> | undefined
  /** Signals that it waits for. Senders that have only their names are then checked before its first wait too. */
  readonly signals?: ReadonlyArray<{ readonly name: string }> | undefined
  /** Triggers the task on a schedule, whose id is the task's. */
  readonly schedule?: TaskSchedule<I> | undefined
}
