import type { Keys } from "../../Storage.ts"
import type { Workspace } from "./workspace.ts"

/** What a transition reads. Runs, tokens and records are locked first, and the rest is read after that. */
export interface Needs extends Keys {
  /** Waitpoints by id. Name their runs too: a waitpoint is guarded by its run's lock. */
  readonly waitpoints?: ReadonlyArray<string> | undefined
  /** The waitpoints that name these runs or tokens as their target. */
  readonly waitersOf?: ReadonlyArray<string> | undefined
  /** The waitpoints of these runs. */
  readonly waitpointsOf?: ReadonlyArray<string> | undefined
  /** The ids of these runs' children. */
  readonly childrenOf?: ReadonlyArray<string> | undefined
  /** The ids of the runs that these executors hold. */
  readonly heldBy?: ReadonlyArray<string> | undefined
}

/**
 * A rule of the engine: what it needs to read, and a synchronous function from that state to changes.
 *
 * `apply` does no I/O and touches nothing but the workspace, so it can be run again when a transaction is retried.
 * When what it read tells it what else to read, it returns another transition in place of its result. To refuse,
 * it returns an error, and does so before it changes anything.
 */
export class Transition<out A> {
  constructor(readonly needs: Needs, readonly apply: (workspace: Workspace) => A | Transition<A>) {}
}
