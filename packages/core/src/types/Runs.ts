/** The types of `Runs` that the engine uses too. */
import type { InvalidOption, NotFound } from "../Errors.ts"
import type { StorageError } from "../StorageError.ts"
import type { RunHandle, Status } from "./Run.ts"
import type * as Task from "./Task.ts"
import type { TaskQueue } from "./TaskQueue.ts"

/** What a replay changes. The rest is as in the first run, but for its delay, ttl, metadata and idempotency key. */
export interface ReplayOptions<I> extends Task.TriggerOptions {
  readonly payload?: I
}

/** Options of `Runs.continue`. */
export interface ContinueOptions extends Task.TriggerOptions {
  /** The step to go on from. It and all after it are done again. Default: the operation that failed. */
  readonly from?: string | undefined
}

/** A run matches when it meets every condition given. */
export interface Filter<T extends Task.Any = Task.Any> {
  readonly status?: Status | ReadonlyArray<Status> | undefined
  /** Giving tasks, and not their ids, types the runs. */
  readonly task?: T | string | ReadonlyArray<T | string> | undefined
  /** One tag, or any of up to 100. */
  readonly tag?: string | ReadonlyArray<string> | undefined
  readonly batch?: { readonly id: string } | string | undefined
  readonly parent?: RunHandle | string | undefined
  readonly queue?: TaskQueue | string | undefined
  readonly version?: string | undefined
  /** Created at or after this time. */
  readonly from?: Date | undefined
  /** Created before this time. */
  readonly to?: Date | undefined
}

/** Which page to read. */
export interface PageOptions {
  /** From 1 to 1,000. Default: 100. */
  readonly limit?: number | undefined
  /** The `nextCursor` of the page before. */
  readonly cursor?: string | undefined
}

/** One page of a list. `nextCursor` is `undefined` on the last. */
export interface Page<A> {
  readonly items: ReadonlyArray<A>
  readonly nextCursor: string | undefined
}

/** The runs with a tag or those of a batch, and of these only the runs of `task` if that is given. */
export type Selection<T extends Task.Any = Task.Any> =
  & ({ readonly tag: string } | { readonly batch: { readonly id: string } | string })
  & Pick<Filter<T>, "task">

/** Why a subscription failed. */
export type SubscribeError = NotFound | InvalidOption | StorageError
