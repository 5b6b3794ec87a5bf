import type { EntryRow, WaitpointRow } from "../../Storage.ts"
import type { Outcome } from "./outcome.ts"

/** A try of a step or an undo, with its result. */
export interface StepEntry {
  readonly type: "step"
  readonly key: string
  readonly name: string
  readonly startedAt: number
  readonly outcome: Outcome
  /** Whether the step named an undo. */
  readonly undoable?: true | undefined
  /** On an undo, the key of the step that it undoes. */
  readonly undoes?: string | undefined
}

/**
 * The durable operations other than steps.
 *
 * - `trigger` and `batch` start runs, and `token` makes a token. They end at once.
 * - `child` and `children` start runs and wait for them.
 * - `run` and `signal` wait for a run or a token that exists.
 * - `timer` is a wait for a time, `backoff` is a step's, and `sleep` is a plain sleep that was pending at a park.
 */
export type CallKind =
  | "trigger"
  | "batch"
  | "token"
  | "child"
  | "children"
  | "run"
  | "signal"
  | "timer"
  | "backoff"
  | "sleep"

/** How a replay finds a call's record. */
export interface CallIdentity {
  readonly key: string
  readonly kind: CallKind
  /** The task, token or run that it concerns. */
  readonly name: string
  /** A digest of its arguments. */
  readonly print: string
  /** The branch of the run that made it. */
  readonly branch: string
}

/** A call was made. If it waits, then it ends with a result for each of its targets, or one for its timer. */
export interface CallEntry extends CallIdentity {
  readonly type: "call"
  readonly targets?: ReadonlyArray<string> | undefined
  readonly until?: number | undefined
  readonly batchId?: string | undefined
}

/** One of a wait's targets has ended, or its time has come. With an outcome and no target, the whole wait failed. */
export interface ResultEntry {
  readonly type: "result"
  readonly key: string
  readonly target?: string | undefined
  readonly outcome?: Outcome | undefined
}

/**
 * A plain sleep ended. It is written later than it happened, so `after` gives its place in the order of delivery:
 * next after the entry with that `seq`.
 */
export interface SleptEntry extends CallIdentity {
  readonly type: "slept"
  readonly kind: "sleep"
  readonly startedAt: number
  readonly until: number
  readonly after: number
}

/**
 * - `abandon`: the run stopped waiting, as for the loser of a race.
 * - `forget`: a retry is to do this again.
 * - `detour`: the call came after the failure that ended an attempt, so a retry may never come to it.
 */
export interface ClosingEntry {
  readonly type: "abandon" | "forget" | "detour"
  readonly key: string
}

/** An attempt failed, and another was planned. The last attempt has no entry: the run's row describes it. */
export interface AttemptEntry {
  readonly type: "attempt"
  readonly number: number
  readonly startedAt: number
  readonly status: "FAILED" | "TIMED_OUT"
  readonly outcome: Outcome
}

export type NewEntry = StepEntry | CallEntry | ResultEntry | SleptEntry | ClosingEntry | AttemptEntry

/** A journal only grows. `seq` counts from 1 without gaps, in the order of commit. */
export type Entry<E extends NewEntry = NewEntry> = E & Omit<EntryRow, "type"> & { readonly at: number }

export interface Waitpoint extends WaitpointRow {
  /** The key of the call that waits. */
  readonly key: string
}

/** Whether an operation begins with this entry. */
export const isOpening = (entry: Entry): entry is Entry<StepEntry | CallEntry | SleptEntry> =>
  entry.type === "step" || entry.type === "call" || entry.type === "slept"

const instant: ReadonlySet<CallKind> = new Set(["trigger", "batch", "token"])

export const isWait = (kind: CallKind): boolean => !instant.has(kind)

/** A call that names one run twice, through an idempotency key, waits for it once. */
export const distinctTargets = (call: CallEntry): ReadonlyArray<string> =>
  call.targets === undefined || call.targets.length < 2 ? call.targets ?? [] : [...new Set(call.targets)]

/** The ids that a call's waitpoints have, in the order of its distinct targets. */
export const waitpointIds = (call: Entry<CallEntry>): ReadonlyArray<string> =>
  call.until === undefined
    ? distinctTargets(call).map((_, index) => `${call.runId}:${call.seq}:${index}`)
    : [`${call.runId}:${call.seq}`]
