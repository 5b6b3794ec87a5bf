import type { RecordKey, RecordRow } from "../../Storage.ts"
import { escape } from "../util/text.ts"
import type { Abilities } from "./lane.ts"
import type { Json } from "./metadata.ts"
import type { Ref } from "./outcome.ts"
import type { FinalStatus, RunSettings } from "./run.ts"

export interface RateLimit {
  readonly limit: number
  readonly period: number
  readonly per: "queue" | "key"
}

/** What code declares about a queue. */
export interface QueueDeclaration {
  readonly name: string
  readonly concurrencyLimit?: number | undefined
  readonly rateLimit?: RateLimit | undefined
  readonly holdSlot?: true | undefined
}

/** What a trigger needs to know of a task, and what a person may want to. */
export interface TaskDeclaration {
  readonly task: string
  readonly queue: string
  readonly version?: string | undefined
  readonly machine?: string | undefined
  readonly ttl?: number | undefined
  readonly description?: string | undefined
  readonly payloadSchema?: JsonSchema | undefined
}

export interface ScheduleDeclaration {
  readonly name: string
  readonly cron: string
  readonly timeZone: string
  readonly catchUp: "none" | "latest" | "all"
  readonly overlap: "allow" | "skip" | "replace"
  /** What each of its runs is made from. */
  readonly run: RunSettings
  /** Whether it comes from a task's `schedule` option. */
  readonly declared?: true | undefined
  /** The executor that last declared it. */
  readonly declaredBy?: string | undefined
}

export interface Message {
  readonly signal: string
  readonly value: Ref
  readonly sentAt: number
}

/** A JSON Schema of draft 7. */
export type JsonSchema = Readonly<Record<string, Json>>

/** The fields of each kind of record. Those with a `dueAt` and no rule of their own are deleted when it comes. */
export interface RecordFields {
  /** An idempotency key: the run or token that it names, or the time that a timer ends. */
  readonly key: { readonly target: string }
  readonly debounce: { readonly runId: string }
  /** The last run that was started under a singleton key. */
  readonly singleton: { readonly runId: string }
  readonly message: Message
  /** The runs that replay or continue a run, the latest last. A repair leaves that run's own row as it is. */
  readonly successors: { readonly runIds: ReadonlyArray<string> }
  /** What a task's signal takes, for senders that have only its name. */
  readonly signal: { readonly name: string; readonly schema: JsonSchema }
  /** A run has ended badly or diverged, and no handler has heard of it yet. */
  readonly alert: {
    readonly type: "ended" | "diverged"
    readonly runId: string
    readonly at: number
    /** Why it diverged. */
    readonly message?: string | undefined
    readonly tries: number
    /** Until when it is left to the executor that has taken it, or to a backoff. */
    readonly heldUntil?: number | undefined
  }
  /** When something first happened to the storage as a whole. */
  readonly milestone: { readonly at: number }
  /** `remaining` counts the runs that the batch made and retention has not deleted. */
  readonly batch: { readonly runIds: ReadonlyArray<string>; readonly createdAt: number; readonly remaining: number }
  readonly metadata: { readonly value: Readonly<Record<string, Json>> }
  readonly task: TaskDeclaration
  readonly queue: QueueDeclaration & { readonly override?: number | undefined; readonly paused?: true | undefined }
  /** The one limit over the whole storage. */
  readonly limit: { readonly base: number; readonly burstFactor: number }
  /** The starts within the last period, as pairs of a time and a count. */
  readonly rate: { readonly starts: ReadonlyArray<readonly [number, number]> }
  /** `dueAt` is the next tick. */
  readonly schedule: ScheduleDeclaration & {
    readonly paused?: true | undefined
    readonly lastAt?: number | undefined
    readonly lastRunId?: string | undefined
    /** The first tick that is held back, because no executor has its task. `dueAt` is then when to look again. */
    readonly heldTick?: number | undefined
  }
  /** `dueAt` is the end of the lease. */
  readonly executor: Abilities & {
    readonly name?: string | undefined
    /** The storage format that it writes. An executor of format 1 does not say. */
    readonly format?: number | undefined
    readonly concurrency: number
    readonly startedAt: number
    readonly seenAt: number
    /** On a storage that only one process uses, an idle executor is known to be there without renewing its lease. */
    readonly inProcess?: true | undefined
  }
  /** The number of a committer's last commit. */
  readonly receipt: { readonly commit: number }
  /** What one executor saw in one minute. */
  readonly activity: {
    readonly minute: number
    readonly finished: Readonly<Partial<Record<FinalStatus, number>>>
    readonly queued: number
  }
}

export type Kind = keyof RecordFields

export interface KeyOf<K extends Kind> extends RecordKey {
  readonly kind: K
}

export type RecordOf<K extends Kind> = KeyOf<K> & RecordRow & RecordFields[K]

/** Only the last part may be text from outside. The others are names or ids, which hold no tab. */
export const recordKey = <K extends Kind>(kind: K, ...parts: ReadonlyArray<string>): KeyOf<K> => ({
  kind,
  id: escape(parts.join("\t"))
})

export const GLOBAL_LIMIT: KeyOf<"limit"> = recordKey("limit", "global")

/** An executor has had a handler of alerts. */
export const ALERTS_HEARD: KeyOf<"milestone"> = recordKey("milestone", "alerts")

/** The runs that format 1 made have been given their search terms, and linked to the runs that they repair. */
export const BACKFILLED: KeyOf<"milestone"> = recordKey("milestone", "backfill")

/** The bounds of the ids that begin with these parts. */
export const idsUnder = (...parts: ReadonlyArray<string>): { readonly after: string; readonly before: string } => {
  const start = escape(parts.join("\t"))
  return { after: `${start}\t`, before: `${start}\n` }
}

/** `scope` is the id of the run that the key is private to, if it is. */
export const idempotencyKey = (
  of: "run" | "token" | "timer" | "message",
  task: string,
  scope: string | undefined,
  key: string
): KeyOf<"key"> => recordKey("key", of, task, scope ?? "", key)

/** Finds a record among rows that a storage gave. */
export const recordIn = <K extends Kind>(rows: ReadonlyArray<RecordRow>, key: KeyOf<K>): RecordOf<K> | undefined =>
  rows.find((row) => row.kind === key.kind && row.id === key.id) as RecordOf<K> | undefined
