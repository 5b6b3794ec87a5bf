import type { RunRow } from "../../Storage.ts"
import type { NewEntry } from "./entry.ts"
import type { Mailbox } from "./mailbox.ts"
import type { Outcome, Ref } from "./outcome.ts"
import type { OpenWrite, StreamState } from "./output.ts"

export const FINAL_STATUSES = [
  "COMPLETED",
  "CANCELED",
  "FAILED",
  "TIMED_OUT",
  "CRASHED",
  "SYSTEM_FAILURE",
  "EXPIRED"
] as const

/** PENDING_VERSION is not among them: it is how a QUEUED run is shown while no executor can run it. */
export const LIVE_STATUSES = ["DELAYED", "QUEUED", "EXECUTING", "WAITING"] as const

export type FinalStatus = (typeof FINAL_STATUSES)[number]
export type StoredStatus = FinalStatus | (typeof LIVE_STATUSES)[number]

const finalStatuses: ReadonlySet<string> = new Set(FINAL_STATUSES)

export const isFinal = (status: string): status is FinalStatus => finalStatuses.has(status)

/** The holder of a parked run that keeps its queue's slot. */
export const PARKED = "parked"

/** The queue of a run that was triggered by id before any executor had declared its task. */
export const UNROUTED = ""

export interface Backoff {
  readonly maxAttempts: number
  readonly factor: number
  readonly minDelay: number
  readonly maxDelay: number
  readonly jitter: boolean
}

export type StoredRetry = Backoff | { readonly delays: ReadonlyArray<number> }

/** How a run ends. */
export interface Ending {
  readonly status: FinalStatus
  readonly outcome: Outcome
}

/** Why a replay could not go on. */
export interface Divergence {
  readonly message: string
  /** The executor that found it. Only one that started later tries the run again. */
  readonly foundBy: string
  /** What to add to the journal if an operator says that the operation is new, or that the record is its own. */
  readonly settlements?: Readonly<Record<"new" | "own", ReadonlyArray<NewEntry>>> | undefined
}

/** A guess that a replay made, or something else that it warned of. A run warns once for each `id`. */
export interface Doubt {
  readonly id: string
  readonly message: string
}

/** A try of a step that has been in flight for long enough to be shown. */
export interface SlowStep {
  readonly name: string
  readonly scope?: ReadonlyArray<string> | undefined
  readonly isUndo?: true | undefined
  readonly try: number
  readonly startedAt: number
}

/** What a trigger settles about a run. */
export interface RunSettings {
  readonly task: string
  readonly queue: string
  /** The queue that the trigger chose, while the run is UNROUTED. */
  readonly chosenQueue?: string | undefined
  /** Escaped. */
  readonly key: string
  readonly payload: Ref
  readonly version?: string | undefined
  readonly machine?: string | undefined
  readonly tags?: ReadonlyArray<string> | undefined
  readonly priority?: number | undefined
  readonly ttl?: number | undefined
  readonly retry?: StoredRetry | undefined
  /** Zero switches the limit off. */
  readonly maxDuration?: number | undefined
  /** Zero switches the limit off. */
  readonly timeout?: number | undefined
  readonly idempotencyKey?: string | undefined
  readonly singleton?: { readonly key: string; readonly mode: "skip" | "replace" } | undefined
  readonly trace?: { readonly traceId: string; readonly spanId: string; readonly sampled: boolean } | undefined
  readonly schedule?: { readonly id: string; readonly at: number; readonly previous?: number | undefined } | undefined
  /** The run that this one replays or continues. */
  readonly sourceId?: string | undefined
  /** Whose metadata it changes as its parent's and its root's, if it is, or descends from, the repair of a child. */
  readonly reportsTo?: { readonly parent?: string | undefined; readonly root: string } | undefined
  /** The run whose step keys this one goes on using, so that a payment that was cut off is not made twice. */
  readonly keyScope?: string | undefined
  /** In a run that continues another, the format that the client which copied the journal knew. */
  readonly copiedAs?: 1 | 2 | undefined
}

/** What runs and tokens share: they end with an outcome that others wait for, and they own large values. */
export interface Target {
  readonly id: string
  readonly outcome?: Outcome | undefined
  readonly finishedAt?: number | undefined
  readonly tags?: ReadonlyArray<string> | undefined
  /** Whether a waitpoint has ever named it. If not, nobody needs waking when it ends. */
  readonly awaited?: true | undefined
  /** Runs that need it and are not its parent: they hold a ref to its outcome, or they continue its parent. */
  readonly neededBy?: ReadonlyArray<string> | undefined
  /** The tag of a turn of a loop. The run that made it does not need it once that turn is finished. */
  readonly turn?: string | undefined
  /** When the last idempotency key that names it expires. */
  readonly keepUntil?: number | undefined
  /** How many blobs of values it has. */
  readonly blobs?: number | undefined
  /** Its keys in the store of large values. */
  readonly external?: ReadonlyArray<string> | undefined
}

