import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { StorageError } from "../../StorageError.ts"
import { nowOn, sleepUntil } from "./time.ts"

/** How the engine backs off from a storage that is away: 50 ms, doubling to 2 s, with jitter. */
export const backoff: Schedule.Schedule<unknown> = Schedule.exponential("50 millis").pipe(
  Schedule.union(Schedule.spaced("2 seconds")),
  Schedule.jittered
)

/** Repeats `round` until the scope closes. A round that fails is logged, and tried again after a backoff. */
export const supervise = <E, R>(
  name: string,
  round: Effect.Effect<unknown, E, R>
): Effect.Effect<void, never, R | Scope.Scope> =>
  Effect.sandbox(round).pipe(
    Effect.tapError((cause) => Effect.logWarning(`Perdure's ${name} failed, and will try again.`, cause)),
    Effect.retry(backoff),
    Effect.forever,
    Effect.interruptible,
    Effect.forkScoped,
    Effect.asVoid
  )

/**
 * Runs effects side by side, and gives their results or the first failure in their order. In Effect 3.22 a concurrent
 * `Effect.all` never ends if it is interrupted before its first branch has begun, which would hold up a shutdown.
 */
export const sideBySide = <A, E, R>(effects: Iterable<Effect.Effect<A, E, R>>): Effect.Effect<Array<A>, E, R> =>
  Effect.flatMap(
    Effect.forEach(effects, (effect) => Effect.fork(Effect.exit(effect))),
    Effect.forEach((fiber) => Effect.flatten(Fiber.join(fiber)))
  )

/** Wakes one waiting fiber. Any number of rings while it is busy count as one. */
export class Notifier {
  private isNotified = false
  private waiter: (() => void) | undefined

  readonly notify = (): void => {
    this.isNotified = true
    const waiter = this.waiter
    this.waiter = undefined
    waiter?.()
  }

  readonly wait: Effect.Effect<void> = Effect.async<void>((resume) => {
    const wake = (): void => resume(Effect.sync(() => void (this.isNotified = false)))
    if (this.isNotified) wake()
    else this.waiter = wake
  })
}

/** Wakes one waiting fiber at the earliest of the times that it has been set to. */
export class Alarm {
  private time = Infinity
  private readonly moved = new Notifier()

  constructor(private readonly clock: Clock.Clock) {}

  set(time: number): void {
    if (time >= this.time) return
    this.time = time
    this.moved.notify()
  }

  readonly wait: Effect.Effect<void> = Effect.gen(this, function*() {
    while (nowOn(this.clock) < this.time) {
      yield* Effect.raceFirst(this.moved.wait, Effect.suspend(() => sleepUntil(this.clock, this.time)))
    }
    this.time = Infinity
  })
}

/** Tries for as long as the storage is away. A run has nothing better to do than to wait for it. */
export const untilAvailable = <A, E, R>(effect: Effect.Effect<A, E, R>, clock: Clock.Clock): Effect.Effect<A, E, R> => {
  const isPassing = (error: E): boolean => error instanceof StorageError && error.reason !== "rejected"
  return Effect.catchIf(effect, isPassing, () =>
    Effect.flatMap(Effect.clock, (own) =>
      // Only the backoff goes by `clock`. The effect keeps the one that it had.
      Effect.withClock(Effect.retry(Effect.withClock(effect, own), { schedule: backoff, while: isPassing }), clock)))
}

const { setImmediate: soon = setTimeout } = globalThis as { readonly setImmediate?: (callback: () => void) => unknown }

/** A storage in this process answers at once, so a long scan would keep out heartbeats and requests without this. */
export const nextTurnOfEventLoop: Effect.Effect<void> = Effect.async((resume) => void soon(() => resume(Effect.void)))
