/** Counts runs, and groups those that failed. */
import * as Effect from "effect/Effect"
import type { FailureGroup, Filter, ScanOptions } from "../../types/Runs.ts"
import { Engine } from "../engine/engine.ts"
import { FINAL_STATUSES, isBad, type RunState } from "../state/run.ts"
import type { Writable } from "../transitions/trackedRows.ts"
import { checked } from "../util/refusal.ts"
import { patternOf } from "./errors.ts"
import type { ListError } from "./listing.ts"
import { scanRuns, statusesOf } from "./runList.ts"
import { errorSummaryOf } from "./view.ts"

const AT_ONCE = 1000

/** Errors that all differ would each make a group. The runs past this many are in none. */
const MAX_GROUPS = 1000

export const countRuns = (engine: Engine, filter: Filter, { upTo }: ScanOptions): Effect.Effect<number, ListError> =>
  Effect.suspend(() => {
    let count = 0
    const scan = scanRuns(
      engine,
      filter,
      { size: AT_ONCE, upTo },
      (runs) => Effect.sync(() => void (count += runs.length))
    )
    return Effect.map(scan, () => count)
  })

export const groupFailures = Effect.fnUntraced(
  function*(engine: Engine, filter: Filter, { upTo }: ScanOptions): Effect.fn.Return<Array<FailureGroup>, ListError> {
    const status = (yield* checked(() => statusesOf(filter) ?? FINAL_STATUSES)).filter(isBad)
    const groups = new Map<string, Writable<FailureGroup>>()
    const add = (run: RunState, errorSummary: string): void => {
      const [error, at] = [patternOf(errorSummary), new Date(run.finishedAt!)]
      const name = `${run.task}\t${error}`
      const group = groups.get(name) ??
        { taskId: run.task, error, count: 0, firstAt: at, lastAt: at, example: { id: run.id, errorSummary } }
      group.count++
      if (at < group.firstAt) group.firstAt = at
      if (at > group.lastAt) group.lastAt = at
      if (groups.size < MAX_GROUPS) groups.set(name, group)
    }
    yield* scanRuns(
      engine,
      { ...filter, status },
      { size: AT_ONCE, upTo },
      (runs) =>
        Effect.forEach(runs, (run) => Effect.map(errorSummaryOf(engine, run), (line) => add(run, line!)), {
          discard: true
        })
    )
    return [...groups.values()].sort((a, b) => b.count - a.count)
  }
)
