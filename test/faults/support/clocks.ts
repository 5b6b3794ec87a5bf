import { Clock, Effect } from "effect"

const real = Clock.make()

const reading = (now: () => number): Clock.Clock => {
  const nanos = (): bigint => BigInt(now()) * 1_000_000n
  return {
    [Clock.ClockTypeId]: Clock.ClockTypeId,
    unsafeCurrentTimeMillis: now,
    currentTimeMillis: Effect.sync(now),
    unsafeCurrentTimeNanos: nanos,
    currentTimeNanos: Effect.sync(nanos),
    sleep: (duration) => real.sleep(duration)
  }
}

/** The clock of a machine that is this many milliseconds ahead. */
export const aheadBy = (millis: number): Clock.Clock => reading(() => Date.now() + millis)

/** The real time, until it reaches `time` and stays there. */
export const stoppedAt = (time: number): Clock.Clock => reading(() => Math.min(Date.now(), time))
