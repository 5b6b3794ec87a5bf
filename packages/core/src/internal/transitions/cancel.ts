/**
 * What happens on cancel. The run is CANCELED at once, whether or not an executor is alive. One that had started
 * also has `cleanup` set, and is claimed once more, or kept by its executor, until it has cleaned up.
 */
import { type NotFound, RunCanceled } from "../../Errors.ts"
import { engineFailure } from "../state/outcome.ts"
import { isFinal, isHeld } from "../state/run.ts"
import { notFound } from "../util/refusal.ts"
import { end, retire } from "./end.ts"
import { enqueue } from "./queueing.ts"
import { Transition } from "./transition.ts"
import type { Workspace } from "./workspace.ts"

const stop = (workspace: Workspace, id: string): void => {
  const run = workspace.runs.edit(id)
  const outcome = engineFailure(new RunCanceled({ runId: id, message: `Run ${id} was canceled.` }))
  end(workspace, run, { status: "CANCELED", outcome })
  if (run.attempt === 0) return retire(run)
  run.cleanup = true
  if (run.divergence) run.divergence = undefined
  if (isHeld(run)) workspace.tellHolder(run)
  else enqueue(run)
}

/** The walk goes through children that have finished, since they may have left children of their own running. */
const cancelChildren = (parentId: string, family: Set<string>, spared: string | undefined): Transition<void> =>
  new Transition({ childrenOf: [parentId] }, (workspace) => {
    const children = new Set([...workspace.children.get(parentId)!, ...workspace.runs.get(parentId)?.adopted ?? []])
    for (const { after } of workspace.runs.changed) if (after?.parentId === parentId) children.add(after.id)
    if (spared !== undefined) children.delete(spared)
    for (const id of children) family.add(id)
    for (const id of children) workspace.follow(cancelChild(id, family, spared))
  })

/** A child that is shared, through an idempotency key or a debounce, goes on for the run outside that waits for it. */
const cancelChild = (id: string, family: Set<string>, spared: string | undefined): Transition<void> =>
  new Transition({ runs: [id], waitersOf: [id] }, (workspace) => {
    const child = workspace.runs.get(id)
    if (!child || workspace.waitpoints.waitersOf(id).some(({ runId }) => !family.has(runId))) return
    if (!isFinal(child.status)) stop(workspace, id)
    if (child.hasChildren) workspace.follow(cancelChildren(id, family, spared))
  })

/**
 * Cancels a run and its unfinished descendants, but for `spared`, and says whether it did. A run that has ended is left as
 * it is, and so are its children.
 */
export const cancel = (id: string, spared?: string): Transition<boolean | NotFound> =>
  new Transition({ runs: [id] }, (workspace) => {
    const run = workspace.runs.get(id)
    if (!run) return notFound("run", id)
    if (isFinal(run.status)) return false
    stop(workspace, id)
    if (run.hasChildren) workspace.follow(cancelChildren(id, new Set([id]), spared))
    return true
  })
