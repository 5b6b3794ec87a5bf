import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Alarm } from "../util/background.ts"
import { nowOn } from "../util/time.ts"

/** Only runs as short as this lose much of their slot's time to the commit that ends them. */
export const SHORT_RUN = 25

/** How long a run waits for a slot before it is given back, so that no executor sits on what another could run. */
const PATIENCE = 100

interface Waiting {
  readonly start: () => void
  readonly giveBack: () => void
}

/** Runs that were claimed ahead of the free slots, in the order of their claims. */
export class Standby {
  private readonly waiting = new Map<string, Waiting & { readonly until: number }>()
  private readonly alarm: Alarm

  constructor(private readonly clock: Clock.Clock) {
    this.alarm = new Alarm(clock)
  }

  get size(): number {
    return this.waiting.size
  }

  has(runId: string): boolean {
    return this.waiting.has(runId)
  }

  add(runId: string, { giveBack, start }: Waiting): void {
    const until = nowOn(this.clock) + PATIENCE
    this.waiting.set(runId, { giveBack, start, until })
    this.alarm.set(until)
  }

  remove(runId: string): void {
    this.waiting.delete(runId)
  }

  start(count: number): void {
    for (const [id, { start }] of this.waiting) {
      if (count-- <= 0) return
      this.waiting.delete(id)
      start()
    }
  }

  /** Gives back those whose time is up by then. */
  giveBack(by: number): void {
    for (const [id, { giveBack, until }] of this.waiting) {
      if (until > by) return this.alarm.set(until)
      this.waiting.delete(id)
      giveBack()
    }
  }

  readonly round: Effect.Effect<void> = Effect.map(
    Effect.suspend(() => this.alarm.wait),
    () => this.giveBack(nowOn(this.clock))
  )
}
