/** The writes that end an attempt. */
import type { AttemptEntry, ClosingEntry } from "../state/entry.ts"
import type { Divergence, Ending, RunState } from "../state/run.ts"
import { alertKey, raiseAlert } from "./alerts.ts"
import { keepOutcome, own } from "./attachments.ts"
import { finish } from "./end.ts"
import { type Fence, fenced, NOTHING } from "./fence.ts"
import type { Write } from "./journal.ts"
import { requeue, scheduleFor } from "./queueing.ts"
import type { Needs } from "./transition.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

/** What comes after an attempt. `closings` mark the operations whose failure ended it, and those that followed. */
export type Conclusion =
  | { readonly type: "requeue" }
  | { readonly type: "diverge"; readonly divergence: Divergence }
  | { readonly type: "finish"; readonly ending: Ending; readonly closings?: ReadonlyArray<ClosingEntry> | undefined }
  | {
    readonly type: "retry"
    readonly failure: Pick<AttemptEntry, "status" | "outcome">
    readonly at: number
    readonly closings: ReadonlyArray<ClosingEntry>
  }

/** A child that is waited for nearly always wakes its parent, so both are read at once. */
const likelyWaiters = ({ id, awaited, parentId }: RunState): Needs =>
  awaited ? { waitersOf: [id], runs: parentId === undefined ? undefined : [parentId] } : NOTHING

const needsOf = (run: RunState, { type }: Conclusion): Needs =>
  type === "diverge" ? { records: [alertKey(run.id, "diverged")] } : likelyWaiters(run)

const retry = (workspace: Workspace, run: RunDraft, { failure, at }: Conclusion & { type: "retry" }): void => {
  own(run, failure.outcome.value)
  workspace.append(run, { type: "attempt", number: run.attempt, startedAt: run.attemptStartedAt!, ...failure })
  run.holder =
    run.attemptStartedAt =
    run.activeTime =
    run.heardSeq =
    run.crashes =
      undefined
  scheduleFor(run, at, workspace.now)
}

export const conclude = (fence: Fence, claimed: RunState, conclusion: Conclusion): Write =>
  fenced(fence, needsOf(claimed, conclusion), (workspace, run) => {
    // If a cancel came too late for the executor to see, the run is claimed again, and cleans up then.
    if ((run.cleanup && !fence.isCleanup) || conclusion.type === "requeue") return requeue(run)
    if (conclusion.type === "diverge") {
      run.divergence = conclusion.divergence
      raiseAlert(workspace, run, "diverged")
      return requeue(run)
    }
    for (const entry of conclusion.closings ?? []) workspace.append(run, entry)
    if (conclusion.type === "finish") finish(workspace, run, run.ending ?? conclusion.ending)
    else retry(workspace, run, conclusion)
  })

/** Records how a run will end before its first undo, so that no replay can turn a half-undone run into a success. */
export const recordEnding = (fence: Fence, { status, outcome }: Ending): Write =>
  fenced(fence, NOTHING, (workspace, run) => {
    if (!run.outcome) run.ending ??= { status, outcome: keepOutcome(workspace, run, outcome) }
  })
