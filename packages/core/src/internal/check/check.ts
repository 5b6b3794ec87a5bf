/** Goes through the runs in flight, a page at a time, and replays each on the given code. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { InvalidOption, UsageError } from "../../Errors.ts"
import * as Storage from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import type * as Executor from "../../types/Executor.ts"
import { makeEngine } from "../engine/engine.ts"
import { launcherFor } from "../executor/launcher.ts"
import { catalogOf, settingsOf } from "../executor/settings.ts"
import { silently } from "../runtime/launcher.ts"
import { canServe } from "../state/lane.ts"
import { LIVE_STATUSES, type RunState } from "../state/run.ts"
import { sideBySide } from "../util/background.ts"
import * as check from "../util/check.ts"
import { toMillis } from "../util/duration.ts"
import { checked } from "../util/refusal.ts"
import { ExternalStore } from "../values/values.ts"
import { DryReplay, type Finding, type Surroundings } from "./dryReplay.ts"

const PAGE = 200
/** This many journals are in memory at once. */
const AT_ONCE = 16

type CheckError = UsageError | InvalidOption | StorageError

const refuse = (): Storage.Operation<never> =>
  Effect.fail(new StorageError({ reason: "rejected", message: "A check writes nothing, and this code tried to." }))

/** The caller's services, but that neither the storage nor the store of large values can be changed through them. */
const readOnly = (context: Context.Context<Storage.Storage>): Context.Context<Storage.Storage> => {
  const storage = Context.get(context, Storage.Storage)
  const reader = Storage.readThrough(storage, (read) => read)
  const guarded = Context.add(context, Storage.Storage, {
    ...reader,
    shared: storage.shared,
    transaction: (body) => body({ ...reader, lock: refuse, exclude: refuse, heads: refuse, write: refuse }),
    listen: () => Effect.void
  })
  return Option.match(Context.getOption(context, ExternalStore), {
    onNone: () => guarded,
    onSome: ({ store }) =>
      Context.add(guarded, ExternalStore, {
        threshold: Infinity,
        store: { get: (key) => store.get(key), set: refuse, remove: refuse }
      })
  })
}

const replayAll = (
  around: Surroundings,
  runs: ReadonlyArray<RunState>
): Storage.Operation<Map<RunState, ReadonlyArray<Finding>>> => {
  const findings = new Map<RunState, ReadonlyArray<Finding>>(runs.map((run) => [run, []]))
  // A run that is undoing its steps has its end decided, whatever the code.
  const waiting = runs.filter(({ journal, ending }) => journal > 0 && !ending)
  const worker = Effect.gen(function*() {
    for (let run = waiting.shift(); run; run = waiting.shift()) {
      findings.set(run, yield* new DryReplay(around, around.engine.tasks.find(run.task, run.version)!, run).run)
    }
  })
  return Effect.as(sideBySide(Array.from({ length: Math.min(AT_ONCE, waiting.length) }, () => worker)), findings)
}

export const checkRuns = (
  options: Executor.CheckOptions
): Effect.Effect<Executor.CheckReport, CheckError, Storage.Storage> =>
  Effect.gen(function*() {
    const context = yield* Effect.context<never>()
    const { settings, tasks, replayTimeout, maxFindings } = yield* checked(() => ({
      settings: settingsOf(options, context),
      tasks: catalogOf(options).tasks,
      replayTimeout: toMillis("replayTimeout", options.replayTimeout ?? "10 seconds", 1),
      maxFindings: check.integer("maxFindings", options.maxFindings ?? 1000, 0)
    }))
    const engine = yield* makeEngine(options)
    for (const task of tasks) engine.tasks.add(task)
    // What the runs' code logs and traces has been heard before.
    const around = { engine, settings, replayTimeout, launcher: yield* silently(launcherFor(engine, 0)) }
    const abilities = {
      id: engine.id,
      tasks: tasks.map(({ id, declaration }) => ({ id, version: declaration!.version })),
      machines: options.machines
    }

    const total = (yield* engine.reader.counts(LIVE_STATUSES)).reduce((sum, { count }) => sum + count, 0)
    const progress = { total, checked: 0, skipped: 0, affected: 0 }
    const findings: Array<Executor.Finding> = []
    const report = Effect.suspend(() => options.onProgress?.({ ...progress }) ?? Effect.void)
    yield* report
    for (let after: string | undefined, size = PAGE; size === PAGE;) {
      const query = { statuses: LIVE_STATUSES, after, order: "ascending", limit: PAGE } as const
      const page = (yield* engine.reader.findRuns(query)) as ReadonlyArray<RunState>
      const served = page.filter(({ task, version, machine }) => canServe(abilities, { task, version, machine }))
      for (const [{ id: runId, task: taskId }, found] of yield* replayAll(around, served)) {
        if (found.length > 0) progress.affected++
        for (const finding of found) if (findings.length < maxFindings) findings.push({ runId, taskId, ...finding })
      }
      progress.checked += served.length
      progress.skipped += page.length - served.length
      after = page.at(-1)?.id
      size = page.length
      if (size > 0) yield* report
    }
    return { ...progress, findings }
  }).pipe(Effect.scoped, Effect.mapInputContext(readOnly))
