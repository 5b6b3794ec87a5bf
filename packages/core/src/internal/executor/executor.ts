/** Puts an executor together. Closing the scope shuts it down. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Hint, Operation, Storage } from "../../Storage.ts"
import type * as Executor from "../../types/Executor.ts"
import { pruneWhatCanBe } from "../commands/retention.ts"
import type { Commit } from "../commit/group.ts"
import { backfillAll } from "../engine/backfill.ts"
import { type Engine, makeEngine } from "../engine/engine.ts"
import { readRuns } from "../engine/watcher.ts"
import { detached } from "../runtime/asyncContext.ts"
import type { Entry } from "../state/entry.ts"
import { setGlobalLimit } from "../transitions/queues.ts"
import { Notifier, supervise } from "../util/background.ts"
import { checked } from "../util/refusal.ts"
import { sleepUntil } from "../util/time.ts"
import { Declarer } from "./declare.ts"
import { Dispatcher } from "./dispatcher.ts"
import { launcherFor } from "./launcher.ts"
import { Lease } from "./lease.ts"
import { startAlerter } from "./maintenance/alerts.ts"
import { DeadlockDetector } from "./maintenance/deadlock.ts"
import { Sweeper } from "./maintenance/sweeper.ts"
import { UpgradeGate } from "./maintenance/upgradeGate.ts"
import { Upkeep } from "./maintenance/upkeep.ts"
import { RunPool } from "./pool.ts"
import { settingsOf } from "./settings.ts"
import { shutDown } from "./shutdown.ts"

export interface RunningExecutor {
  readonly engine: Engine
  readonly pool: RunPool
  readonly add: Declarer["add"]
}

/** Gives the runs in memory what a commit did to them, so that they need not read it back. */
const passOn = (pool: RunPool) => ({ workspace }: Commit): void => {
  const entries = new Map<string, Array<Entry>>()
  for (const entry of workspace.entries) if (!entries.get(entry.runId)?.push(entry)) entries.set(entry.runId, [entry])
  for (const { after } of workspace.runs.changed) if (after) pool.observe(after, entries.get(after.id))
}

/** Reads what other processes have done to the runs that this one holds. */
const refreshRound = (engine: Engine, pool: RunPool, stale: Notifier): Operation<void> =>
  Effect.gen(function*() {
    yield* stale.wait
    const runs = yield* Effect.tapErrorCause(
      readRuns(engine.storage, pool.held.keys()),
      () => Effect.sync(stale.notify)
    )
    for (const run of runs.values()) {
      engine.committer.copies.compare(run)
      pool.refresh(run)
    }
  })

/** Prunes ten times in each retention period, but no more than once a minute and no less than once a day. */
const retentionRound = (engine: Engine, age: number): Operation<void> =>
  Effect.gen(function*() {
    yield* pruneWhatCanBe(engine, age)
    yield* sleepUntil(engine.clock, engine.now() + Math.min(Math.max(age / 10, 60_000), 86_400_000))
  })

export const makeExecutor = (
  options: Executor.Options
): Effect.Effect<RunningExecutor, Executor.StartError, Storage | Scope.Scope> =>
  Effect.gen(function*() {
    const context = yield* Effect.context<never>()
    const settings = yield* checked<ReturnType<typeof settingsOf>, Executor.StartError>(() =>
      settingsOf(options, context)
    )
    const engine = yield* makeEngine(options)

    const pool = new RunPool(engine, settings, yield* launcherFor(engine, settings.maxLogLines))
    const lease = new Lease(engine, settings, pool)
    const deadlocks = new DeadlockDetector(engine)
    const dispatcher = new Dispatcher(engine, settings, pool, lease, deadlocks.suspect)
    const sweeper = new Sweeper(engine, pool, lease)
    const upkeep = new Upkeep(engine)
    const upgraded = yield* Effect.makeLatch()
    const upgradeGate = new UpgradeGate(engine, () => {
      engine.committer.claimStage = dispatcher
      upgraded.unsafeOpen()
      dispatcher.lookForWork()
    })
    const stale = new Notifier()
    pool.hasLease = lease.isValid
    pool.onFreed = engine.committer.poke

    const declarer = new Declarer(engine, pool, lease, options)
    yield* declarer.add(options.tasks)
    if (settings.globalLimit) yield* engine.commit(setGlobalLimit(settings.globalLimit))

    const alerter = settings.onAlert && (yield* startAlerter(engine, settings.onAlert, settings.hookTimeout))
    const reactions: Record<Hint, (all: ReadonlyArray<Hint>) => void> = {
      work: (all) => all.includes("tick") ? dispatcher.poll() : dispatcher.lookForWork(),
      timers: () => sweeper.alarm.set(0),
      held: stale.notify,
      runs: () => {
        deadlocks.recheck()
        alerter?.recheck()
        upgradeGate.recheck()
      },
      tick: () => {
        lease.tick()
        upkeep.tick()
        upgradeGate.tick()
      }
    }
    yield* engine.storage.listen(engine.id, (hints) => hints.forEach((hint) => reactions[hint](hints)))
    engine.committer.listeners.add(passOn(pool)).add(dispatcher.committed).add(upkeep.committed)
      .add(upgradeGate.recheck).add(({ earliestDue }) => sweeper.alarm.set(earliestDue))

    yield* supervise("heartbeat", lease.round)
    yield* supervise("sweeper", sweeper.round)
    yield* supervise("reader of held runs", refreshRound(engine, pool, stale))
    yield* supervise("warm cache", pool.coolingRound)
    yield* supervise("review of steps", pool.stepReviewRound)
    yield* supervise("standby timer", pool.standby.round)
    yield* supervise("claim timer", dispatcher.alarmRound)
    yield* supervise("deadlock detector", deadlocks.round)
    yield* supervise("upgrade gate", upgradeGate.round)
    yield* supervise("upkeep", upkeep.round)
    yield* supervise("backfill", upgraded.whenOpen(Effect.zipRight(backfillAll(engine), Effect.never)))
    if (settings.retention !== undefined) yield* supervise("retention", retentionRound(engine, settings.retention))

    yield* Effect.addFinalizer(() => detached(shutDown(engine, settings, { dispatcher, pool, upkeep })))
    yield* upgradeGate.begin
    upkeep.tick()
    return {
      engine,
      pool,
      add: (tasks) => Effect.map(declarer.add(tasks), dispatcher.lookForWork)
    }
  })
