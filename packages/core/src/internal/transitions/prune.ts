/** What retention may delete. Each rule gives the keys that are left in the store of large values, or `undefined`. */
import type { RecordKey } from "../../Storage.ts"
import { recordKey } from "../state/records.ts"
import { isLive, type RunState, type Target } from "../state/run.ts"
import type { TokenState } from "../state/token.ts"
import { optional } from "../util/check.ts"
import { setMetadata, setTags } from "./attachments.ts"
import { Transition } from "./transition.ts"
import type { Workspace } from "./workspace.ts"

export type Pruned = ReadonlyArray<string> | undefined

const isKeyed = (target: Target, now: number): boolean => (target.keepUntil ?? 0) > now

export const isOldRun = (run: RunState, cutoff: number, now: number): boolean =>
  !isLive(run) && run.finishedAt! <= cutoff && !isKeyed(run, now)

export const isOldToken = (token: TokenState, cutoff: number, now: number): boolean =>
  (token.finishedAt ?? token.createdAt) <= cutoff && !isKeyed(token, now) &&
  (token.outcome !== undefined || token.runId !== undefined)

const anyRun = (workspace: Workspace, ids: ReadonlyArray<string>, test: (run: RunState) => boolean): boolean =>
  ids.some((id) => {
    const run = workspace.runs.get(id)
    return run !== undefined && test(run)
  })

const leaveBatch = (workspace: Workspace, batchId: string): void => {
  const batch = workspace.record(recordKey("batch", batchId))
  if (batch && batch.remaining > 1) workspace.putRecord({ ...batch, remaining: batch.remaining - 1 })
  else if (batch) workspace.deleteRecord(batch)
}

/** The nearest of its ancestors that retention has left. */
const guardianOf = (run: RunState): string | undefined => run.adoptedBy ?? run.parentId

/** Closes the gap that deleting a run leaves, so that a cancel and retention still find their way to `heirs`. */
const bequeath = (workspace: Workspace, run: RunState, guardian: RunState, heirs: ReadonlyArray<string>): void => {
  if (heirs.length === 0 && run.adoptedBy === undefined) return
  const adopted = [...(guardian.adopted ?? []).filter((id) => id !== run.id), ...heirs]
  workspace.runs.edit(guardian.id).adopted = adopted.length > 0 ? adopted : undefined
  for (const id of heirs) workspace.runs.edit(id).adoptedBy = guardian.id
}

/**
 * A run stays while its parent is live, and may ask for its result, and while a child is live, and may write to its
 * metadata. Any descendant may write to a root's, so a root stays until those that have children have gone. Any other
 * run hands them to its guardian, and so the old links of an endless chain can go.
 */
export const pruneRun = (id: string, cutoff: number): Transition<Pruned> =>
  new Transition<Pruned>({ runs: [id], childrenOf: [id] }, (workspace) => {
    const run = workspace.runs.get(id)
    if (!run) return undefined
    const { adopted, adoptedBy } = run
    const children = [...workspace.children.get(id)!, ...adopted ?? []]
    const readers = [...run.neededBy ?? [], ...run.parentId === undefined ? [] : [run.parentId]]
    const records: Array<RecordKey> = run.metadataSize === undefined ? [] : [recordKey("metadata", id)]
    if (run.batchId !== undefined) records.push(recordKey("batch", run.batchId))
    const runs = [...readers, ...children, ...adoptedBy === undefined ? [] : [adoptedBy]]
    return new Transition({ runs, records }, () => {
      if (workspace.runs.get(id) !== run || run.adopted !== adopted || run.adoptedBy !== adoptedBy) {
        return pruneRun(id, cutoff)
      }
      if (!isOldRun(run, cutoff, workspace.now) || anyRun(workspace, [...readers, ...children], isLive)) {
        return undefined
      }
      const heirs = children.filter((child) => workspace.runs.get(child)?.hasChildren)
      const guardian = optional(guardianOf(run), (id) => workspace.runs.get(id))
      if (guardian) bequeath(workspace, run, guardian, heirs)
      else if (heirs.length > 0) return undefined
      const draft = workspace.runs.edit(id)
      setTags(workspace, draft, [])
      setMetadata(workspace, draft, undefined)
      if (run.batchId !== undefined) leaveBatch(workspace, run.batchId)
      workspace.runs.set(id, undefined)
      return run.external ?? []
    })
  })

/** A token that a run made goes after that run. Any other goes once it has been closed for long enough. */
export const pruneToken = (id: string, cutoff: number): Transition<Pruned> =>
  new Transition<Pruned>({ tokens: [id], waitersOf: [id] }, (workspace) => {
    const token = workspace.tokens.get(id)
    if (!token) return undefined
    const maker = token.runId === undefined ? [] : [token.runId]
    return new Transition({ runs: [...maker, ...token.neededBy ?? []] }, () => {
      if (workspace.tokens.get(id) !== token || !isOldToken(token, cutoff, workspace.now)) return undefined
      if (workspace.waitpoints.waitersOf(id).length > 0) return undefined
      if (anyRun(workspace, maker, () => true) || anyRun(workspace, token.neededBy ?? [], isLive)) return undefined
      setTags(workspace, workspace.tokens.edit(id), [])
      workspace.tokens.set(id, undefined)
      return token.external ?? []
    })
  })