/**
 * A run, as it is stored. `dueAt` is when a DELAYED run joins its queue, or when a QUEUED one expires.
 * Fields that are rarely set are left out, to keep the row small.
 */
export interface RunState extends RunRow, RunSettings, Target {
  readonly status: StoredStatus
  /** Rises with every commit that changes the run. */
  readonly revision: number
  /** Rises when the run is claimed or taken away. A write that names another epoch is refused. */
  readonly epoch: number
  /** The number of the latest attempt, and zero before the first. */
  readonly attempt: number
  /** The `seq` of the last entry in the journal. */
  readonly journal: number
  readonly createdAt: number
  readonly startedAt?: number | undefined
  /** Set from an attempt's first claim until it fails, so a claim that finds it unset begins an attempt. */
  readonly attemptStartedAt?: number | undefined
  readonly parentTask?: string | undefined
  /** Left out if the root is the run itself, or its parent. */
  readonly root?: { readonly id: string; readonly task: string } | undefined
  readonly batchId?: string | undefined
  readonly hasChildren?: true | undefined
  /** Descendants that stand in for its children, since retention has deleted the runs in between. */
  readonly adopted?: ReadonlyArray<string> | undefined
  readonly adoptedBy?: string | undefined
  /** The failure that has been decided on, while steps are being undone. */
  readonly ending?: Ending | undefined
  /** Whether it is CANCELED, and its finalizers, hooks and undos have yet to finish. */
  readonly cleanup?: true | undefined
  /** How many executors have died with it since it last made progress. */
  readonly crashes?: number | undefined
  /** The attempt's active time, as of its last write. */
  readonly activeTime?: number | undefined
  /** Whether a limit applied to its claim, so that another run may be waiting for its slot. */
  readonly limited?: true | undefined
  /** Whether its queue says that parked runs keep their slots. */
  readonly holdsSlot?: true | undefined
  readonly waitpoints?: number | undefined
  /** None of its timers ends before this. */
  readonly timersFrom?: number | undefined
  /** For each wait with several targets, how many of them have no outcome yet. */
  readonly unresolved?: Readonly<Record<string, number>> | undefined
  /** The last entry that ended a wait. The run may not park until it has seen that entry. */
  readonly wakeSeq?: number | undefined
  /** The last entry that the run had acted on when it last parked. A replay is silent up to there. */
  readonly heardSeq?: number | undefined
  /** What happens once in a run, and has: `onStart`, the cancel hooks, and the registering of a cancel handler. */
  readonly fired?: ReadonlyArray<"start" | "cancel" | "handler"> | undefined
  readonly divergence?: Divergence | undefined
  readonly doubts?: ReadonlyArray<Doubt> | undefined
  readonly metadataSize?: number | undefined
  readonly logLines?: number | undefined
  readonly logBlobs?: number | undefined
  readonly mailboxes?: ReadonlyArray<Mailbox> | undefined
  readonly messageCount?: number | undefined
  readonly streams?: ReadonlyArray<StreamState> | undefined
  readonly openWrites?: ReadonlyArray<OpenWrite> | undefined
  /** As of its holder's last write. */
  readonly slowSteps?: ReadonlyArray<SlowStep> | undefined
  /** Whether its search terms are among the storage's tags. */
  readonly isIndexed?: true | undefined
  /** Whether an alert has been raised for it. */
  readonly alerted?: true | undefined
  /** The turn that each of its loops is in. */
  readonly loops?: Readonly<Record<string, number>> | undefined
}

/** Whether a run has ended, and neither by success nor by a cancel. */
export const isBad = (status: string): boolean => isFinal(status) && status !== "COMPLETED" && status !== "CANCELED"

/** Whether the run may yet execute code. */
export const isLive = (run: RunState): boolean => !isFinal(run.status) || run.cleanup === true

/** Whether only the end of a wait will move the run on. */
export const isParked = (run: RunState): boolean =>
  run.status === "WAITING" || (run.cleanup === true && !isHeld(run) && run.lane === undefined)

/** The first of the run's ancestors, or the run itself. */
export const rootOf = ({ id, task, root, parentId, parentTask }: RunState): NonNullable<RunState["root"]> =>
  root ?? { id: parentId ?? id, task: parentTask ?? task }

/** Whether an executor has the run. */
export const isHeld = (run: RunState): boolean => run.holder !== undefined && run.holder !== PARKED
