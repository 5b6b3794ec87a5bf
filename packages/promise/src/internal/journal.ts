/** What a run's journal says of its children. */
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { type Client, type NotFound, Runs, type StorageError } from "perdure"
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
  readonly waitingForChildrenStartedAt?: Date | undefined
  readonly waitingForFinalizeStartedAt?: Date | undefined
}

type Journal = ReadonlyArray<Runs.JournalItem>

export const NO_PROGRESS: Progress = { plan: undefined, children: [], finalize: undefined }

/** A read from inside a run. An outage of the storage must not cost the run an attempt. */
export const patiently = <A, R>(read: Effect.Effect<A, NotFound | StorageError, R>): typeof read =>
  Effect.retry(read, {
    while: (error) => error._tag === "StorageError" && error.reason === "unavailable",
    schedule: Schedule.forever
  })

export const readJournal = (runId: string): Effect.Effect<Journal, NotFound | StorageError, Client.Client> =>
  patiently(Runs.journal(runId))

const waitsIn = (journal: Journal): Array<Runs.JournalItem> => journal.filter(({ kind }) => kind === "waitForRuns")

const summaryOf = ({ name, runIds }: Runs.JournalItem): TaskExecutionSummary => ({
  taskId: name,
  executionId: runIds[0]!
})

/** A sequence or a loop waits for its children one at a time. */
export const seriesIn = (journal: Journal): Progress => {
  const waits = waitsIn(journal)
  return { ...NO_PROGRESS, children: waits.map(summaryOf), waitingForChildrenStartedAt: waits[0]?.startedAt }
}

/** After its plan a parent waits for its children, if it has any, and then for its finalizer. */
export const progressIn = (journal: Journal): Progress => {
  const at = journal.findLastIndex(({ kind, name }) => kind === "step" && name === PLAN_STEP)
  if (journal[at]?.status !== "COMPLETED") return NO_PROGRESS
  const plan = journal[at].output as Plan
  const waits = waitsIn(journal.slice(at))
  const forChildren = plan.children.length > 0 ? waits.shift() : undefined
  const [forFinalize] = waits
  return {
    plan,
    children: (forChildren?.runIds ?? []).map((executionId, index) => ({
      taskId: plan.children[index]!.taskId,
      executionId
    })),
    finalize: forFinalize && summaryOf(forFinalize),
    waitingForChildrenStartedAt: forChildren?.startedAt,
    waitingForFinalizeStartedAt: forFinalize?.startedAt
  }
}
