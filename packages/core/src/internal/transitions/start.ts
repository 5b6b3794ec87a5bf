/** What a claim does to a run. Claiming and starting are one write, so no run is ever stored as DEQUEUED. */
import type { TaskDeclaration } from "../state/records.ts"
import { type RunState, UNROUTED } from "../state/run.ts"
import { enqueue, setStatus } from "./queueing.ts"
import type { Workspace } from "./workspace.ts"

export type Routing = Pick<TaskDeclaration, "queue" | "version" | "machine" | "ttl">

/** What a claim changes besides the run's holder, as it was before. */
export type Unclaimed = Pick<RunState, "attempt" | "attemptStartedAt" | "startedAt" | "version" | "dueAt">

export const unclaimed = ({ attempt, attemptStartedAt, startedAt, version, dueAt }: RunState): Unclaimed => ({
  attempt,
  attemptStartedAt,
  startedAt,
  version,
  dueAt
})

export const start = (
  workspace: Workspace,
  id: string,
  executorId: string,
  { version }: Routing,
  terms: { readonly limited: boolean; readonly holdsSlot: true | undefined }
): RunState => {
  const run = workspace.runs.edit(id)
  setStatus(run, "EXECUTING")
  run.holder = executorId
  run.lane = undefined
  run.epoch++
  if (run.dueAt !== undefined) run.dueAt = undefined
  if (run.divergence) run.divergence = undefined
  if (run.slowSteps) run.slowSteps = undefined
  if (terms.limited || run.limited) run.limited = terms.limited || undefined
  if (terms.holdsSlot !== run.holdsSlot) run.holdsSlot = terms.holdsSlot
  if (run.attempt === 0) {
    run.startedAt = workspace.now
    if (run.journal > 0) run.copiedAs ??= 1
    if (version !== undefined) run.version = version
  }
  if (run.attemptStartedAt === undefined && !run.cleanup) {
    run.attempt++
    run.attemptStartedAt = workspace.now
  }
  return run
}

/** Gives a run that was triggered by id alone the settings of its task, now that an executor knows them. */
export const route = (workspace: Workspace, id: string, routingOf: (run: RunState) => Routing): void => {
  const stored = workspace.runs.get(id)!
  if (stored.queue !== UNROUTED || stored.lane === undefined) return
  const { queue, machine, ttl } = routingOf(stored)
  const run = workspace.runs.edit(id)
  run.queue = run.chosenQueue ?? queue
  run.chosenQueue = undefined
  run.machine ??= machine
  if (run.ttl === undefined && ttl !== undefined) {
    run.ttl = ttl
    run.dueAt = run.rank + (run.priority ?? 0) + ttl
  }
  enqueue(run)
}
