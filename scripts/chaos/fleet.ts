/** The worker processes, and what is done to them. */
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Scope from "effect/Scope"
import { spawnWorker, type Worker } from "../../test/support/processes.ts"
import type { ChaosLedger } from "./facts.ts"
import type { Config } from "./worker.ts"

const SIZE = 3

export interface Fleet {
  /** Sends SIGKILL to a worker, and starts another in its place. */
  readonly kill: Effect.Effect<void>
  /** Sends SIGSTOP to a worker. SIGCONT follows in the background. */
  freeze(millis: number): Effect.Effect<void>
  /** Ends when no worker is frozen. */
  readonly thawed: Effect.Effect<void>
  /** Every worker that there has been. */
  readonly all: ReadonlyArray<Worker<Config>>
  /** The workers that ended without having been killed. */
  dead(): ReadonlyArray<Worker<Config>>
}

export const startFleet = (config: Config, ledger: ChaosLedger): Effect.Effect<Fleet, never, Scope.Scope> =>
  Effect.gen(function*() {
    const scope = yield* Effect.scope
    const thaws = yield* FiberSet.make()
    const all: Array<Worker<Config>> = []
    const running = new Set<Worker<Config>>()
    const frozen = new Set<Worker<Config>>()
    const spawn = spawnWorker<Config>(new URL("worker.ts", import.meta.url)).pipe(
      Scope.extend(scope),
      Effect.tap((worker) => all.push(worker))
    )
    const start = (worker: Worker<Config>) => Effect.map(worker.start(config), () => void running.add(worker))
    yield* Effect.forEach(yield* Effect.replicateEffect(spawn, SIZE), start, { concurrency: "unbounded" })
    // It loads its code while the others work.
    let spare = yield* spawn

    /** The last to have started a step, since a fault that hits an idle worker shows nothing. */
    const victim = Effect.gen(function*() {
      if (frozen.size === SIZE) yield* FiberSet.awaitEmpty(thaws)
      const awake = [...running].filter((worker) => !frozen.has(worker))
      const last = ledger.read().findLast(({ type, pid }) => type === "start" && awake.some((it) => it.pid === pid))
      return awake.find(({ pid }) => pid === last?.pid) ?? awake[0]!
    })

    return {
      all,
      dead: () => [...running].filter((worker) => !worker.isAlive()),
      thawed: FiberSet.awaitEmpty(thaws),
      kill: Effect.gen(function*() {
        const worker = yield* victim
        ledger.write({ type: "kill", worker: worker.pid })
        if (worker.isAlive()) running.delete(worker)
        yield* worker.signal("SIGKILL")
        yield* spare.loaded
        // Opening a SQLite file fails if a frozen worker keeps its lock for long.
        if (config.place.kind === "sqlite") yield* FiberSet.awaitEmpty(thaws)
        yield* start(spare)
        spare = yield* spawn
      }),
      freeze: (millis) =>
        Effect.gen(function*() {
          const worker = yield* victim
          frozen.add(worker)
          ledger.write({ type: "freeze", worker: worker.pid })
          yield* worker.signal("SIGSTOP")
          const thaw = Effect.suspend(() => {
            frozen.delete(worker)
            ledger.write({ type: "thaw", worker: worker.pid })
            return worker.signal("SIGCONT")
          })
          yield* FiberSet.run(thaws, Effect.delay(thaw, millis))
        })
    }
  })
