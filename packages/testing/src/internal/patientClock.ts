import * as Chunk from "effect/Chunk"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as TestClock from "effect/TestClock"

interface Sleeper {
  readonly until: number
  readonly wake: () => void
}

/**
 * A test clock that moves from one sleep to the next only when everything that the last one set off has happened.
 * Effect's own waits for a few real milliseconds instead, which is too short for a database and too long for a
 * month of timers. This one keeps that clock in step, and follows it when it is moved directly.
 */
export class PatientClock implements TestClock.TestClock {
  readonly [Clock.ClockTypeId]: Clock.ClockTypeId = Clock.ClockTypeId
  /** The earliest first. */
  private readonly sleepers: Array<Sleeper> = []
  /** The time while it is ahead of the base clock, in the middle of a move. */
  private ahead: number | undefined
  private mirroredUntil = Infinity
  private readonly moving = Effect.unsafeMakeSemaphore(1)

  constructor(
    private readonly base: TestClock.TestClock,
    private readonly settled: Effect.Effect<void>,
    private readonly fork: (effect: Effect.Effect<void>) => void
  ) {}

  unsafeCurrentTimeMillis(): number {
    return this.ahead ?? this.base.unsafeCurrentTimeMillis()
  }

  unsafeCurrentTimeNanos(): bigint {
    return BigInt(Math.floor(this.unsafeCurrentTimeMillis())) * 1_000_000n
  }

  readonly currentTimeMillis: Effect.Effect<number> = Effect.sync(() => this.unsafeCurrentTimeMillis())
  readonly currentTimeNanos: Effect.Effect<bigint> = Effect.sync(() => this.unsafeCurrentTimeNanos())
  readonly sleeps: Effect.Effect<Chunk.Chunk<number>> = Effect.sync(() =>
    Chunk.fromIterable(this.sleepers.map(({ until }) => until))
  )

  get save(): Effect.Effect<Effect.Effect<void>> {
    return this.base.save
  }

  sleep(duration: Duration.DurationInput): Effect.Effect<void> {
    return Effect.async((resume) => {
      const millis = Duration.toMillis(duration)
      if (millis <= 0) return resume(Effect.void)
      const sleeper = { until: this.unsafeCurrentTimeMillis() + millis, wake: () => resume(Effect.void) }
      this.sleepers.splice(this.sleepers.findLastIndex(({ until }) => until <= sleeper.until) + 1, 0, sleeper)
      this.mirror()
      return Effect.sync(() => {
        const index = this.sleepers.indexOf(sleeper)
        if (index >= 0) this.sleepers.splice(index, 1)
      })
    })
  }

  adjust(duration: Duration.DurationInput): Effect.Effect<void> {
    return this.move((now) => now + Duration.toMillis(duration))
  }

  adjustWith(duration: Duration.DurationInput): <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R> {
    return (effect) => Effect.zipLeft(effect, this.adjust(duration), { concurrent: true })
  }

  setTime(time: number): Effect.Effect<void> {
    return this.move(() => time)
  }

  private move(to: (now: number) => number): Effect.Effect<void> {
    return this.moving.withPermits(1)(
      Effect.gen(this, function*() {
        const end = to(this.ahead = this.unsafeCurrentTimeMillis())
        for (yield* this.settled; (this.sleepers[0]?.until ?? Infinity) <= end; yield* this.settled) {
          this.ahead = Math.max(this.ahead, this.sleepers[0]!.until)
          this.wakeDue()
        }
        this.ahead = end
      }).pipe(Effect.ensuring(Effect.suspend(() => this.rejoin())))
    )
  }

  private rejoin(): Effect.Effect<void> {
    return Effect.map(Effect.interruptible(this.base.setTime(this.ahead!)), () => {
      this.ahead = undefined
      this.mirror()
    })
  }

  private wakeDue(): void {
    while ((this.sleepers[0]?.until ?? Infinity) <= this.unsafeCurrentTimeMillis()) this.sleepers.shift()!.wake()
  }

  /** Keeps a sleep on the base clock that ends no later than the earliest one here. */
  private mirror(): void {
    const until = this.sleepers[0]?.until ?? Infinity
    if (this.ahead !== undefined || until >= this.mirroredUntil) return
    this.mirroredUntil = until
    this.fork(Effect.map(this.base.sleep(Duration.millis(until - this.base.unsafeCurrentTimeMillis())), () => {
      if (this.mirroredUntil === until) this.mirroredUntil = Infinity
      this.wakeDue()
      this.mirror()
    }))
  }
}
