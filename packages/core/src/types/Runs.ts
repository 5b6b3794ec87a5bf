/** The types of `Runs` that the engine uses too. */
import * as Effect from "effect/Effect"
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
  /** Any of up to 1,000. */
  readonly ids?: ReadonlyArray<string> | undefined
  readonly batch?: { readonly id: string } | string | undefined
  readonly parent?: RunHandle | string | undefined
  readonly queue?: TaskQueue | string | undefined
  readonly version?: string | undefined
  /** Created at or after this time. */
  readonly from?: Date | undefined
  /** Created before this time. */
  readonly to?: Date | undefined
  /** Its idempotency key or singleton key, or the start of a tag or of a tag's part after the first colon. */
  readonly search?: string | undefined
  /** It ended badly, with this error: the `error` of a `FailureGroup`, or the `errorSummary` of any run in that group. */
  readonly error?: string | undefined
  /** Whether it has a successor. */
  readonly isRepaired?: boolean | undefined
}

/** Bounds the work of going through all matching runs. */
export interface ScanOptions {
  /** It stops at this many, the newest first. Default: no limit. */
  readonly upTo?: number | undefined
}

/** The runs of one task that failed for the same reason. */
export interface FailureGroup {
  readonly taskId: string
  /** What their errors have in common, with `#` for each number, id and address. It serves as a filter's `error`. */
  readonly error: string
  readonly count: number
  /** When the first and the last of them ended. */
  readonly firstAt: Date
  readonly lastAt: Date
  /** The newest of them. */
  readonly example: { readonly id: string; readonly errorSummary: string }
}

/** How far an action on many runs has got. In a dry run, `done` counts what would have been. */
export interface RepairProgress {
  readonly done: number
  /** Runs that matched and needed nothing, or that are not ready for it. */
  readonly skipped: number
  /** Runs for which it was refused. */
  readonly failed: number
}

/** What an action on many runs did. */
export interface RepairReport extends RepairProgress {
  /** Why it was refused, for the first 100 runs. */
  readonly failures: ReadonlyArray<{ readonly runId: string; readonly message: string }>
}

/** Options of an action on many runs. */
export interface RepairOptions {
  /** Counts, and changes no run. Default: false. */
  readonly dryRun?: boolean | undefined
  /** At most this many runs a second. Default: no limit. */
  readonly rate?: number | undefined
  /** Runs after each batch of runs. */
  readonly onProgress?: ((progress: RepairProgress) => Effect.Effect<void>) | undefined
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
