import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Notifier } from "../../util/background.ts"
import { nowOn, sleepUntil } from "../../util/time.ts"

/** An attempt's active time. It stands still while the run does nothing but wait durably. */
export class ActiveTime {
  private since: number | undefined
  private resumed: Notifier | undefined

  constructor(private readonly clock: Clock.Clock, private banked: number) {
    this.since = nowOn(clock)
  }

  get elapsed(): number {
    return this.banked + (this.since === undefined ? 0 : nowOn(this.clock) - this.since)
  }

  pause(): void {
    this.banked = this.elapsed
    this.since = undefined
  }

  resume(): void {
    if (this.since !== undefined) return
    this.since = nowOn(this.clock)
    this.resumed?.notify()
  }

  /** Ends when the active time reaches `limit`. Only one fiber may wait at a time. */
  reaches(limit: number): Effect.Effect<void> {
    return Effect.gen(this, function*() {
      this.resumed = new Notifier()
      while (this.elapsed < limit) {
        yield* this.since === undefined
          ? this.resumed.wait
          : sleepUntil(this.clock, nowOn(this.clock) + limit - this.elapsed)
      }
    })
  }
}
