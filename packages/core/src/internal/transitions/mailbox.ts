/** How messages enter a run's mailbox, and reach its waits. The run's lock guards them all. */
import { MailboxFull } from "../../Errors.ts"
import type { CallEntry } from "../state/entry.ts"
import { type Mailbox, mailboxOf, MAX_MAILBOXES, MAX_MESSAGES, messageKey } from "../state/mailbox.ts"
import type { Message } from "../state/records.ts"
import type { RunState } from "../state/run.ts"
import { Transition } from "./transition.ts"
import { addResult, endTimers } from "./waitpoints.ts"
import { nameOf, type RunDraft, Workspace } from "./workspace.ts"

const store = (run: RunDraft, mailbox: Mailbox): void => {
  const others = run.mailboxes?.filter(({ signal }) => signal !== mailbox.signal) ?? []
  const all = mailbox.taken < mailbox.sent || mailbox.waiting.length > 0 ? [...others, mailbox] : others
  run.mailboxes = all.length > 0 ? all : undefined
}

/** Gives the first message to the first wait. A timer that was due before the message was sent ends first. */
const offer = (runId: string, signal: string): Transition<void> =>
  new Transition({}, (workspace) => {
    const run = workspace.runs.edit(runId)
    const mailbox = mailboxOf(run, signal)
    if (!canOffer(mailbox)) return undefined
    const first = messageKey(runId, signal, mailbox.taken)
    if (!workspace.records.has(nameOf(first))) return new Transition({ records: [first] }, () => offer(runId, signal))
    const { value, sentAt } = workspace.record(first)!
    if ((run.timersFrom ?? Infinity) <= sentAt) {
      return new Transition({ waitpointsOf: [runId] }, () => {
        endTimers(workspace, runId, sentAt)
        return offer(runId, signal)
      })
    }
    store(run, { ...mailbox, isOffered: true })
    return addResult(workspace, run, { key: mailbox.waiting[0]!, outcome: { type: "success", value } })
  })

const canOffer = ({ sent, taken, waiting, isOffered }: Mailbox): boolean =>
  taken < sent && waiting.length > 0 && !isOffered

const change = (workspace: Workspace, run: RunDraft, mailbox: Mailbox): void => {
  store(run, mailbox)
  if (canOffer(mailbox)) workspace.follow(offer(run.id, mailbox.signal))
}

/** Why a run can take no more messages of this signal, if it cannot. */
export const refusalToHold = ({ id, mailboxes = [] }: RunState, signal: string): MailboxFull | undefined => {
  const full = (limit: number, what: string): MailboxFull =>
    new MailboxFull({ runId: id, limit, message: `Run ${id} has ${limit} ${what}. Send again when it has taken some.` })
  if (mailboxes.reduce((count, { sent, taken }) => count + sent - taken, 0) >= MAX_MESSAGES) {
    return full(MAX_MESSAGES, "messages that it has not taken")
  }
  const isOneTooMany = mailboxes.length >= MAX_MAILBOXES && !mailboxes.some((mailbox) => mailbox.signal === signal)
  return isOneTooMany ? full(MAX_MAILBOXES, "signals in use") : undefined
}

export const addMessage = (workspace: Workspace, run: RunDraft, { signal, value, sentAt }: Message): void => {
  const mailbox = mailboxOf(run, signal)
  workspace.putRecord({ ...messageKey(run.id, signal, mailbox.sent), signal, value, sentAt })
  run.messageCount = (run.messageCount ?? 0) + 1
  change(workspace, run, { ...mailbox, sent: mailbox.sent + 1 })
}

export const openReceive = (workspace: Workspace, run: RunDraft, { key, name }: CallEntry): void => {
  const mailbox = mailboxOf(run, name)
  change(workspace, run, { ...mailbox, waiting: [...mailbox.waiting, key] })
}

/** How a wait for a message ended: its code was given the message, or stopped waiting and has none. */
export interface ReceiveEnd {
  readonly signal: string
  readonly key: string
  readonly hasTaken: boolean
}

/** A replay says this again of waits that have long been closed. */
export const closeReceive = (workspace: Workspace, run: RunDraft, { signal, key, hasTaken }: ReceiveEnd): void => {
  const mailbox = mailboxOf(run, signal)
  if (!mailbox.waiting.includes(key)) return
  const hadOffer = mailbox.isOffered && mailbox.waiting[0] === key
  const takes = hadOffer && hasTaken
  if (takes) workspace.dropRecord(messageKey(run.id, signal, mailbox.taken))
  else workspace.append(run, { type: "abandon", key })
  change(workspace, run, {
    ...mailbox,
    taken: mailbox.taken + (takes ? 1 : 0),
    waiting: mailbox.waiting.filter((other) => other !== key),
    isOffered: hadOffer ? undefined : mailbox.isOffered
  })
}

/** For a run that has ended. A wait that has had an offer is left, since a replay that cleans up may go past it. */
export const closeAllReceives = (workspace: Workspace, run: RunDraft): void => {
  for (const { signal, waiting, isOffered } of run.mailboxes ?? []) {
    for (const key of waiting.slice(isOffered ? 1 : 0)) closeReceive(workspace, run, { signal, key, hasTaken: false })
  }
}

export const deleteMessages = (workspace: Workspace, run: RunState): void => {
  for (const { signal, sent, taken } of run.mailboxes ?? []) {
    for (let number = taken; number < sent; number++) workspace.dropRecord(messageKey(run.id, signal, number))
  }
}
