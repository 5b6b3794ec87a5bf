/** An alert is stored in the transaction that gives cause for it, and deleted once a handler has heard it. */
import { type KeyOf, recordKey, type RecordOf } from "../state/records.ts"
import { Transition } from "./transition.ts"
import { type RunDraft, Workspace } from "./workspace.ts"

type Alert = RecordOf<"alert">

export const alertKeys = (runId: string): Array<KeyOf<"alert">> => [
  alertKey(runId, "ended"),
  alertKey(runId, "diverged")
]

export const alertKey = (runId: string, type: Alert["type"]): KeyOf<"alert"> => recordKey("alert", runId, type)

/** A run ends once, but may diverge again, so an alert of that must have been read. */
export const raiseAlert = (workspace: Workspace, run: RunDraft, type: Alert["type"]): void => {
  const message = type === "diverged" ? run.divergence!.message : undefined
  workspace.putRecord({ ...alertKey(run.id, type), type, runId: run.id, at: workspace.now, message, tries: 0 })
  run.alerted = true
}

/** Gives an alert to one executor for a time, unless another has it. If that executor dies, the time runs out. */
export const takeAlert = (key: KeyOf<"alert">, millis: number): Transition<Alert | undefined> =>
  new Transition({ records: [key] }, (workspace) => {
    const alert = workspace.record(key)
    if (!alert || (alert.heldUntil ?? -Infinity) > workspace.now) return undefined
    const taken = { ...alert, tries: alert.tries + 1, heldUntil: workspace.now + millis }
    workspace.putRecord(taken)
    return taken
  })

/** Deletes an alert, or with a time leaves it until then. One that has been raised or taken anew is left alone. */
export const releaseAlert = (seen: Alert, until?: number): Transition<void> =>
  new Transition({ records: [seen] }, (workspace) => {
    const alert = workspace.record<"alert">(seen)
    if (alert?.at !== seen.at || alert.tries !== seen.tries) return
    if (until === undefined) workspace.deleteRecord(alert)
    else workspace.putRecord({ ...alert, heldUntil: until })
  })
