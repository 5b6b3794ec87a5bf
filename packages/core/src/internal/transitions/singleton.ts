/** A record names the last run of each singleton key. Its lock makes the triggers of that key take turns. */
import { type KeyOf, recordKey } from "../state/records.ts"
import { isFinal, type RunSettings, type RunState } from "../state/run.ts"
import { optional } from "../util/check.ts"
import { cancel } from "./cancel.ts"
import { type RunDraft, Workspace } from "./workspace.ts"

export const singletonKey = ({ task, singleton }: RunSettings): KeyOf<"singleton"> | undefined =>
  singleton && recordKey("singleton", task, singleton.key)

/** The record must have been read. */
export const lastSingleton = (workspace: Workspace, settings: RunSettings): string | undefined =>
  optional(singletonKey(settings), (key) => workspace.record(key)?.runId)

/** So must the run that it names. */
export const liveSingleton = (workspace: Workspace, settings: RunSettings): RunState | undefined => {
  const run = optional(lastSingleton(workspace, settings), (id) => workspace.runs.get(id))
  return run && !isFinal(run.status) ? run : undefined
}

/** Gives the run that stands for a trigger: the live one of its key, or one that `make` makes. */
export const underSingleton = (workspace: Workspace, settings: RunSettings, make: () => RunDraft): RunState => {
  const key = singletonKey(settings)
  if (!key) return make()
  const live = liveSingleton(workspace, settings)
  if (live && settings.singleton!.mode === "skip") return live
  const run = make()
  // The run that is replaced may be the new one's parent.
  if (live) workspace.follow(cancel(live.id, run.id))
  workspace.putRecord({ ...key, runId: run.id })
  return run
}
