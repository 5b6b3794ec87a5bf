/**
 * An executor for `it.effect`. With it, `TestClock.adjust("30 days")` carries a run through its waits, retries and
 * children, and returns when nothing more can happen at that time.
 *
 * @module
 */
import { exitOf, interceptTasksInScope } from "#runtime"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import * as Layer from "effect/Layer"
import type * as TestClock from "effect/TestClock"
import { type Client, Executor, MemoryStorage, Storage, type Task, UsageError } from "perdure"
import { Activity } from "./internal/activity.ts"
import { fastForwardUntil } from "./internal/fastForward.ts"
import { PatientClock } from "./internal/patientClock.ts"

/** The requirement of `settle`. */
export interface TestExecutor {
  readonly _: unique symbol
}

const ActivityTag = Context.GenericTag<TestExecutor, Activity>("perdure/testing/TestExecutor")

/**
 * Makes the test clock wait for a storage, and for the fibers that use it, each time before it moves. `layer`
 * includes this. Use it alone in a test that starts and stops executors of its own.
 */
export const environment = <E = never, R = never>(
  storage?: Layer.Layer<Storage.Storage, E, R>
): Layer.Layer<Storage.Storage | TestExecutor, E, R> =>
  Layer.scopedContext(Effect.gen(function*() {
    const activity = new Activity()
    const clock = yield* Effect.clock
    const fork = yield* FiberSet.makeRuntime<never>()
    if ("adjust" in clock) {
      yield* Effect.withClockScoped(new PatientClock(clock as TestClock.TestClock, activity.settled, fork))
    }
    yield* interceptTasksInScope(activity.countTasks)
    return Context.add(Context.make(Storage.Storage, activity.storage(yield* Storage.Storage)), ActivityTag, activity)
  })).pipe(Layer.provide(storage ?? MemoryStorage.layer()))

/** Options of `TestExecutor.layer`. */
export interface Options<T extends Task.AnyImplemented, R, E, RS> extends Executor.Options<T, R> {
  /** Default: a new `MemoryStorage`. */
  readonly storage?: Layer.Layer<Storage.Storage, E, RS> | undefined
}

/** How a test executor differs from `Executor.layer`. */
export const defaults = { replayAtEveryWait: true, lease: Infinity, shutdownGrace: 0 } as const

/**
 * An executor, a client and a storage. By default it replays a run at every wait, so that a side effect outside a
 * step shows up in the test, and it has no heartbeat and no grace at shutdown.
 */
export const layer = <T extends Task.AnyImplemented = never, R = never, E = never, RS = never>(
  { storage, ...options }: Options<T, R, E, RS>
): Layer.Layer<
  Client.Client | Executor.Executor | Storage.Storage | TestExecutor,
  Executor.StartError | E,
  Exclude<Task.Requirements<T> | R, Storage.Storage | TestExecutor> | RS
> => Layer.provideMerge(Executor.layer<T, R>({ ...defaults, ...options }), environment(storage))

/** Waits until nothing more can happen without the clock moving. It does not wait for promises of your own. */
export const settle: Effect.Effect<void, never, TestExecutor> = Effect.flatMap(ActivityTag, ({ settled }) => settled)

/**
 * Runs an effect, such as `Runs.result(run)`, and moves the test clock from one timer to the next until it ends. The
 * clock stops at that moment. It dies with a `UsageError` if nothing more can happen, or after 10,000 timers.
 */
export const fastForward = <A, E, R>(
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | Client.Client | TestExecutor> =>
  Effect.acquireUseRelease(
    Effect.fork(Effect.interruptible(effect)),
    (fiber) =>
      Effect.flatMap(
        fastForwardUntil(settle, Effect.sync(() => exitOf(fiber) !== undefined)),
        (stuck) =>
          stuck
            ? Effect.die(new UsageError({ message: `Cannot fast-forward to the end: ${stuck}.` }))
            : Fiber.join(fiber)
      ),
    Fiber.interrupt
  )
