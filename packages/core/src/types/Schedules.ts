/** The types of `Schedules` that the engine uses too. */
import type * as Task from "./Task.ts"

/** When a schedule fires. */
export interface ScheduleTimes {
  /** Five fields, or six with seconds first, or a name such as `@daily`. */
  readonly cron: string
  /** An IANA name. Default: UTC. */
  readonly timeZone?: string | undefined
  /** Which of the ticks that were missed while no executor ran make runs. Default: `"latest"`. */
  readonly catchUp?: "none" | "latest" | "all" | undefined
  /** What a tick does while the last run is unfinished: start another, start none, or cancel it first. Default: `"allow"`. */
  readonly overlap?: "allow" | "skip" | "replace" | undefined
}

/** The options that a schedule gives each of its runs. */
export type ScheduledRunOptions = Pick<
  Task.TriggerOptions,
  | "queue"
  | "concurrencyKey"
  | "priority"
  | "ttl"
  | "machine"
  | "tags"
  | "retry"
  | "maxDuration"
  | "timeout"
  | "singleton"
>

/** Options of `Schedules.upsert`. */
export type Options<I> = ScheduleTimes & Pick<Task.BatchItem<I>, "payload"> & {
  /** Your name for it, of up to 256 characters. */
  readonly id: string
  readonly options?: ScheduledRunOptions | undefined
}

/** Options of `Schedules.update`. A setting that is left out is kept. */
export interface UpdateOptions<I> extends Omit<ScheduleTimes, "cron"> {
  readonly id: string
  readonly cron?: string | undefined
  /** Giving it as `undefined` takes the payload away. */
  readonly payload?: I
  /** These take the place of all the options that it had. */
  readonly options?: ScheduledRunOptions | undefined
}

/** A schedule as it is now. */
export interface Schedule {
  readonly id: string
  readonly taskId: string
  readonly cron: string
  readonly timeZone: string
  readonly catchUp: "none" | "latest" | "all"
  readonly overlap: "allow" | "skip" | "replace"
  readonly payload: unknown
  /** In a form that `upsert` takes, with durations in milliseconds. */
  readonly options: ScheduledRunOptions
  readonly isPaused: boolean
  /** Whether it comes from a task's `schedule` option. The next executor to start puts that back as declared. */
  readonly isDeclared: boolean
  readonly nextAt: Date | undefined
  /** The last tick that made a run. */
  readonly lastAt: Date | undefined
  readonly lastRunId: string | undefined
}
