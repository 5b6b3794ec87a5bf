/** Every write by an executor names the epoch of its claim, and carries what the run has buffered since its last. */
import type { RecordKey } from "../../Storage.ts"
import { type CallEntry, type Entry, type NewEntry, waitpointIds } from "../state/entry.ts"
import { logBlob, type StoredLog } from "../state/log.ts"
import { type MetadataChange, MetadataDraft } from "../state/metadata.ts"
import type { Output } from "../state/output.ts"
import { recordKey } from "../state/records.ts"
import { isHeld, type RunState } from "../state/run.ts"
import { own, setMetadata, setRunTags } from "./attachments.ts"
import { closeReceive, type ReceiveEnd } from "./mailbox.ts"
import { addOutput } from "./output.ts"
import { type Needs, Transition } from "./transition.ts"
import { abandonWait } from "./waitpoints.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

/** What is not worth a commit of its own, and so goes with the run's next write. */
export interface BufferedWrites {
  readonly entries: ReadonlyArray<NewEntry>
  readonly abandoned: ReadonlyArray<Entry<CallEntry>>
  /** By the id of the run whose metadata it is. */
  readonly metadata: ReadonlyMap<string, ReadonlyArray<MetadataChange>>
  readonly tags: ReadonlyArray<string> | undefined
  readonly logs: ReadonlyArray<StoredLog>
  readonly fired: RunState["fired"]
  readonly doubts: RunState["doubts"]
  readonly receives: ReadonlyArray<ReceiveEnd> | undefined
  readonly output: ReadonlyArray<Output> | undefined
  readonly slowSteps: RunState["slowSteps"]
}

export interface Fence {
  readonly runId: string
  readonly epoch: number
  /** Whether the executor knows that the run is canceled, and writes as part of cleaning up. */
  readonly isCleanup: boolean
  readonly activeTime: number
  readonly buffered: BufferedWrites | undefined
}

/** The answer to a write whose run has been taken from its executor. */
export const LOST = Symbol("lost")
export type Lost = typeof LOST

export const NOTHING: Needs = {}

const withBuffered = (needs: Needs, { runId, buffered }: Fence): Needs => {
  const runs = needs.runs ? [runId, ...needs.runs] : [runId]
  if (!buffered) return needs === NOTHING ? { runs } : { ...needs, runs }
  const owners = [...buffered.metadata.keys()]
  const records: Array<RecordKey> = [...needs.records ?? [], ...owners.map((id) => recordKey("metadata", id))]
  return { ...needs, runs: [...runs, ...owners], records, waitpoints: buffered.abandoned.flatMap(waitpointIds) }
}

const changeMetadata = (workspace: Workspace, id: string, changes: ReadonlyArray<MetadataChange>): void => {
  if (!workspace.runs.get(id)) return
  const draft = new MetadataDraft(workspace.record(recordKey("metadata", id))?.value ?? {})
  const refusal = changes.map((change) => draft.apply(change)).find((error) => error !== undefined)
  if (refusal) workspace.warnings.push(`A change to the metadata of run ${id} was dropped. ${refusal.message}`)
  setMetadata(workspace, workspace.runs.edit(id), draft.value)
}

const applyBuffered = (workspace: Workspace, run: RunDraft, buffered: BufferedWrites): void => {
  for (const entry of buffered.entries) {
    if (entry.type === "payload") own(run, entry.outcome.value)
    workspace.append(run, entry)
  }
  if (buffered.doubts) run.doubts = [...run.doubts ?? [], ...buffered.doubts]
  for (const call of buffered.abandoned) abandonWait(workspace, run, call)
  for (const end of buffered.receives ?? []) closeReceive(workspace, run, end)
  if (buffered.output) addOutput(workspace, run, buffered.output)
  if (buffered.slowSteps) run.slowSteps = buffered.slowSteps.length > 0 ? buffered.slowSteps : undefined
  for (const [id, changes] of buffered.metadata) changeMetadata(workspace, id, changes)
  if (buffered.tags) setRunTags(workspace, run, buffered.tags)
  if (buffered.fired) run.fired = [...new Set([...run.fired ?? [], ...buffered.fired])]
  if (buffered.logs.length > 0) {
    workspace.blobs.push({ ...logBlob(run.id, run.logBlobs ?? 0), text: JSON.stringify(buffered.logs) })
    run.logBlobs = (run.logBlobs ?? 0) + 1
    run.logLines = (run.logLines ?? 0) + buffered.logs.length
  }
}

/** The run is locked from here to the commit, so a transition that follows on from `apply` needs no second check. */
export const fenced = <A>(
  fence: Fence,
  needs: Needs,
  apply: (workspace: Workspace, run: RunDraft) => A | Transition<A>
): Transition<A | Lost> =>
  new Transition<A | Lost>(withBuffered(needs, fence), (workspace) => {
    const stored = workspace.runs.get(fence.runId)
    if (stored?.epoch !== fence.epoch || !isHeld(stored)) return LOST
    const run = workspace.runs.edit(fence.runId)
    run.activeTime = fence.activeTime
    if (fence.buffered) applyBuffered(workspace, run, fence.buffered)
    return apply(workspace, run)
  })
