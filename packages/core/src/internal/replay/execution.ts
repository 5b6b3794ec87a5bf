import * as Effect from "effect/Effect"
import type { CancelHandler, RunContext } from "../../CurrentRun.ts"
import type { WaitInfo } from "../../Hooks.ts"
import { StorageError } from "../../StorageError.ts"
import type { Engine } from "../client/engine.ts"
import type { MetadataDraft } from "../state/metadata.ts"
import { untilAvailable } from "../util/background.ts"
import * as Eager from "../util/eager.ts"
import { Blame } from "./blame.ts"
import { RunningContext } from "./context.ts"
import type { Slot } from "./journal.ts"
import type { Session } from "./session.ts"
import { Undos } from "./undos.ts"

/** What one execution of a run's code has built up, which a replay builds again. */
export class Execution {
  readonly engine: Engine
  readonly blame = new Blame()
  readonly context: RunningContext & RunContext
  readonly undos = new Undos()
  /** Whether the task's own function has been called. */
  hasBody = false
  readonly cancelHandlers: Array<CancelHandler<unknown>> = []
  /** The names of the steps in flight. */
  readonly steps = new Set<string>()
  /** Runs the `onWait` or `onResume` hooks, if there are any. */
  announce: ((hook: "onWait" | "onResume", wait: WaitInfo) => Effect.Effect<void>) | undefined
  /** The run's own metadata as far as it knows, kept to refuse a bad change on the spot. */
  metadata: MetadataDraft | undefined
  logLines: number
  /** The keys of the plain sleeps that became timers, and have not ended. */
  readonly openSleeps = new Set<string>()

  constructor(readonly session: Session, maxDuration: number, readonly isTraced: boolean) {
    this.engine = session.host.engine
    this.context = new RunningContext(session.run, maxDuration)
    this.logLines = session.run.logLines ?? 0
  }

  /** Takes a storage's failures off a run's hands. It waits while the storage is away, and gives up if it refuses. */
  reliably<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, Exclude<E, StorageError>, R> {
    return Eager.catchAll(effect, (first) => {
      if (!(first instanceof StorageError)) return Effect.fail(first as Exclude<E, StorageError>)
      return Effect.catchAll(untilAvailable(effect, this.engine.clock), (error) => {
        if (!(error instanceof StorageError)) return Effect.fail(error as Exclude<E, StorageError>)
        this.session.host.broke(this.session, error)
        return Effect.interrupt
      })
    })
  }

  /**
   * Sees an operation through: starts it if the journal does not have it, and ends when it is its result's turn.
   * `start` must submit the write that records it. A caller that is interrupted must drop the slot from the turnstile.
   */
  perform<E, R>(slot: Slot, start: () => Effect.Effect<void, E, R>): Effect.Effect<void, E, R> {
    const { session } = this
    const begin = (): Effect.Effect<void, E, R> => {
      session.isReplaying = false
      session.meter.resume()
      return Eager.flatMap(start(), () => take(true))
    }
    const take = (isStarted: boolean): Effect.Effect<void, E, R> =>
      Effect.flatMap(
        session.turnstile.enter(slot, isStarted),
        (turn) => turn === "deliver" ? Effect.void : turn === "start" ? begin() : Effect.interrupt
      )
    return slot.needsStart && session.isClear ? begin() : take(false)
  }
}
