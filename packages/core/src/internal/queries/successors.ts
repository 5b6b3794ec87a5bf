import * as Effect from "effect/Effect"
import type { Operation } from "../../Storage.ts"
import { Engine } from "../engine/engine.ts"
import { SUCCESSORS_LINKED } from "../state/records.ts"
import type { RunState } from "../state/run.ts"
import { reachMilestone } from "../transitions/milestones.ts"
import { linkSuccessor } from "../transitions/successors.ts"

const PAGE = 1000

/** On format 1 only the successor named the other run. This adds the way back, once for a storage. */
export const linkOldSuccessors = (engine: Engine): Operation<void> =>
  Effect.gen(function*() {
    if (yield* engine.record(SUCCESSORS_LINKED)) return
    for (let after: string | undefined, size = PAGE; size === PAGE;) {
      const page = (yield* engine.reader.findRuns({ after, order: "ascending", limit: PAGE })) as ReadonlyArray<
        RunState
      >
      yield* engine.commitAll(page.filter(({ sourceId }) => sourceId !== undefined).map(linkSuccessor))
      yield* Effect.yieldNow()
      after = page.at(-1)?.id
      size = page.length
    }
    yield* engine.commit(reachMilestone(SUCCESSORS_LINKED))
  })
