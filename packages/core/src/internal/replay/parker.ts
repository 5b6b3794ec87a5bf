import * as Effect from "effect/Effect"
import type { CallIdentity } from "../state/entry.ts"
import { LOST } from "../transitions/fence.ts"
import { park } from "../transitions/park.ts"
import { sleepUntil } from "../util/time.ts"
import type { Slot } from "./journal.ts"
import type { Session } from "./session.ts"

/** A plain sleep that is being timed in memory. */
export interface PlainSleep {
  readonly identity: CallIdentity
  readonly until: number
  cancel(): void
}

/** How long a replay may take to reach a result that it has never seen. Changed code may never reach it. */
const REPLAY_PATIENCE = 30_000

/** Decides when a run parks. */
export class Parker {
  readonly sleeps = new Map<Slot, PlainSleep>()
  /** Set while a canceled run's body and handlers wind down, which has a deadline that a park would lose. */
  isForbidden = false
  private patience: "unused" | "running" | "spent" = "unused"

  constructor(private readonly session: Session) {}

  /** Call this when the run is idle with nothing under way. It says whether the run has begun to park. */
  parkIfWaiting(): boolean {
    const { session } = this
    const waits = [...session.turnstile.pending].filter((slot) => !this.sleeps.has(slot))
    if (waits.length === 0) return false
    session.meter.pause()
    if (this.isForbidden || waits.some((slot) => this.isShort(slot)) || this.awaitsReplay()) return false
    const sleeps = [...this.sleeps.values()]
    for (const sleep of sleeps) sleep.cancel()
    this.sleeps.clear()
    const parking = {
      seen: session.journal.length,
      sleeps: sleeps.map(({ identity, until }) => ({ identity, until })),
      holdSlot: waits.some((slot) => slot.holdsSlot ?? session.run.holdsSlot)
    }
    session.state = "parking"
    session.write((fence) => park(fence, parking), (isParked) => {
      if (isParked === LOST || session.state !== "parking") return
      session.state = isParked ? "parked" : "active"
      if (isParked) session.host.parked(session)
    })
    return true
  }

  private isShort({ opening }: Slot): boolean {
    return opening?.type === "call" && opening.kind === "timer" &&
      opening.until! - opening.at <= this.session.host.shortWait
  }

  /**
   * A result that woke the run may belong to a branch that is still busy with a promise on its way there. If the
   * run parked now and went cold, nothing would wake it for that result again.
   */
  private awaitsReplay(): boolean {
    const { session } = this
    const isNews = ({ ending }: Slot): boolean => ending?.type === "result" && ending.seq > (session.run.heardSeq ?? 0)
    if (this.patience === "spent" || !session.journal.hasUnreached(isNews)) return false
    if (this.patience === "running") return true
    this.patience = "running"
    const { clock, now } = session.host.engine
    session.spawn(Effect.map(sleepUntil(clock, now() + REPLAY_PATIENCE), () => {
      this.patience = "spent"
      session.scheduler.nudge()
    }))
    return true
  }
}
