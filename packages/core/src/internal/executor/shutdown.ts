import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Engine } from "../engine/engine.ts"
import { resign } from "../transitions/lease.ts"
import { Notifier } from "../util/background.ts"
import { within } from "../util/time.ts"
import type { Dispatcher } from "./dispatcher.ts"
import type { Upkeep } from "./maintenance/upkeep.ts"
import type { RunPool } from "./pool.ts"
import type { Settings } from "./settings.ts"

/** How long the last writes may take. If the storage is away, the lease runs out and the runs are recovered. */
const LAST_WRITES = 5000

const realClock = Clock.make()

/** Stops claiming, lets runs finish for the grace period, hands the rest back, and gives up the lease. */
export const shutDown = (
  engine: Engine,
  settings: Settings,
  { dispatcher, pool, upkeep }: { readonly dispatcher: Dispatcher; readonly pool: RunPool; readonly upkeep: Upkeep }
): Effect.Effect<void> =>
  Effect.gen(function*() {
    // Real time bounds each stage too, so that closing the Layer ends even if nobody moves a test clock.
    const atMost = (millis: number, effect: Effect.Effect<unknown>): Effect.Effect<boolean> =>
      within(realClock, millis, within(engine.clock, millis, effect))
    const freed = new Notifier()
    const emptied = Effect.gen(function*() {
      while (pool.held.size > 0) yield* freed.wait
    })

    dispatcher.isOpen = false
    pool.onFreed = freed.notify
    pool.announceShutdown()
    if (settings.shutdownGrace > 0) yield* atMost(settings.shutdownGrace, emptied)

    pool.dismissAll()
    yield* atMost(settings.cancelTimeout, Fiber.awaitAll([...pool.leaving.values()]))
    yield* Fiber.interruptAll([...pool.leaving.values()])
    const lastWrites = Effect.zipRight(engine.commit(resign(engine.id), { isBarrier: true }), upkeep.report)
    yield* within(realClock, LAST_WRITES, Effect.ignoreLogged(lastWrites))
  })
