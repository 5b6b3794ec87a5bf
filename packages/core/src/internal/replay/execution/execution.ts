import * as Effect from "effect/Effect"
import { StorageError } from "../../../StorageError.ts"
import type { CancelHandler, RunContext } from "../../../types/CurrentRun.ts"
import type { WaitInfo } from "../../../types/Hooks.ts"
import type { Engine } from "../../engine/engine.ts"
import * as Eager from "../../runtime/eager.ts"
import type { Description } from "../../state/entry.ts"
import type { MetadataDraft } from "../../state/metadata.ts"
import { untilAvailable } from "../../util/background.ts"
import type { OperationState } from "../journal.ts"
import { misfit } from "../matching/doubts.ts"
import type { RunSession } from "../session/session.ts"
import { deleteWhere } from "../turns.ts"
import type { Branch } from "./branch.ts"
import { RunningContext } from "./context.ts"
import { FailureTracker } from "./failureTracker.ts"
import type { Retries } from "./retries.ts"
import { Undos } from "./undos.ts"

type Announce = (hook: "onWait" | "onResume", wait: WaitInfo) => Effect.Effect<void>

/** What one execution of a run's code has built up, which a replay builds again. */
export class Execution {
  readonly engine: Engine
  readonly context: RunningContext & RunContext
  readonly cancelHandlers: Array<CancelHandler<unknown>> = []
  /** Whether it has started a step, recorded or not. */
  hasStartedWork = false
  retries: Retries | undefined
  /** How many results its branches have been given. */
  turns = 0
  #announce: Announce | undefined
  /** The run's own metadata as far as it knows, kept to refuse a bad change on the spot. */
  metadata: MetadataDraft | undefined
  logLines: number
  // A run that records nothing never makes these.
  #failureTracker: FailureTracker | undefined
  #undos: Undos | undefined
  #steps: Map<string, Array<OperationState>> | undefined
  #openSleeps: Set<string> | undefined

  constructor(readonly session: RunSession, maxDuration: number, readonly isTraced: boolean) {
    this.engine = session.engine
    this.context = new RunningContext(session.run, maxDuration)
    this.logLines = session.run.logLines ?? 0
  }

  get failureTracker(): FailureTracker {
    return this.#failureTracker ??= new FailureTracker()
  }

  get undos(): Undos {
    return this.#undos ??= new Undos(this.session.journal.isFinished)
  }

  /** The steps in flight, by label. */
  get steps(): Map<string, Array<OperationState>> {
    return this.#steps ??= new Map()
  }

  /** The keys of the plain sleeps that became timers, and have not ended. */
  get openSleeps(): Set<string> {
    return this.#openSleeps ??= new Set()
  }

  /** Runs the `onWait` or `onResume` hooks, if there are any. */
  get announce(): Announce | undefined {
    return this.#announce
  }

  announceWaitsTo(announce: Announce): void {
    this.#announce = announce
  }

  /** Takes a storage's failures off a run's hands. It waits while the storage is away, and gives up if it refuses. */
  reliably<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, Exclude<E, StorageError>, R> {
    return Eager.catchAll(effect, (first) => {
      if (!(first instanceof StorageError)) return Effect.fail(first as Exclude<E, StorageError>)
      return Effect.catchAll(untilAvailable(effect, this.engine.clock), (error) => {
        if (!(error instanceof StorageError)) return Effect.fail(error as Exclude<E, StorageError>)
        this.session.broke(error)
        return Effect.interrupt
      })
    })
  }

  /** Finds the record of the operation that a branch has come to. */
  find(branch: Branch, what: Description): Effect.Effect<OperationState | undefined> {
    const { scope } = branch
    return Eager.map(this.session.matcher.find(branch, what), (operation) => {
      if (!operation) return undefined
      this.failureTracker.began(branch, operation.key)
      this.session.reads?.began(operation)
      for (const keys of scope?.redoable ?? []) keys.push(operation.key)
      return operation
    })
  }

  /** The state of an operation whose key follows from another's, as that of a step's second try does. */
  take(branch: Branch, key: string): OperationState {
    this.began(branch, key)
    return this.session.journal.take(key)
  }

  /** Notes where something with a key was done, in case a retry is to set it aside. */
  began(branch: Branch, key: string): void {
    this.failureTracker.began(branch, key)
    for (const keys of branch.scope?.redoable ?? []) keys.push(key)
  }

  /** Lets go of all that is known of finished turns, which keeps an endless loop's memory flat. */
  forgetFinishedTurns({ scope }: Branch): void {
    const { journal, matcher, reads, parts, sequencer } = this.session
    const { isFinished } = journal
    for (
      const part of [matcher, reads, parts.buffer, parts.writerIfAny, this.#failureTracker, this.#undos, this.retries]
    ) {
      part?.forget(isFinished)
    }
    deleteWhere(this.openSleeps, isFinished)
    for (const keys of scope?.redoable ?? []) keys.splice(0, Infinity, ...keys.filter((key) => !isFinished(key)))
    journal.forgetFinished((operation) => sequencer.awaited.has(operation))
  }

  /** A schema has refused a result. If the run has taken that result before, the schema has changed, and the run stops. */
  refuse(operation: OperationState, wasTaken: boolean, message: string): Effect.Effect<void> {
    const { session } = this
    if (operation.isRefused || session.run.cleanup || session.run.ending) return Effect.void
    if (!wasTaken) return Effect.succeed(session.buffer.add({ type: "refuse", key: operation.key }))
    session.diagnostics.diverge(misfit(message))
    return Effect.interrupt
  }

  /** Whether the run's code has been told of a shutdown. A failure from then on may be the shutdown's doing. */
  get isShuttingDown(): boolean {
    return RunningContext.hasHeardOfShutdown(this.context) && !this.session.isOver
  }

  /** Leaves the run for another executor to go on with, from its last record. */
  handBack(): Effect.Effect<never> {
    this.session.letGo()
    return Effect.interrupt
  }

  /**
   * Sees an operation through: starts it if the journal does not have it, and ends when it is its result's turn.
   * `start` must submit the write that records it. A caller that is interrupted must drop the operation.
   */
  perform<E, R>(operation: OperationState, start: () => Effect.Effect<void, E, R>): Effect.Effect<void, E, R> {
    const { session } = this
    const begin = (): Effect.Effect<void, E, R> => {
      session.state.replayEnded()
      session.activeTime.resume()
      return Eager.flatMap(Eager.flatMap(session.flushIfRequired(), start), () => take(true))
    }
    const take = (isStarted: boolean): Effect.Effect<void, E, R> =>
      Effect.flatMap(
        session.sequencer.enter(operation, isStarted),
        (turn) => turn === "deliver" ? Effect.void : turn === "start" ? begin() : Effect.interrupt
      )
    return operation.needsStart && !operation.cutBy && session.isClear ? begin() : take(false)
  }
}
