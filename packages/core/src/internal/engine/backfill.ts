import * as Effect from "effect/Effect"
import type { Operation } from "../../Storage.ts"
import { BACKFILLED } from "../state/records.ts"
import type { RunState } from "../state/run.ts"
import { backfill, mayNeedBackfill } from "../transitions/backfill.ts"
import { reachMilestone } from "../transitions/milestones.ts"
import { nextTurnOfEventLoop } from "../util/background.ts"
import { Engine } from "./engine.ts"

const PAGE = 1000

/** Goes through all the runs once for a storage, and gives those of format 1 what searches and repairs go by. */
export const backfillAll = (engine: Engine): Operation<void> =>
  Effect.gen(function*() {
    if (yield* engine.record(BACKFILLED)) return
    for (let after: string | undefined, size = PAGE; size === PAGE;) {
      const page = (yield* engine.reader.findRuns({ after, order: "ascending", limit: PAGE })) as ReadonlyArray<
        RunState
      >
      yield* engine.commitAll(page.filter(mayNeedBackfill).map(backfill))
      after = page.at(-1)?.id
      size = page.length
      if (size === PAGE) yield* nextTurnOfEventLoop
    }
    yield* engine.commit(reachMilestone(BACKFILLED))
  })
