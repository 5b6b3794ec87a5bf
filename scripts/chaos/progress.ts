import * as Effect from "effect/Effect"
import type { ChaosLedger } from "./facts.ts"

/** The work is stuck when no run has come to a new step for this long. Going round in circles does not count. */
const PATIENCE = 60_000

/** Follows the ledger, to tell how far the runs have got. */
export class Progress {
  private readonly runsAt = new Map<string, Set<string>>()
  private read = 0
  private movedAt = 0

  constructor(private readonly ledger: ChaosLedger) {}

  /** Waits until `isDone`, and says so, or until the work is stuck. */
  untilStuckOr<E, R>(isDone: Effect.Effect<boolean, E, R>): Effect.Effect<boolean, E, R> {
    return Effect.gen(this, function*() {
      const since = Date.now()
      while (!(yield* isDone)) {
        this.catchUp()
        if (Date.now() - Math.max(since, this.movedAt) > PATIENCE) return false
        yield* Effect.sleep(20)
      }
      return true
    })
  }

  /** Waits until this many runs have started a step. */
  untilReached(step: string, count: number): Effect.Effect<boolean> {
    return this.untilStuckOr(Effect.sync(() => {
      this.catchUp()
      return (this.runsAt.get(step)?.size ?? 0) >= count
    }))
  }

  private catchUp(): void {
    for (const lines = this.ledger.read(); this.read < lines.length; this.read++) {
      const line = lines[this.read]!
      if (line.type !== "start") continue
      const runs = this.runsAt.get(line.step) ?? new Set()
      if (!runs.has(line.run)) this.movedAt = line.at
      this.runsAt.set(line.step, runs.add(line.run))
    }
  }
}
