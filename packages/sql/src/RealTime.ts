/**
 * Time as the database sees it. A driver's timeouts and polls must go on while an application's tests hold
 * `TestClock` still, so they never use the ambient `Clock`.
 *
 * @module
 */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { type DurationInput, Durations, type Storage, StorageError } from "perdure"

/** The longest that both a timer and a PostgreSQL setting can hold. */
const longest = 2 ** 31 - 1

/** The system's clock. */
export const clock: Clock.Clock = Clock.make()

/** Sleeps for this many real milliseconds. */
export const sleep = (millis: number): Effect.Effect<void> => clock.sleep(Duration.millis(millis))

/** Runs an effect again and again, with a sleep before each time. */
export const every = <E>(millis: number, effect: Effect.Effect<unknown, E>): Effect.Effect<never, E> =>
  Effect.forever(Effect.zipRight(sleep(millis), effect))

/** The whole milliseconds in an option. It refuses a value that a timer cannot wait for. */
export const option = (name: string, input: DurationInput): Storage.Operation<number> => {
  const refuse = (): StorageError =>
    new StorageError({
      reason: "rejected",
      message: `${name} must be a duration from 1 millisecond to 24 days, such as "5s", and is ${
        JSON.stringify(String(input))
      }.`
    })
  return Effect.filterOrFail(
    Effect.mapError(Durations.toMillis(input), refuse),
    (ms) => ms >= 1 && ms <= longest,
    refuse
  )
}
