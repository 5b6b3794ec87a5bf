import type * as Effect from "effect/Effect"
import type { Description } from "../../state/entry.ts"
import type { Branch } from "../execution/branch.ts"
import type { Place } from "../execution/place.ts"
import type { OperationState } from "../journal.ts"
import type { IsFinished } from "../turns.ts"

export interface ScopeUse {
  readonly names: ReadonlyArray<string>
  /** Where it was entered. */
  readonly entry: Place
  /** Of the operations in it so far. */
  readonly keys: ReadonlyArray<string>
}

/** Decides which record each operation of an execution gets. */
export interface Matcher {
  /** Whether operations have positions. In a run that began on format 1 they do not. */
  readonly hasPositions: boolean
  /** Whether every record has been reached, so that whatever comes next is new. */
  readonly isSpent: boolean
  /**
   * Gives an operation its record, or a fresh state if it is new, with `identity` set. It may take until the replay has gone
   * further. Only a plain sleep can get nothing, and is then not durable.
   */
  find(branch: Branch, what: Description): Effect.Effect<OperationState | undefined>
  /** Whether the run had gone on from where this branch is, before this execution began. */
  hasPassed(branch: Branch): Effect.Effect<boolean>
  /** The keys of the records in one use of a scope that this execution has not come to, as after a deploy. */
  restOfScope(use: ScopeUse): Array<string>
  /** Nobody waits any more for an operation whose result has not been delivered. */
  drop(operation: OperationState): void
  /** Buffers the position and key of an operation that has no record yet. */
  reserve(operation: OperationState): void
  /** Call this when the run is idle. It says whether results and starts must wait until it is next idle. */
  holdsBack(): boolean
  /** Call this when the run is idle, and has nothing to deliver or to start. It says whether that has changed. */
  unblock(): boolean
  /** Whether this operation must not start yet, though others may. */
  withholds(operation: OperationState): boolean
  /** Call this when the body has succeeded, or with its tag when a turn of a loop has. It says whether that may end. */
  mayEnd(turn?: string): boolean
  forget(isFinished: IsFinished): void
  /** Turns away every fiber that waits for an answer, now and later. */
  close?(): void
}

/** A step's key is made of its name, its `occurrence` among the steps of that name, and the number of the try. */
export const stepKey = (prefix: string, occurrence: string | number, number: number, name: string): string =>
  `${prefix}:${occurrence}:${number}:${name}`

export const occurrenceIn = (key: string): string => key.slice("step:".length, key.indexOf(":", "step:".length))

export const tryIn = (key: string): number => Number(key.split(":", 3)[2])
