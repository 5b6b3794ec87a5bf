/** An executor has one lease, which covers all the runs that it holds. */
import { RunCrashed } from "../../Errors.ts"
import { SUSPECT_AFTER } from "../state/lane.ts"
import { engineFailure } from "../state/outcome.ts"
import { recordKey, type RecordOf } from "../state/records.ts"
import { finish } from "./end.ts"
import { type Fence, fenced, type Lost, NOTHING } from "./fence.ts"
import { requeue } from "./queueing.ts"
import { Transition } from "./transition.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

/** A run ends CRASHED when this many executors in a row have died with it, and it recorded nothing in between. */
export const MAX_CRASHES = 5

/** Says whether the lease was still there. If not, the runs that it covered have been recovered. */
export const putLease = (workspace: Workspace, lease: RecordOf<"executor">): boolean => {
  const existed = workspace.record(lease) !== undefined
  workspace.putRecord(lease)
  // Runs that were PENDING_VERSION may not be any more.
  if (!existed) workspace.hints.add("runs")
  return existed
}

const crash = (workspace: Workspace, run: RunDraft, cure: string): void => {
  run.crashes = (run.crashes ?? 0) + 1
  if (run.crashes < MAX_CRASHES) return requeue(run)
  const message =
    `Run ${run.id} of task ${run.task} was cut off ${MAX_CRASHES} times in a row, and made no progress. ${cure}`
  const ending = { status: "CRASHED", outcome: engineFailure(new RunCrashed({ runId: run.id, message })) } as const
  if (run.journal > 0 && !run.ending && !run.cleanup) {
    // It may have steps to undo, so it gets a replay that starts nothing new. That too can crash only so often.
    run.ending = ending
    run.crashes = SUSPECT_AFTER
    return requeue(run)
  }
  run.epoch++
  finish(workspace, run, ending)
}

const recoverRun = (workspace: Workspace, id: string): void =>
  crash(
    workspace,
    workspace.runs.edit(id),
    "Its executors died: look for what exhausts memory, blocks the event loop or exits the process."
  )

/** Hands back a run whose work was cut off. That counts as a crash, so that work which always is comes to an end. */
export const cutOff = (fence: Fence, why: string): Transition<void | Lost> =>
  fenced(fence, NOTHING, (workspace, run) => crash(workspace, run, why))

const takeBack = (executorId: string, recover: typeof recoverRun): Transition<void> =>
  new Transition({ heldBy: [executorId] }, (workspace) => {
    const runs = workspace.held.get(executorId)!
    workspace.deleteRecord(recordKey("executor", executorId))
    workspace.hints.add("held").add("runs")
    return new Transition({ runs }, () => {
      for (const id of runs) if (workspace.runs.get(id)?.holder === executorId) recover(workspace, id)
    })
  })

/** Queues again the runs of an executor whose lease has run out, or is gone. It costs them no attempt. */
export const recover = (executorId: string): Transition<void> => {
  const key = recordKey("executor", executorId)
  return new Transition({ records: [key], heldBy: [executorId] }, (workspace) => {
    const lease = workspace.record(key)
    if (lease && (lease.dueAt ?? Infinity) > workspace.now) return
    const isIdle = lease?.inProcess && workspace.held.get(executorId)!.length === 0
    return isIdle ? workspace.putRecord({ ...lease, dueAt: undefined }) : takeBack(executorId, recoverRun)
  })
}

/** Ends a lease at shutdown, and hands back any run that it still covers. */
export const resign = (executorId: string): Transition<void> =>
  new Transition(
    { records: [recordKey("executor", executorId)] },
    () => takeBack(executorId, (workspace, id) => requeue(workspace.runs.edit(id)))
  )
