import type { KeyOf } from "../state/records.ts"
import type { Target } from "../state/run.ts"
import type { Writable } from "./trackedRows.ts"
import { Transition } from "./transition.ts"
import type { Workspace } from "./workspace.ts"

export interface Idempotency {
  readonly key: KeyOf<"key">
  readonly ttl: number
}

/** What a key names, unless it has expired. An expired key can linger until an executor deletes it. */
export const targetOf = (workspace: Workspace, key: KeyOf<"key">): string | undefined => {
  const record = workspace.record(key)
  return record && record.dueAt! > workspace.now ? record.target : undefined
}

export const claimKey = (workspace: Workspace, { key, ttl }: Idempotency, target: Writable<Target>): void => {
  const dueAt = workspace.now + ttl
  workspace.putRecord({ ...key, target: target.id, dueAt })
  target.keepUntil = Math.max(target.keepUntil ?? 0, dueAt)
}

/** The time that a timer ends: the one that its key was first given, if it has a key. */
export const timerEnd = (workspace: Workspace, until: number, idempotency: Idempotency | undefined): number => {
  if (!idempotency) return until
  const first = targetOf(workspace, idempotency.key)
  if (first !== undefined) return Number(first)
  workspace.putRecord({ ...idempotency.key, target: String(until), dueAt: workspace.now + idempotency.ttl })
  return until
}

/** Says whether the key was in use. */
export const resetKey = (key: KeyOf<"key">): Transition<boolean> =>
  new Transition({ records: [key] }, (workspace) => {
    const wasLive = targetOf(workspace, key) !== undefined
    if (wasLive) workspace.deleteRecord(key)
    return wasLive
  })
