import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"

/** Effect's clock never ends a sleep of more than about 24.8 days, so longer ones are taken in pieces. */
const LONGEST_SLEEP = 24 * 86_400_000

/** The time in whole milliseconds. A test clock can stand at a fraction. */
export const nowOn = (clock: Clock.Clock): number => Math.floor(clock.unsafeCurrentTimeMillis())

/** Sleeps until the clock shows `time`, however far off that is. */
export const sleepUntil = (clock: Clock.Clock, time: number): Effect.Effect<void> =>
  Effect.suspend(() => {
    if (time === Infinity) return Effect.never
    const left = time - clock.unsafeCurrentTimeMillis()
    if (left <= 0) return Effect.void
    return Effect.zipRight(clock.sleep(Duration.millis(Math.min(left, LONGEST_SLEEP))), sleepUntil(clock, time))
  })

/** Runs `effect` for at most `millis`, and says whether it ended in time. It does not wait for one that will not stop. */
export const within = <R>(
  clock: Clock.Clock,
  millis: number,
  effect: Effect.Effect<unknown, never, R>
): Effect.Effect<boolean, never, R> =>
  Effect.suspend(() =>
    Effect.interruptible(Effect.raceFirst(
      Effect.as(Effect.disconnect(effect), true),
      Effect.as(sleepUntil(clock, nowOn(clock) + millis), false)
    ))
  )
