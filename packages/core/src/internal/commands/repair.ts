/** Cancels, replays or continues all the runs that match a filter, a page at a time. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { InvalidRunStatus } from "../../Errors.ts"
import type { Operation } from "../../Storage.ts"
import type { Filter, RepairOptions, RepairReport } from "../../types/Runs.ts"
import type { TriggerError } from "../../types/Task.ts"
import { backfillAll } from "../engine/backfill.ts"
import { Engine } from "../engine/engine.ts"
import type { ListError } from "../queries/listing.ts"
import { scanRuns } from "../queries/runList.ts"
import { isFinal, type RunState } from "../state/run.ts"
import { cancel } from "../transitions/cancel.ts"
import { OUTDATED } from "../transitions/successors.ts"
import { sideBySide } from "../util/background.ts"
import * as check from "../util/check.ts"
import { checked, invalidOption } from "../util/refusal.ts"
import { sleepUntil } from "../util/time.ts"
import { Family } from "./family.ts"
import { continuationOf, launch, successorOf } from "./rerun.ts"

export type Action = "cancel" | "replay" | "continue"

/** Small enough that the runs which share a commit with it are not held up. */
const PAGE = 100
const MAX_FAILURES = 100

/** A repaired run lets this much newer work of its queue go first, so that a hundred thousand of them starve nothing. */
const GIVES_WAY = 3_600_000

/** Says whether it did anything, or with `dryRun` whether it would. */
type Repair = (run: RunState) => Effect.Effect<boolean, TriggerError | InvalidRunStatus>

const canceling = (engine: Engine, dryRun: boolean): Repair => (run) =>
  dryRun || isFinal(run.status) ? Effect.succeed(!isFinal(run.status)) : engine.commit(cancel(run.id))

const rerunning = (engine: Engine, family: Family, dryRun: boolean): Repair => {
  const repair: Repair = Effect.fnUntraced(function*(run) {
    const premises = new Map<string, string | undefined>()
    if (!(yield* family.isDue(run, premises)) || (yield* family.isStartedAgain(run, premises))) return false
    const standing = family.action === "continue" && (yield* family.standingOf(run, premises))
    if (dryRun) return true
    const next = yield* standing ? continuationOf(engine, run, standing, {}) : successorOf(engine, run, {})
    if ((yield* launch(engine, { ...next, givesWay: GIVES_WAY }, {}, premises)) !== OUTDATED) return true
    yield* family.wasOvertakenAt(run)
    return yield* repair(run)
  })
  return repair
}

export const repairAll = Effect.fnUntraced(function*(
  engine: Engine,
  action: Action,
  filter: Filter,
  options: RepairOptions
): Effect.fn.Return<RepairReport, ListError> {
  const { rate = Infinity, onProgress } = options
  const dryRun = (yield* checked(() => check.flag("dryRun", options.dryRun))) === true
  if (typeof rate !== "number" || !(rate > 0)) return yield* invalidOption("rate", "a number above 0", rate)
  if (action !== "cancel") yield* backfillAll(engine)
  const family = action === "cancel" ? undefined : new Family(engine, action, filter)
  const repair = family ? rerunning(engine, family, dryRun) : canceling(engine, dryRun)
  const counts = { done: 0, skipped: 0, failed: 0 }
  const failures: Array<RepairReport["failures"][number]> = []
  const count = (run: RunState): Operation<void> =>
    Effect.matchEffect(repair(run), {
      onSuccess: (isDone) => Effect.sync(() => void counts[isDone ? "done" : "skipped"]++),
      onFailure: (error) =>
        error._tag === "StorageError" && error.reason !== "rejected" ? Effect.fail(error) : Effect.sync(() => {
          if (counts.failed++ < MAX_FAILURES) failures.push({ runId: run.id, message: error.message })
        })
    })
  // At a rate, it goes in tenths of a second. Time that was spent on other things earns no burst.
  const atOnce = dryRun ? PAGE : Math.min(PAGE, Math.ceil(rate / 10))
  let nextAt = 0
  yield* scanRuns(
    engine,
    filter,
    { size: PAGE },
    (page) =>
      Effect.forEach(Arr.chunksOf(page, atOnce), (runs) =>
        Effect.gen(function*() {
          yield* sleepUntil(engine.clock, nextAt)
          const [startedAt, before] = [engine.now(), counts.done]
          if (family) yield* family.turnTo(runs)
          yield* sideBySide(runs.map(count))
          if (!dryRun) nextAt = startedAt + (counts.done - before) * 1000 / rate
          if (onProgress) yield* onProgress({ ...counts })
        }), { discard: true })
  )
  return { ...counts, failures }
})
