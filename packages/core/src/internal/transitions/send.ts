/** Sending a message: to a run, or to the live run of a singleton key, which is started if there is none. */
import { InvalidRunStatus, MailboxFull, NotFound } from "../../Errors.ts"
import type { Ref } from "../state/outcome.ts"
import { type JsonSchema, type KeyOf, recordKey } from "../state/records.ts"
import { isFinal } from "../state/run.ts"
import { notFound } from "../util/refusal.ts"
import { claimKey, type Idempotency, targetOf } from "./idempotency.ts"
import { addMessage, refusalToHold } from "./mailbox.ts"
import { type Needs, Transition } from "./transition.ts"
import { admit, keysOf, runsNamedBy, type Triggers } from "./trigger.ts"
import { Workspace } from "./workspace.ts"

export interface Sending {
  readonly to: string | Triggers
  readonly signal: string
  readonly value: Ref
  readonly idempotency: Idempotency | undefined
}

export type Sent = { readonly id: string; readonly taskId: string } | NotFound | InvalidRunStatus | MailboxFull

export const sendingNeeds = ({ to, idempotency }: Sending): Needs => {
  const keys = idempotency ? [idempotency.key] : []
  return typeof to === "string"
    ? { runs: [to], records: keys }
    : { records: [...keys, ...keysOf(to)] }
}

/** What those rows name. */
export const recipientNeeds = (workspace: Workspace, { to, idempotency }: Sending): Needs => {
  if (typeof to === "string") return {}
  const needs = runsNamedBy(workspace, to)
  const earlier = idempotency && targetOf(workspace, idempotency.key)
  return earlier === undefined ? needs : { ...needs, runs: [...needs.runs ?? [], earlier] }
}

/** A repeat gives the run that had the message, even if that has ended since. */
export const post = (workspace: Workspace, { to, signal, value, idempotency }: Sending): Sent => {
  const earlier = idempotency && targetOf(workspace, idempotency.key)
  const id = earlier ?? (typeof to === "string" ? to : admit(workspace, to)[0]!)
  const run = workspace.runs.get(id)
  if (!run) return notFound("run", id)
  if (earlier !== undefined) return { id, taskId: run.task }
  if (isFinal(run.status)) {
    const message = `Run ${id} is ${run.status}, and takes no more messages. To start a run where none is live, ` +
      "send to task.item(payload, { singleton })."
    return new InvalidRunStatus({ runId: id, status: run.status, message })
  }
  const refusal = refusalToHold(run, signal)
  if (refusal) return refusal
  const draft = workspace.runs.edit(id)
  if (idempotency) claimKey(workspace, idempotency, draft)
  addMessage(workspace, draft, { signal, value, sentAt: workspace.now })
  return { id, taskId: run.task }
}

/** A send that no journal records. */
export const sendPlainly = (sending: Sending): Transition<Sent> =>
  new Transition(
    sendingNeeds(sending),
    (workspace) => new Transition(recipientNeeds(workspace, sending), () => post(workspace, sending))
  )

export const signalKey = (task: string, version: string | undefined, name: string): KeyOf<"signal"> =>
  recordKey("signal", task, version ?? "", name)

/** With no schema, it takes back what earlier code declared. */
export const declareSignal = (key: KeyOf<"signal">, name: string, schema: JsonSchema | undefined): Transition<void> =>
  new Transition({ records: [key] }, (workspace) => {
    if (schema) workspace.putRecord({ ...key, name, schema })
    else if (workspace.record(key)) workspace.deleteRecord(key)
  })
