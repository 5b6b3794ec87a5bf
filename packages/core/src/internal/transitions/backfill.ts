/** Format 1 gave a run no search terms, and did not link it to the run that it repairs. */
import type { RunState } from "../state/run.ts"
import { hasTerms } from "../state/search.ts"
import { addTerms } from "./attachments.ts"
import { linkSuccessor, successorsKey } from "./successors.ts"
import { Transition } from "./transition.ts"

const lacksTerms = (run: RunState): boolean => !run.isIndexed && hasTerms(run)

/** Only format 1 makes a run that lacks something, but the run does not show whether its link is there. */
export const mayNeedBackfill = (run: RunState): boolean => run.sourceId !== undefined || lacksTerms(run)

export const backfill = ({ id, sourceId }: RunState): Transition<void> =>
  new Transition({ runs: sourceId === undefined ? [id] : [id, sourceId] }, (workspace) => {
    const run = workspace.runs.get(id)
    if (run && lacksTerms(run)) {
      const draft = workspace.runs.edit(id)
      // To those who look at it, the run has not changed.
      if (draft !== run) draft.updatedAt = run.updatedAt
      addTerms(workspace, draft)
    }
    if (!run || sourceId === undefined) return undefined
    return new Transition({ records: [successorsKey(sourceId)] }, () => linkSuccessor(workspace, sourceId, id))
  })
