/** How runs are made. Single, batch, waited and scheduled triggers all come through `admit`. */
import type { RecordKey } from "../../Storage.ts"
import type { Entry, NewEntry } from "../state/entry.ts"
import type { MetadataValue } from "../state/metadata.ts"
import { type KeyOf, type Message, recordKey } from "../state/records.ts"
import { rootOf, type RunSettings, type RunState } from "../state/run.ts"
import { runOf } from "../state/runShape.ts"
import { hasTerms } from "../state/search.ts"
import { keep, own, setMetadata, setRunTags } from "./attachments.ts"
import { claimKey, type Idempotency, targetOf } from "./idempotency.ts"
import { addMessage } from "./mailbox.ts"
import { scheduleFor } from "./queueing.ts"
import { lastSingleton, singletonKey, underSingleton } from "./singleton.ts"
import { type Needs, Transition } from "./transition.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

export interface Debounce {
  readonly key: KeyOf<"debounce">
  readonly delay: number
  readonly maxDelay: number
  readonly mode: "leading" | "trailing"
}

/** A trigger that has been checked. `id` is used only if it makes a run. */
export interface NewRun {
  readonly id: string
  readonly createdAt: number
  readonly settings: RunSettings
  readonly dueAt?: number | undefined
  readonly metadata?: MetadataValue | undefined
  readonly idempotency?: Idempotency | undefined
  readonly debounce?: Debounce | undefined
  /** What a continued run keeps of the journal of the run that failed. */
  readonly entries?: ReadonlyArray<NewEntry> | undefined
  /** The messages that that run had not taken. */
  readonly messages?: ReadonlyArray<Message> | undefined
  /** How much later than its time it stands in its queue, so that newer runs go first. */
  readonly givesWay?: number | undefined
}

export interface Triggers {
  readonly runs: ReadonlyArray<NewRun>
  readonly batchId?: string | undefined
  readonly parentId?: string | undefined
  /** The tag of the parent's turn, if it is in a loop. */
  readonly turn?: string | undefined
}

/** How long a batch that made no run of its own is kept. Retention deletes the others with their last run. */
const EMPTY_BATCH_LIFE = 30 * 86_400_000

export const create = (workspace: Workspace, spec: NewRun, parent?: RunState, batchId?: string): RunDraft => {
  const { id, createdAt, settings } = spec
  const run = runOf(settings, {
    id,
    rank: createdAt,
    createdAt,
    updatedAt: workspace.now,
    parentId: parent?.id,
    parentTask: parent?.task,
    root: parent?.parentId === undefined ? undefined : rootOf(parent),
    batchId,
    tags: undefined
  })
  if (parent?.reportsTo) run.reportsTo = { root: parent.reportsTo.root }
  workspace.runs.set(id, run)
  run.payload = keep(workspace, run, settings.payload)
  if (settings.tags || hasTerms(run)) setRunTags(workspace, run, settings.tags)
  if (spec.metadata) setMetadata(workspace, run, spec.metadata)
  for (const entry of spec.entries ?? []) {
    if ("outcome" in entry && entry.outcome) own(run, entry.outcome.value)
    workspace.append(run, entry, (entry as Partial<Entry>).at)
  }
  scheduleFor(run, spec.dueAt ?? createdAt, spec.dueAt === undefined ? createdAt : workspace.now)
  if (spec.givesWay) run.rank += spec.givesWay
  for (const message of spec.messages ?? []) addMessage(workspace, run, message)
  return run
}

const hasNotStarted = (run: RunState | undefined): run is RunState => run?.attempt === 0 && !run.outcome

const pendingUnder = (workspace: Workspace, key: KeyOf<"debounce">): RunState | undefined => {
  const record = workspace.record(key)
  const run = record && workspace.runs.get(record.runId)
  return hasNotStarted(run) ? run : undefined
}

const takeLatest = (workspace: Workspace, run: RunDraft, { settings, metadata }: NewRun): void => {
  run.payload = keep(workspace, run, settings.payload)
  run.retry = settings.retry
  run.maxDuration = settings.maxDuration
  run.timeout = settings.timeout
  run.machine = settings.machine
  setRunTags(workspace, run, settings.tags)
  setMetadata(workspace, run, metadata)
}

