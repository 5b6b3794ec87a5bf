/** The types of `Executor` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type { UsageError } from "../Errors.ts"
import type { DurationInput } from "../internal/util/duration.ts"
import type * as Client from "./Client.ts"
import type { Run } from "./Run.ts"
import type * as Task from "./Task.ts"
import type { GlobalLimit, TaskQueue } from "./TaskQueue.ts"

/** Options of an executor. `retry`, `maxDuration` and `timeout` are for tasks that do not set their own. */
export interface Options<T extends Task.AnyImplemented = Task.AnyImplemented, R = unknown>
  extends Client.Options, Task.Policies<R>
{
  /** The tasks that it runs, children included. Of several versions of a task, the last is the current one. */
  readonly tasks: ReadonlyArray<T>
  /** Queues that triggers can choose, besides those of the tasks. */
  readonly queues?: ReadonlyArray<TaskQueue> | undefined
  /** How many runs it executes at once. Parked runs do not count. Default: 100. */
  readonly concurrency?: number | undefined
  /** How long it may be silent before its runs are taken from it. Default: 30 seconds. At least 100 ms. */
  readonly lease?: DurationInput | undefined
  /** The machine labels that it serves, besides runs with no label. Default: every label. */
  readonly machines?: ReadonlyArray<string> | undefined
  /** A name to know it by in `Executor.list` and the dashboard. */
  readonly name?: string | undefined
  /** Sets the limit over the whole storage at start-up. Leaving it out keeps the limit that is stored. */
  readonly globalLimit?: GlobalLimit | undefined
  /** Deletes runs this long after they have ended. Default: never. */
  readonly retention?: DurationInput | undefined
  /** How long runs have to finish at shutdown, before they are handed back. Default: 10 seconds. */
  readonly shutdownGrace?: DurationInput | undefined
  /** How long an interrupted run has for its finalizers and cancel hooks. Default: 30 seconds. */
  readonly cancelTimeout?: DurationInput | undefined
  /** How long any other hook has. Default: 30 seconds. */
  readonly hookTimeout?: DurationInput | undefined
  /** How long a parked run stays in memory, to go on without a replay. Default: 5 seconds. */
  readonly warmFor?: DurationInput | undefined
  /** How many parked runs stay in memory. Default: 1,000. */
  readonly maxWarmRuns?: number | undefined
  /**
   * What a run does when its journal cannot tell whose a record is. With `"warn"` it goes on with a guess and logs a
   * warning, and with `"strict"` it diverges. Default: `"warn"`.
   */
  readonly replay?: "warn" | "strict" | undefined
  /** Parks at every wait, however short, and replays after each. It is for tests. Default: false. */
  readonly replayAtEveryWait?: boolean | undefined
  /** How many log lines and spans are kept with each run. Default: 1,000. */
  readonly maxLogLines?: number | undefined
  /**
   * Hears of every run of the storage that ends badly or diverges, whichever executor had it. One executor's handler
   * hears each, at least once: it is told again if it fails, takes longer than `hookTimeout`, or its process dies.
   */
  readonly onAlert?: ((alert: Alert) => Effect.Effect<unknown, unknown, R>) | undefined
}

/** A run has ended FAILED, TIMED_OUT, CRASHED, SYSTEM_FAILURE or EXPIRED, or has diverged. */
export interface Alert {
  /** The same each time that this alert is heard. */
  readonly id: string
  readonly type: "ended" | "diverged"
  /** What happened and why, in a sentence or two. */
  readonly message: string
  readonly at: Date
  /** As it is now. */
  readonly run: Run
}

/** Why an executor cannot start: bad options, two tasks with one id, a bad scheduled payload, or no storage. */
export type StartError = UsageError | Task.TriggerError

/** Options of `check`. It takes an executor's too, so one object can serve both. */
export interface CheckOptions<T extends Task.AnyImplemented = Task.AnyImplemented, R = unknown> extends Options<T, R> {
  /** How long a replay may go without coming to another record. Default: 10 seconds. */
  readonly replayTimeout?: DurationInput | undefined
  /** How many findings the report keeps. The runs with more are still counted. Default: 1,000. */
  readonly maxFindings?: number | undefined
  /** Runs at the start, and after each batch of runs. */
  readonly onProgress?: ((progress: CheckProgress) => Effect.Effect<void>) | undefined
}

/** Something that would happen to a run in flight on the code that was checked. */
export interface Finding {
  readonly runId: string
  readonly taskId: string
  /**
   * - `diverges`: it would stop, until a deploy or an operator settles it.
   * - `warns`: it would go on with a guess that it has not made before.
   * - `repeats`: it would start a new step or child before it comes to one that it has recorded, as after a renaming.
   * - `fails`: its code fails before it comes to a record.
   * - `unchecked`: the replay did not get to the end of the journal, because it hangs or would first wait anew.
   */
  readonly type: "diverges" | "warns" | "repeats" | "fails" | "unchecked"
  readonly message: string
}

/** How far a check has got. */
export interface CheckProgress {
  /** The runs that were in flight when it began. */
  readonly total: number
  readonly checked: number
  /** The runs that were left out, because the code lacks their task, version or machine label. */
  readonly skipped: number
  /** The runs that have a finding. */
  readonly affected: number
}

/** What a check has found. */
export interface CheckReport extends CheckProgress {
  /** The oldest run's first. */
  readonly findings: ReadonlyArray<Finding>
}
