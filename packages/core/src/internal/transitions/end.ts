import type { Ending } from "../state/run.ts"
import { keepOutcome } from "./attachments.ts"
import { closeAllWaits, wakeWaiters } from "./waitpoints.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

/** Gives a run its final status, and passes its outcome to those who wait. Every run ends here, once. */
export const end = (workspace: Workspace, run: RunDraft, { status, outcome }: Ending): void => {
  run.status = status
  run.outcome = keepOutcome(workspace, run, outcome)
  run.finishedAt = workspace.now
  run.dueAt = undefined
  closeAllWaits(workspace, run)
  wakeWaiters(workspace, run)
}

/** Frees all that a run held, now that it will execute no more. */
export const retire = (run: RunDraft): void => {
  run.holder = undefined
  run.lane = undefined
  if (run.cleanup || run.ending || run.limited) run.cleanup = run.ending = run.limited = undefined
}

/** Ends a run that has nothing left to do. */
export const finish = (workspace: Workspace, run: RunDraft, ending: Ending): void => {
  if (run.outcome) closeAllWaits(workspace, run)
  else end(workspace, run, ending)
  retire(run)
}