/** Pushes the pending run back, or makes one if there is none that can be pushed so far. */
const debounced = (workspace: Workspace, spec: NewRun, debounce: Debounce, make: () => RunDraft): RunDraft => {
  const dueAt = workspace.now + debounce.delay
  const pending = pendingUnder(workspace, debounce.key)
  const run = pending && dueAt <= pending.createdAt + debounce.maxDelay ? workspace.runs.edit(pending.id) : make()
  if (run.id !== spec.id && debounce.mode === "trailing") takeLatest(workspace, run, spec)
  scheduleFor(run, dueAt, workspace.now)
  workspace.putRecord({ ...debounce.key, runId: run.id, dueAt: dueAt + DEBOUNCE_RECHECK })
  return run
}

const DEBOUNCE_RECHECK = 3_600_000

/** A debounce record is kept for as long as its run can be pushed back. */
export const expireDebounce = (key: KeyOf<"debounce">): Transition<void> =>
  new Transition({ records: [key] }, (workspace) => {
    const runId = workspace.record(key)?.runId
    if (runId === undefined) return
    return new Transition({ runs: [runId] }, () => {
      const record = workspace.record(key)
      if (!record || record.dueAt! > workspace.now) return
      if (pendingUnder(workspace, key)) workspace.putRecord({ ...record, dueAt: workspace.now + DEBOUNCE_RECHECK })
      else workspace.deleteRecord(key)
    })
  })

/** The records that decide whether these triggers make runs. */
export const keysOf = ({ runs }: Triggers): Array<RecordKey> => {
  const keys: Array<RecordKey> = []
  for (const { idempotency, debounce, settings } of runs) {
    if (settings.singleton) keys.push(singletonKey(settings)!)
    if (idempotency) keys.push(idempotency.key)
    if (debounce) keys.push(debounce.key)
  }
  return keys
}

/** The runs that those records name. */
export const runsNamedBy = (workspace: Workspace, triggers: Triggers): Needs => {
  const runs: Array<string> = []
  const records: Array<RecordKey> = []
  for (const { idempotency, debounce, settings } of triggers.runs) {
    const last = lastSingleton(workspace, settings)
    if (last !== undefined) runs.push(last)
    const repeated = idempotency && targetOf(workspace, idempotency.key)
    const pending = debounce && workspace.record(debounce.key)?.runId
    if (repeated !== undefined) runs.push(repeated)
    if (pending === undefined) continue
    runs.push(pending)
    records.push(recordKey("metadata", pending))
  }
  return { runs, records }
}

/** Gives the id of the run that stands for each trigger. An idempotency key comes before a debounce or a singleton. */
export const admit = (workspace: Workspace, { runs, batchId, parentId, turn }: Triggers): Array<string> => {
  const parent = parentId === undefined ? undefined : workspace.runs.get(parentId)
  if (parent && !parent.hasChildren) workspace.runs.edit(parent.id).hasChildren = true
  const runIds = runs.map((spec) => {
    const { idempotency, debounce } = spec
    const repeated = idempotency && targetOf(workspace, idempotency.key)
    if (repeated !== undefined && workspace.runs.get(repeated)) return repeated
    const make = (): RunDraft => {
      const run = create(workspace, spec, parent, batchId)
      if (turn) run.turn = turn
      return run
    }
    const run = debounce ? debounced(workspace, spec, debounce, make) : underSingleton(workspace, spec.settings, make)
    if (idempotency) claimKey(workspace, idempotency, workspace.runs.edit(run.id))
    return run.id
  })
  if (batchId !== undefined) {
    const remaining = runs.filter((spec, index) => spec.id === runIds[index]).length
    const dueAt = remaining === 0 ? workspace.now + EMPTY_BATCH_LIFE : undefined
    workspace.putRecord({ ...recordKey("batch", batchId), runIds, remaining, createdAt: workspace.now, dueAt })
  }
  return runIds
}

/** Triggers that no journal records. */
export const trigger = (triggers: Triggers): Transition<Array<string>> =>
  new Transition(
    { records: keysOf(triggers), runs: triggers.parentId === undefined ? undefined : [triggers.parentId] },
    (workspace) => new Transition(runsNamedBy(workspace, triggers), () => admit(workspace, triggers))
  )
