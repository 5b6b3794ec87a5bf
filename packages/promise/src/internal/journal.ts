/** What a run's journal says of its children. */
import type { Runs } from "perdure"
import type { TaskExecutionSummary } from "../Execution.ts"
import type { ChildTaskOptions } from "../Task.ts"

/** The step that records what `runParent` returned. */
export const PLAN_STEP = "(runParent)"

export interface Plan {
  readonly output: unknown
  readonly children: ReadonlyArray<
    { readonly taskId: string; readonly input: unknown; readonly options: ChildTaskOptions }
  >
}

export interface Progress {
  readonly plan: Plan | undefined
  readonly children: ReadonlyArray<TaskExecutionSummary>
  readonly finalize: TaskExecutionSummary | undefined
}

type Journal = ReadonlyArray<Runs.JournalItem>

/** The runs that were waited for one at a time. */
export const seriesIn = (journal: Journal): Array<TaskExecutionSummary> =>
  journal.flatMap(({ kind, name, runIds }) => kind === "waitForRuns" ? { taskId: name, executionId: runIds[0]! } : [])

/** After its plan a parent waits for its children, if it has any, and then for its finalizer. */
export const progressIn = (journal: Journal): Progress => {
  const at = journal.findLastIndex(({ kind, name }) => kind === "step" && name === PLAN_STEP)
  if (journal[at]?.status !== "COMPLETED") return { plan: undefined, children: [], finalize: undefined }
  const plan = journal[at].output as Plan
  const waits = journal.slice(at).filter(({ kind }) => kind === "waitForRuns")
  const ids = plan.children.length > 0 ? waits.shift()?.runIds ?? [] : []
  return {
    plan,
    children: ids.map((executionId, index) => ({ taskId: plan.children[index]!.taskId, executionId })),
    finalize: seriesIn(waits)[0]
  }
}
