import type { EntryRow, WaitpointRow } from "../../Storage.ts"
import type { Outcome } from "./outcome.ts"

/** Where a run stood when it came to an operation. A journal of format 1 has none of this. */
export interface Position {
  /** The names of the scopes around it, the outermost first. */
  readonly scope?: ReadonlyArray<string> | undefined
  /** The key of its predecessor: the record that its branch was last given, or its parent before the fork. */
  readonly follows?: string | undefined
  /** The forks that lead from the predecessor to it, as in `1/3.0/2`: the second of three, then the first of two. */
  readonly fork?: string | undefined
  /** How far the order of delivery had got. A replay gives out nothing later until it has come to this operation. */
  readonly seen?: number | undefined
}

/** A try of a step or an undo, with its result. Only a step's first try has a position. */
export interface StepEntry extends Position {
  readonly type: "step"
  readonly key: string
  readonly name: string
  readonly startedAt: number
  readonly outcome: Outcome
  /** Whether the step took effect and named an undo. */
  readonly undoable?: true | undefined
  /** On an undo, the key of the step that it undoes. */
  readonly undoes?: string | undefined
  /** On the state with which a turn of a loop begins, the number of that turn. The turns before it are finished. */
  readonly turn?: number | undefined
}

/**
 * The durable operations other than steps.
 *
 * - `trigger` and `batch` start runs, `token` makes a token, and `send` sends a message. They end at once.
 * - `child` and `children` start runs and wait for them.
 * - `run` and `signal` wait for a run or a token that exists.
 * - `receive` waits for a message.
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
  | "send"
  | "receive"
  | "timer"
  | "backoff"
  | "sleep"

/** What an operation is, as far as its code says. */
export interface Description<Kind = CallKind | "step"> {
  readonly kind: Kind
  /** A step's name, or the task, token, run or signal that a call concerns. */
  readonly name: string
  /** A digest of its arguments. */
  readonly print: string
}

/** How a replay finds an operation's record. */
export interface Identity<Kind = CallKind | "step"> extends Description<Kind>, Position {
  readonly key: string
  /** What format 1 has in place of a position. */
  readonly branch?: string | undefined
}

export type CallIdentity = Identity<CallKind>

/**
 * The operation at this position has this key. It is written for a step that has a key and no record, and for an
 * operation that a deploy has moved or an operator has settled.
 */
export interface PlaceEntry extends Identity {
  readonly type: "place"
  /** Whether an operator has said so, which no check overrules. */
  readonly isSettled?: true | undefined
}

/** A call was made. If it waits, then it ends with a result for each of its targets, or one for its timer. */
export interface CallEntry extends CallIdentity {
  readonly type: "call"
  readonly targets?: ReadonlyArray<string> | undefined
  readonly until?: number | undefined
  readonly batchId?: string | undefined
  /** On a plain sleep that became a timer at a shutdown. Like any plain sleep, it does not park the run. */
  readonly staysPlain?: true | undefined
  /** How a `send` went. */
  readonly outcome?: Outcome | undefined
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
 * its whole part is the `seq` of the entry that it came after, and its fraction orders the sleeps since.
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
 * - `cut`: the run gave it up on getting the result of `cause`, which had won a race or was a timeout.
 * - `detour`: it came after the failure of `cause`, which ended an attempt, so a retry may never come to it.
 * - `refuse`: its schema refused its result when it first came, so a refusal on a replay is no sign of an edit. Of a
 *   step with no record: it was refused because another of its name was in flight.
 * - `redo`: its scope is to be done again, so neither its record nor its key is any operation's now.
 */
export interface ClosingEntry {
  readonly type: "abandon" | "forget" | "cut" | "detour" | "redo" | "refuse"
  readonly key: string
  readonly cause?: string | undefined
}

/** What a branch read from the clock and the random source at one position. More may follow under the same key. */
export interface ReadsEntry extends Position {
  readonly type: "reads"
  readonly key: string
  /** By what was read, such as `millis` or `int 0 10`. */
  readonly values: Readonly<Record<string, ReadonlyArray<unknown>>>
}

/** Digests of chunks that the run wrote outside its steps, so that a replay does not write them again. */
export interface WroteEntry {
  readonly type: "wrote"
  readonly key: string
  readonly digests: ReadonlyArray<string>
}

/** What `Step.patched` said of the name in `key`. */
export interface PatchEntry {
  readonly type: "patch"
  readonly key: string
  readonly isPatched: boolean
}

/** The payload with the defaults that its schema gave it. */
export interface PayloadEntry {
  readonly type: "payload"
  readonly key: "payload"
  readonly outcome: Outcome
}

/** An attempt failed, and another was planned. The last attempt has no entry: the run's row describes it. */
export interface AttemptEntry {
  readonly type: "attempt"
  readonly number: number
  readonly startedAt: number
  readonly status: "FAILED" | "TIMED_OUT"
  readonly outcome: Outcome
}

export type NewEntry =
  | StepEntry
  | CallEntry
  | ResultEntry
  | SleptEntry
  | ClosingEntry
  | AttemptEntry
  | PlaceEntry
  | ReadsEntry
  | WroteEntry
  | PatchEntry
  | PayloadEntry

/** `seq` counts from 1, in the order of commit. The only gaps are those that the finished turns of a loop have left. */
export type Entry<E extends NewEntry = NewEntry> = E & Omit<EntryRow, "type"> & { readonly at: number }

export interface Waitpoint extends WaitpointRow {
  /** The key of the call that waits. */
  readonly key: string
}

/** Whether an operation begins with this entry. */
export const isOpening = (entry: Entry): entry is Entry<StepEntry | CallEntry | SleptEntry> =>
  entry.type === "step" || entry.type === "call" || entry.type === "slept"

const instant: ReadonlySet<CallKind> = new Set(["trigger", "batch", "token", "send"])

export const isWait = (kind: CallKind): boolean => !instant.has(kind)

/** A call that names one run twice, through an idempotency key, waits for it once. */
export const distinctTargets = (call: CallEntry): ReadonlyArray<string> =>
  call.targets === undefined || call.targets.length < 2 ? call.targets ?? [] : [...new Set(call.targets)]

/** The ids that a call's waitpoints have, in the order of its distinct targets. */
export const waitpointIds = (call: Entry<CallEntry>): ReadonlyArray<string> =>
  call.until === undefined
    ? distinctTargets(call).map((_, index) => `${call.runId}:${call.seq}:${index}`)
    : [`${call.runId}:${call.seq}`]
