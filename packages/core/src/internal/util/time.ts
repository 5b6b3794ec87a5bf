import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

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

/**
 * Runs `effect` for at most `millis`, and says whether it ended in time. It does not wait for one that will not stop.
 * The race has a fiber of its own, because it must be interruptible even in the finalizer of an interrupted fiber.
 */
export const within = <R>(
  clock: Clock.Clock,
  millis: number,
  effect: Effect.Effect<unknown, never, R>
): Effect.Effect<boolean, never, R> => {
  const deadline = Effect.suspend(() => sleepUntil(clock, nowOn(clock) + millis))
  const race = Effect.raceFirst(Effect.as(Effect.disconnect(effect), true), Effect.as(deadline, false))
  return Effect.acquireUseRelease(Effect.forkDaemon(Effect.interruptible(race)), Fiber.join, Fiber.interrupt)
}
