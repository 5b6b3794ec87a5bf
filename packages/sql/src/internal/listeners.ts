import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import { Storage } from "perdure"
import type { Driver } from "../Driver.ts"
import * as RealTime from "../RealTime.ts"

export interface Listeners extends Pick<Storage.Service, "listen"> {
  /** Gives the hints of a commit to this storage's listeners, except `origin`, and to other storages. */
  publish(hints: ReadonlyArray<Storage.Hint>, origin?: string): void
}

export const makeListeners = (driver: Driver): Effect.Effect<Listeners, never, Scope.Scope> =>
  // The watcher belongs to the storage, and must not inherit from whichever fiber happens to listen first.
  Effect.map(Storage.detached(FiberSet.makeRuntime<never>()), (fork) => {
    const listeners = new Set<{ origin: string; listener: (hints: ReadonlyArray<Storage.Hint>) => void }>()
    let watcher: Fiber.Fiber<unknown, unknown> = Fiber.void
    const deliver = (hints: ReadonlyArray<Storage.Hint>, except?: string): void => {
      for (const { listener, origin } of listeners) if (origin !== except) listener(hints)
    }
    const watch: Effect.Effect<void> = Effect.catchAllDefect(
      Effect.suspend(() => driver.watch(deliver)),
      (defect) =>
        Effect.logError("Perdure's watch for other processes' writes failed, and will start again.", Cause.die(defect))
          .pipe(
            Effect.zipRight(RealTime.sleep(500)),
            Effect.zipRight(watch)
          )
    )
    return {
      publish: (hints, origin) => {
        if (hints.length === 0) return
        driver.broadcast(hints)
        deliver(hints, origin)
      },
      listen: (origin, listener) =>
        Effect.asVoid(Effect.acquireRelease(
          Effect.sync(() => {
            const entry = { origin, listener }
            listeners.add(entry)
            if (listeners.size === 1) watcher = fork(Effect.interruptible(watch))
            return entry
          }),
          (entry) =>
            Effect.suspend(() => {
              listeners.delete(entry)
              return listeners.size === 0 ? Fiber.interrupt(watcher) : Effect.void
            })
        ))
    }
  })
