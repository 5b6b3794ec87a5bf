/** One kind of waitpoint serves timers, tokens and runs. It is opened with a call, and ends in a journal entry. */
import { Deadlock } from "../../Errors.ts"
import {
  type CallEntry,
  distinctTargets,
  type Entry,
  type ResultEntry,
  type Waitpoint,
  waitpointIds
} from "../state/entry.ts"
import { engineFailure, isInline, type Outcome } from "../state/outcome.ts"
import { isParked, type Target } from "../state/run.ts"
import { tagIn } from "../state/turns.ts"
import { notFound } from "../util/refusal.ts"
import { enqueue } from "./queueing.ts"
import type { TrackedRows } from "./trackedRows.ts"
import { type Needs, Transition } from "./transition.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

const isToken = (id: string): boolean => id.startsWith("tok")

const rowsFor = (
  workspace: Workspace,
  id: string
): Pick<TrackedRows<Target & { dueAt?: number | undefined }>, "get" | "edit"> =>
  isToken(id) ? workspace.tokens : workspace.runs

export const targetNeeds = (ids: ReadonlyArray<string>): Needs => ({
  runs: ids.filter((id) => !isToken(id)),
  tokens: ids.filter(isToken)
})

const setUnresolved = (run: RunDraft, key: string, count: number): void => {
  const { [key]: _, ...others } = run.unresolved ?? {}
  const all = count > 1 ? { ...others, [key]: count } : others
  run.unresolved = Object.keys(all).length > 0 ? all : undefined
}

/** Records a result, and wakes the run if that was the last one that its wait lacked. */
export const addResult = (workspace: Workspace, run: RunDraft, result: Omit<ResultEntry, "type">): void => {
  const { seq } = workspace.append(run, { type: "result", ...result })
  const unresolved = run.unresolved?.[result.key]
  if (unresolved !== undefined) return setUnresolved(run, result.key, unresolved - 1)
  run.wakeSeq = seq
  if (isParked(run)) enqueue(run)
  else workspace.tellHolder(run)
}

/** Keeps retention from deleting a run or token while the run `byId` is live. */
export const markNeeded = (workspace: Workspace, id: string, byId: string): void => {
  const rows = rowsFor(workspace, id)
  const target = rows.get(id)
  if (target && !target.neededBy?.includes(byId)) rows.edit(id).neededBy = [...target.neededBy ?? [], byId]
}

const addOutcomeOf = (workspace: Workspace, run: RunDraft, key: string, target: Target): void => {
  if (!isInline(target.outcome!.value)) {
    markNeeded(workspace, target.id, run.id)
    // The result is wanted beyond the turn that made it.
    if (target.turn !== undefined && target.turn !== tagIn(key)) {
      rowsFor(workspace, target.id).edit(target.id).turn = undefined
    }
  }
  addResult(workspace, run, { key, target: target.id, outcome: target.outcome })
}

const insert = (workspace: Workspace, run: RunDraft, waitpoint: Waitpoint): void => {
  workspace.waitpoints.insert(waitpoint)
  run.waitpoints = (run.waitpoints ?? 0) + 1
}

const remove = (workspace: Workspace, runId: string, id: string): RunDraft | undefined => {
  if (!workspace.waitpoints.delete(id)) return undefined
  const run = workspace.runs.edit(runId)
  run.waitpoints = run.waitpoints! - 1 || undefined
  if (!run.waitpoints) run.timersFrom = undefined
  return run
}

/**
 * Opens a call's waitpoints. Its targets must have been read. They are locked, so each has either ended, and gives
 * its outcome here, or will see the waitpoint when it ends.
 */
export const openWait = (workspace: Workspace, run: RunDraft, call: Entry<CallEntry>): void => {
  const { key, until } = call
  const ids = waitpointIds(call)
  if (until !== undefined) {
    if (until <= workspace.now) return addResult(workspace, run, { key })
    run.timersFrom = Math.min(run.timersFrom ?? Infinity, until)
    return insert(workspace, run, { id: ids[0]!, runId: run.id, key, dueAt: until })
  }
  if (ids.length > 1) setUnresolved(run, key, ids.length)
  distinctTargets(call).forEach((id, index) => {
    const rows = rowsFor(workspace, id)
    const target = rows.get(id)
    if (!target) {
      const outcome = engineFailure(notFound(isToken(id) ? "token" : "run", id))
      return addResult(workspace, run, { key, target: id, outcome })
    }
    if (target.outcome) return addOutcomeOf(workspace, run, key, target)
    if (id === run.id) {
      const message =
        `Deadlock: run ${id} waits for itself. A trigger gives the run that has its singleton or idempotency key.`
      return addResult(workspace, run, {
        key,
        target: id,
        outcome: engineFailure(new Deadlock({ chain: [id], message }))
      })
    }
    if (!target.awaited) rows.edit(id).awaited = true
    insert(workspace, run, { id: ids[index]!, runId: run.id, key, target: id })
  })
}

