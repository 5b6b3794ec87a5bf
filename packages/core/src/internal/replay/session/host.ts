import type * as Cause from "effect/Cause"
import type { StorageError } from "../../../StorageError.ts"
import type { Engine } from "../../engine/engine.ts"
import type { Launcher } from "../../runtime/launcher.ts"
import type { Divergence } from "../../state/run.ts"
import type { Fence, Lost } from "../../transitions/fence.ts"
import type { Transition } from "../../transitions/transition.ts"
import type { Branch } from "../execution/branch.ts"
import type { RunSession } from "./session.ts"

/** The executor's settings that bear on a replay. */
export interface SessionPolicy {
  /** A timer of at most this long keeps the run from parking. */
  readonly shortWait: number
  /** How long a replay waits for a branch that may be on its way to a record. */
  readonly patience: number
  readonly cancelTimeout: number
  /** Whether a run diverges where it would otherwise guess and warn. */
  readonly isStrict: boolean
}

/** What a session needs of its executor. */
export interface SessionHost {
  readonly engine: Engine
  readonly launcher: Launcher<Branch>
  readonly policy: SessionPolicy
  /** Whether the executor's lease is sure to hold. Nothing new starts while it may have run out. */
  hasLease(): boolean
  /** A step has begun, and will be slow if it is still in flight at this time. */
  reviewStepsAt(time: number): void
  parked(session: RunSession): void
  /** Stops the run here. Unless it is another executor's by now, `write` lets go of it: by default, by handing it back. */
  lost(session: RunSession, write?: (fence: Fence) => Transition<void | Lost>): void
  diverged(session: RunSession, divergence: Divergence): void
  /** The run has a doubt that it has not had before. */
  warned(session: RunSession, message: string): void
  broke(session: RunSession, error: StorageError | Cause.Cause<unknown>): void
  /** Its attempt has come to a conclusion, which is about to be written. */
  ended(session: RunSession): void
  /** That write has committed. */
  released(session: RunSession): void
}
