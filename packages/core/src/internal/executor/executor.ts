/** Puts an executor together. Closing the scope shuts it down. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as Executor from "../../Executor.ts"
import type { Hint, Operation, Storage } from "../../Storage.ts"
import { type Engine, makeEngine } from "../client/engine.ts"
import { pruneWhatCanBe } from "../client/retention.ts"
import { readRuns } from "../client/watcher.ts"
import type { Commit } from "../commit/group.ts"
import { detached } from "../runtime/asyncContext.ts"
import type { Entry } from "../state/entry.ts"
import { setGlobalLimit } from "../transitions/queues.ts"
import { Bell, supervise } from "../util/background.ts"
import { checked } from "../util/refusal.ts"
import { sleepUntil } from "../util/time.ts"
import { DeadlockDetector } from "./deadlock.ts"
import { Declarer } from "./declare.ts"
import { Handover } from "./handover.ts"
import { Intake } from "./intake.ts"
import { launcherFor } from "./launcher.ts"
import { Lease } from "./lease.ts"
import { Roster } from "./roster.ts"
import { settingsOf } from "./settings.ts"
import { shutDown } from "./shutdown.ts"
import { Sweeper } from "./sweeper.ts"
import { Upkeep } from "./upkeep.ts"

export interface RunningExecutor {
  readonly engine: Engine
  readonly roster: Roster
  readonly add: Declarer["add"]
}

/** Gives the runs in memory what a commit did to them, so that they need not read it back. */
const passOn = (roster: Roster) => ({ workspace }: Commit): void => {
  const entries = new Map<string, Array<Entry>>()
  for (const entry of workspace.entries) if (!entries.get(entry.runId)?.push(entry)) entries.set(entry.runId, [entry])
  for (const { after } of workspace.runs.changed) if (after) roster.observe(after, entries.get(after.id))
}

/** Reads what other processes have done to the runs that this one holds. */
const refreshRound = (engine: Engine, roster: Roster, stale: Bell): Operation<void> =>
  Effect.gen(function*() {
    yield* stale.wait
    const runs = yield* Effect.tapErrorCause(
      readRuns(engine.storage, roster.held.keys()),
      () => Effect.sync(stale.ring)
    )
    for (const run of runs.values()) roster.refresh(run)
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

    const roster = new Roster(engine, settings, yield* launcherFor(engine, settings.maxLogLines))
    const lease = new Lease(engine, settings, roster)
    const deadlocks = new DeadlockDetector(engine)
    const intake = new Intake(engine, settings, roster, lease, deadlocks.suspect)
    const sweeper = new Sweeper(engine, roster, lease)
    const upkeep = new Upkeep(engine)
    const handover = new Handover(engine, () => {
      engine.committer.passenger = intake
      intake.lookForWork()
    })
    const stale = new Bell()
    roster.hasLease = lease.isValid
    roster.onFreed = engine.committer.poke

    const declarer = new Declarer(engine, roster, lease, options)
    yield* declarer.add(options.tasks)
    if (settings.globalLimit) yield* engine.commit(setGlobalLimit(settings.globalLimit))

    const reactions: Record<Hint, (all: ReadonlyArray<Hint>) => void> = {
      work: (all) => all.includes("tick") ? intake.poll() : intake.lookForWork(),
      timers: () => sweeper.alarm.set(0),
      held: stale.ring,
      runs: () => {
        deadlocks.recheck()
        handover.recheck()
      },
      tick: () => {
        lease.tick()
        upkeep.tick()
        handover.recheck()
      }
    }
    yield* engine.storage.listen(engine.id, (hints) => hints.forEach((hint) => reactions[hint](hints)))
    engine.committer.listeners.add(passOn(roster)).add(upkeep.committed).add(handover.recheck).add(({ earliestDue }) =>
      sweeper.alarm.set(earliestDue)
    )

    yield* supervise("heartbeat", lease.round)
    yield* supervise("sweeper", sweeper.round)
    yield* supervise("reader of held runs", refreshRound(engine, roster, stale))
    yield* supervise("warm cache", roster.coolingRound)
    yield* supervise("claim timer", intake.alarmRound)
    yield* supervise("deadlock detector", deadlocks.round)
    yield* supervise("handover", handover.round)
    yield* supervise("upkeep", upkeep.round)
    if (settings.retention !== undefined) yield* supervise("retention", retentionRound(engine, settings.retention))

    yield* Effect.addFinalizer(() => detached(shutDown(engine, settings, { intake, roster, upkeep })))
    yield* handover.begin
    upkeep.tick()
    return {
      engine,
      roster,
      add: (tasks) => Effect.map(declarer.add(tasks), intake.lookForWork)
    }
  })
