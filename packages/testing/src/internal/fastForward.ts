import * as Chunk from "effect/Chunk"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type * as TestClock from "effect/TestClock"
import { type Client, Runs } from "perdure"

/** A schedule or a heartbeat always has another timer, so without a limit some tests would never end. */
const MAX_TIMERS = 10_000
/** With no timer left, only a promise can move things on. This is how many real pauses it gets. */
const MAX_PAUSES = 100

const pause = Effect.withClock(Effect.sleep("10 millis"), Clock.make())

const isExecuting = Effect.map(
  Effect.orDie(Runs.page({ status: "EXECUTING", limit: 1 })),
  ({ items }) => items.length > 0
)

/** A run that has diverged is the likeliest reason that something never ends. */
const unlessDiverged = (reason: string): Effect.Effect<string, never, Client.Client> =>
  Runs.list({ status: "PENDING_VERSION" }).pipe(
    Stream.filter(({ divergence }) => divergence !== undefined),
    Stream.runHead,
    Effect.orDie,
    Effect.map(Option.match({
      onNone: () => reason,
      onSome: ({ divergence, taskId }) =>
        `a run of task ${JSON.stringify(taskId)} has diverged. ${divergence!.message.replace(/\.$/, "")}`
    }))
  )

/**
 * Moves the test clock to one timer after another, and asks `isDone` each time that all has settled. It gives the
 * reason if it had to give up.
 */
export const fastForwardUntil = <E, R>(
  settled: Effect.Effect<void, never, R>,
  isDone: Effect.Effect<boolean, E, R>
): Effect.Effect<string | undefined, E, R | Client.Client> =>
  Effect.gen(function*() {
    const clock = (yield* Effect.clock) as TestClock.TestClock
    if (!("sleeps" in clock)) return "the clock is not a test clock. Use `it.effect`, and not `it.live`"
    for (let timers = 0, pauses = 0; pauses < MAX_PAUSES;) {
      yield* settled
      if (yield* isDone) return undefined
      const next = Chunk.findFirst(yield* clock.sleeps, Number.isFinite)
      if (next._tag === "Some") {
        if (++timers > MAX_TIMERS) return yield* unlessDiverged(`it was still going after ${MAX_TIMERS} timers`)
        yield* clock.setTime(next.value)
      } else {
        pauses = (yield* isExecuting) ? 0 : pauses + 1
        yield* pause
      }
    }
    return yield* unlessDiverged(
      "no timer is left and no run is executing. Look for a token that nobody completes, a signal that " +
        "nobody sends, or a task that the executor does not have"
    )
  })
