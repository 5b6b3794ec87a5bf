import type { CallIdentity } from "../../state/entry.ts"
import { LOST } from "../../transitions/fence.ts"
import { park, type Parking } from "../../transitions/park.ts"
import type { OperationState } from "../journal.ts"
import type { RunSession } from "./session.ts"

/** A plain sleep that is being timed in memory. */
export interface PlainSleep {
  readonly identity: CallIdentity
  readonly until: number
  cancel(): void
}

/** How long a replay waits for a branch that may be on its way to a record. Changed code may never get there. */
export const REPLAY_PATIENCE = 30_000

/** A timer of at most this long keeps its slot. Parking and claiming again would cost more than it frees. */
export const SHORT_WAIT = 5000

const RESTLESS_AFTER = 10
const RESTLESS = "A loop of plain sleeps keeps waking this run while it waits, and each replay goes through all its " +
  "turns again. If it belongs to a Layer, give that Layer to the executor. If not, use `Wait.for` and a step."

/** Decides when a run parks. */
export class Parker {
  readonly sleeps = new Map<OperationState, PlainSleep>()
  private patience: "unused" | "running" | "spent" = "unused"

  constructor(private readonly session: RunSession) {}

  /** Call this when the run is idle with nothing under way. It says whether the run has begun to park. */
  parkIfWaiting(): boolean {
    const { session } = this
    const isPlain = (operation: OperationState): boolean =>
      this.sleeps.has(operation) || (operation.opening?.type === "call" && operation.opening.staysPlain === true)
    const waits = [...session.sequencer.pending].filter((operation) => !isPlain(operation))
    if (waits.length === 0) return false
    session.activeTime.pause()
    if (session.state.isWindingDown || waits.some((operation) => this.isShort(operation)) || this.awaitsReplay()) {
      return false
    }
    const parking = {
      seen: session.journal.length,
      sleeps: this.takeSleeps(),
      holdSlot: waits.some((operation) => operation.holdsSlot ?? session.run.holdsSlot)
    }
    if (session.journal.sleepsInARow >= RESTLESS_AFTER) session.diagnostics.warn("restless", RESTLESS)
    session.state.parkRequested()
    session.write((fence) => park(fence, parking), (isParked) => isParked !== LOST && session.parkAnswered(isParked))
    return true
  }

  /** Stops timing the plain sleeps, which are to become timers. */
  takeSleeps(): Parking["sleeps"] {
    const sleeps = [...this.sleeps.values()]
    for (const sleep of sleeps) sleep.cancel()
    this.sleeps.clear()
    return sleeps.map(({ identity, until }) => ({ identity, until }))
  }

  /**
   * The sleeps whose deadlines outlast a shutdown. There are none if work is under way, since that starts again, and a
   * timeout around it must too.
   */
  lastingSleeps(): Parking["sleeps"] {
    const { session } = this
    const soon = session.engine.now() + SHORT_WAIT
    const isAnyLong = [...this.sleeps.values()].some(({ until }) => until > soon)
    return isAnyLong && !session.state.isBusy && session.branches.blockedOutside().length === 0 ? this.takeSleeps() : []
  }

  /** Whether the replay should still wait for a branch. The first call starts the time that it has for that. */
  isPatient(): boolean {
    if (this.patience !== "unused") return this.patience === "running"
    const { session } = this
    this.patience = "running"
    session.after(session.policy.patience, () => {
      this.patience = "spent"
      session.nudge()
    })
    return true
  }

  private isShort({ opening }: OperationState): boolean {
    return opening?.type === "call" && opening.kind === "timer" &&
      opening.until! - opening.at <= this.session.policy.shortWait
  }

  /**
   * A result that woke the run may belong to a branch that is still busy with a promise on its way there. If the
   * run parked now and went cold, nothing would wake it for that result again. And a timeout around such a branch would
   * fire, though the record ahead shows that it was in time.
   */
  private awaitsReplay(): boolean {
    const { session } = this
    const isNews = ({ ending }: OperationState): boolean =>
      ending?.type === "result" && ending.seq > (session.run.heardSeq ?? 0)
    const mayBeOnItsWay = session.journal.hasUnreached(isNews) ||
      (session.matcher.hasPositions && session.journal.hasUnreached() && session.branches.blockedOutside().length > 0)
    return mayBeOnItsWay && this.isPatient()
  }
}