/** Ends the timers of a run that were due by `time`, the earliest first. Its waitpoints must have been read. */
export const endTimers = (workspace: Workspace, runId: string, time: number): void => {
  const timers = workspace.waitpoints.of(runId).filter(({ dueAt }) => dueAt !== undefined).sort((a, b) =>
    a.dueAt! - b.dueAt!
  )
  for (const { id, key, dueAt } of timers) {
    if (dueAt! > time) break
    const run = remove(workspace, runId, id)
    if (run) addResult(workspace, run, { key })
  }
  workspace.runs.edit(runId).timersFrom = timers.find(({ dueAt }) => dueAt! > time)?.dueAt
}

/**
 * Gives a waitpoint its result, unless its run has stopped waiting for it. A timer that was due before the target
 * ended goes into the journal first, even if no executor was there to see it. So a late approval loses to its timeout.
 */
export const resolve = (waitpoint: Waitpoint): Transition<void> => {
  const { id, runId, key } = waitpoint
  return new Transition({ runs: [runId], waitpoints: [id] }, (workspace) => {
    if (!workspace.waitpoints.certain.get(id)) return
    if (waitpoint.target === undefined) return addResult(workspace, remove(workspace, runId, id)!, { key })
    const target = rowsFor(workspace, waitpoint.target).get(waitpoint.target)!
    if ((workspace.runs.get(runId)!.timersFrom ?? Infinity) > target.finishedAt!) {
      return addOutcomeOf(workspace, remove(workspace, runId, id)!, key, target)
    }
    return new Transition({ waitpointsOf: [runId] }, () => {
      endTimers(workspace, runId, target.finishedAt!)
      return resolve(waitpoint)
    })
  })
}

/** Passes the outcome of a run or token that has just ended to the runs that wait for it. */
export const wakeWaiters = (workspace: Workspace, target: Target): void => {
  if (!target.awaited) return
  workspace.follow(
    new Transition({ waitersOf: [target.id] }, () => {
      for (const waitpoint of workspace.waitpoints.waitersOf(target.id)) workspace.follow(resolve(waitpoint))
    })
  )
}

/** Deletes those of a call's waitpoints that are left, and says whether there were any. */
const close = (workspace: Workspace, run: RunDraft, key: string, ids: ReadonlyArray<string>): boolean => {
  const wasOpen = ids.filter((id) => remove(workspace, run.id, id)).length > 0
  if (wasOpen && run.unresolved) setUnresolved(run, key, 0)
  return wasOpen
}

/** The run no longer waits for this call, so it wakes nothing later. */
export const abandonWait = (workspace: Workspace, run: RunDraft, call: Entry<CallEntry>): void => {
  if (close(workspace, run, call.key, waitpointIds(call))) workspace.append(run, { type: "abandon", key: call.key })
}

/** Ends a whole wait with a failure. The run's waitpoints must have been read. */
export const failWait = (workspace: Workspace, run: RunDraft, key: string, outcome: Outcome): void => {
  const ids = workspace.waitpoints.of(run.id).filter((waitpoint) => waitpoint.key === key).map(({ id }) => id)
  if (close(workspace, run, key, ids)) addResult(workspace, run, { key, outcome })
}

/** Abandons every wait of a run that has ended. */
export const closeWaitpoints = (workspace: Workspace, { id, waitpoints }: RunDraft): void => {
  if (!waitpoints) return
  workspace.follow(
    new Transition({ waitpointsOf: [id] }, () => {
      const run = workspace.runs.edit(id)
      const open = workspace.waitpoints.of(id).filter((waitpoint) => remove(workspace, id, waitpoint.id))
      for (const key of new Set(open.map(({ key }) => key))) workspace.append(run, { type: "abandon", key })
      run.unresolved = undefined
    })
  )
}
