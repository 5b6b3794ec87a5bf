import type { SlowStep } from "../../state/run.ts"
import type { RunSession } from "./session.ts"

/** A step is shown once it has been in flight for this long. One that ends sooner costs no write. */
export const SLOW_AFTER = 3000

/** Of a run's steps in flight, this many of the oldest are shown. */
const MAX_SHOWN = 20

/** The tries that a run has in flight. */
export class SlowSteps {
  /** The oldest first. */
  private readonly running: Array<SlowStep> = []
  private shown: ReadonlyArray<SlowStep> = []

  constructor(private readonly session: RunSession) {}

  began(step: SlowStep): void {
    this.running.push(step)
  }

  ended(step: SlowStep): void {
    const at = this.running.indexOf(step)
    if (at >= 0) this.running.splice(at, 1)
    if (this.shown.includes(step)) this.review()
  }

  /** Buffers what has changed, and gives the time at which another step will have become slow. */
  review(): number {
    const { session } = this
    const from = session.engine.now() - SLOW_AFTER
    const all = this.running
    const slow = all.filter(({ startedAt }) => startedAt <= from).slice(0, MAX_SHOWN)
    if (slow.length !== this.shown.length || slow.some((step, at) => step !== this.shown[at])) {
      session.buffer.showSlowSteps(this.shown = slow)
      session.nudge()
    }
    return (all.find(({ startedAt }) => startedAt > from)?.startedAt ?? Infinity) + SLOW_AFTER
  }
}
