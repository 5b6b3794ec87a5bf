import { type Ending, isBad } from "../state/run.ts"
import { raiseAlert } from "./alerts.ts"
import { keepOutcome } from "./attachments.ts"
import { closeAllReceives } from "./mailbox.ts"
import { closeWaitpoints, wakeWaiters } from "./waitpoints.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

const closeAllWaits = (workspace: Workspace, run: RunDraft): void => {
  closeWaitpoints(workspace, run)
  closeAllReceives(workspace, run)
}

/** Gives a run its final status, and passes its outcome to those who wait. Every run ends here, once. */
export const end = (workspace: Workspace, run: RunDraft, { status, outcome }: Ending): void => {
  run.status = status
  run.outcome = keepOutcome(workspace, run, outcome)
  run.finishedAt = workspace.now
  run.dueAt = undefined
  closeAllWaits(workspace, run)
  wakeWaiters(workspace, run)
  if (isBad(status)) raiseAlert(workspace, run, "ended")
}

/** Frees all that a run held, now that it will execute no more. */
export const retire = (run: RunDraft): void => {
  run.holder = undefined
  run.lane = undefined
  if (run.cleanup || run.ending || run.limited) run.cleanup = run.ending = run.limited = undefined
  if (run.openWrites || run.slowSteps) run.openWrites = run.slowSteps = undefined
}

/** Ends a run that has nothing left to do. */
export const finish = (workspace: Workspace, run: RunDraft, ending: Ending): void => {
  if (run.outcome) closeAllWaits(workspace, run)
  else end(workspace, run, ending)
  retire(run)
}
