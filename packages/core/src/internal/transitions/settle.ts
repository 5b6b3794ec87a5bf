import { InvalidRunStatus, type NotFound } from "../../Errors.ts"
import { notFound } from "../util/refusal.ts"
import { enqueue } from "./queueing.ts"
import { Transition } from "./transition.ts"

/** An operator says whose record it is. That goes into the journal, and the run goes back to its queue. */
export const settle = (id: string, as: "new" | "own"): Transition<void | NotFound | InvalidRunStatus> =>
  new Transition({ runs: [id] }, (workspace) => {
    const stored = workspace.runs.get(id)
    if (!stored) return notFound("run", id)
    const entries = stored.divergence?.settlements?.[as]
    if (!entries) {
      const message = stored.divergence
        ? `The divergence of run ${id} is not about whose a record is. Deploy code that can read it, or cancel the run.`
        : `Only a run that has diverged can be settled, and ${id} is ${stored.status}.`
      return new InvalidRunStatus({ runId: id, status: stored.divergence ? "PENDING_VERSION" : stored.status, message })
    }
    const run = workspace.runs.edit(id)
    for (const entry of entries) workspace.append(run, entry)
    run.divergence = undefined
    return enqueue(run)
  })
