/** What retention may delete. Each rule gives the keys that are left in the store of large values, or `undefined`. */
import type { RecordKey } from "../../Storage.ts"
import { ALERTS_HEARD, recordKey } from "../state/records.ts"
import { isLive, type RunState, type Target } from "../state/run.ts"
import { keyTermsOf } from "../state/search.ts"
import type { TokenState } from "../state/token.ts"
import { Loops } from "../state/turns.ts"
import { optional } from "../util/check.ts"
import { alertKeys } from "./alerts.ts"
import { retag, setMetadata, setTags } from "./attachments.ts"
import { deleteMessages } from "./mailbox.ts"
import { singletonKey } from "./singleton.ts"
import { successorsKey } from "./successors.ts"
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

/** A live run needs what it has made, unless that was in a turn of a loop which has been finished since. */
const isNeededBy = (maker: RunState | undefined, { turn }: Target): boolean =>
  maker !== undefined && !(turn !== undefined && new Loops(maker.loops).isFinished(turn))

/** How long an alert that no handler has taken keeps its run. */
const ALERT_LIFE = 30 * 86_400_000

const awaitsHandler = (workspace: Workspace, { id }: RunState): boolean => {
  const from = Math.max(workspace.record(ALERTS_HEARD)?.at ?? Infinity, workspace.now - ALERT_LIFE)
  return alertKeys(id).some((key) => (workspace.record(key)?.at ?? -Infinity) >= from)
}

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
    const parents = run.parentId === undefined ? [] : [run.parentId]
    const readers = run.neededBy ?? []
    const singleton = singletonKey(run)
    const records: Array<RecordKey> = run.metadataSize === undefined ? [] : [recordKey("metadata", id)]
    if (run.batchId !== undefined) records.push(recordKey("batch", run.batchId))
    if (singleton) records.push(singleton)
    records.push(successorsKey(id))
    if (run.alerted) records.push(ALERTS_HEARD, ...alertKeys(id))
    const runs = [...parents, ...readers, ...children, ...adoptedBy === undefined ? [] : [adoptedBy]]
    return new Transition({ runs, records }, () => {
      if (workspace.runs.get(id) !== run || run.adopted !== adopted || run.adoptedBy !== adoptedBy) {
        return pruneRun(id, cutoff)
      }
      const others = [...readers.filter((reader) => reader !== run.parentId), ...children]
      if (!isOldRun(run, cutoff, workspace.now) || anyRun(workspace, others, isLive)) return undefined
      if (anyRun(workspace, parents, (parent) => isLive(parent) && isNeededBy(parent, run))) return undefined
      if (run.alerted && awaitsHandler(workspace, run)) return undefined
      const heirs = children.filter((child) => workspace.runs.get(child)?.hasChildren)
      const guardian = optional(guardianOf(run), (id) => workspace.runs.get(id))
      if (guardian) bequeath(workspace, run, guardian, heirs)
      else if (heirs.length > 0) return undefined
      const draft = workspace.runs.edit(id)
      setTags(workspace, draft, [])
      if (run.isIndexed) retag(workspace, id, keyTermsOf(run), [])
      workspace.deleteRecord(successorsKey(id))
      setMetadata(workspace, draft, undefined)
      deleteMessages(workspace, run)
      if (singleton && workspace.record(singleton)?.runId === id) workspace.deleteRecord(singleton)
      if (run.alerted) { for (const key of alertKeys(id)) workspace.deleteRecord(key) }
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
      const readers = token.neededBy?.filter((reader) => reader !== token.runId) ?? []
      // A loop's state may carry a token that it has yet to wait for into later turns.
      const isNeeded = (run: RunState): boolean => !token.outcome || !token.awaited || isNeededBy(run, token)
      if (anyRun(workspace, maker, isNeeded) || anyRun(workspace, readers, isLive)) {
        return undefined
      }
      setTags(workspace, workspace.tokens.edit(id), [])
      workspace.tokens.set(id, undefined)
      return token.external ?? []
    })
  })
