/** The writes by which a run's durable operations enter its journal. */
import type { RecordKey } from "../../Storage.ts"
import { type CallEntry, type CallIdentity, isWait, type StepEntry } from "../state/entry.ts"
import { mailboxOf } from "../state/mailbox.ts"
import { engineFailure } from "../state/outcome.ts"
import type { Output } from "../state/output.ts"
import { isLive } from "../state/run.ts"
import { Loops, tagIn } from "../state/turns.ts"
import type { PerdureError } from "../util/refusal.ts"
import { own } from "./attachments.ts"
import { type Fence, fenced, type Lost, NOTHING } from "./fence.ts"
import { type Idempotency, timerEnd } from "./idempotency.ts"
import { openReceive } from "./mailbox.ts"
import { addOutput } from "./output.ts"
import { post, recipientNeeds, type Sending, sendingNeeds } from "./send.ts"
import { admitToken, type NewToken, tokenNamedBy } from "./tokens.ts"
import { type Needs, Transition } from "./transition.ts"
import { admit, keysOf, runsNamedBy, type Triggers } from "./trigger.ts"
import { openWait, targetNeeds } from "./waitpoints.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

export type Write = Transition<void | Lost>

type CallDetails = Pick<CallEntry, "targets" | "until" | "batchId" | "staysPlain" | "outcome">

/** Anything that the journal gains shows that the run is not what kills its executors. */
const progress = (run: RunDraft): void => {
  if (run.crashes) run.crashes = undefined
}

export const addCall = (workspace: Workspace, run: RunDraft, identity: CallIdentity, details: CallDetails): void => {
  progress(run)
  const call = workspace.append(run, { ...identity, ...details, type: "call" })
  if (call.kind === "receive") openReceive(workspace, run, call)
  else if (isWait(call.kind)) openWait(workspace, run, call)
}

const call = (
  fence: Fence,
  identity: CallIdentity,
  needs: Needs,
  moreNeeds: (workspace: Workspace) => Needs,
  make: (workspace: Workspace, run: RunDraft) => CallDetails | undefined
): Write =>
  fenced(fence, needs, (workspace, run) =>
    new Transition(moreNeeds(workspace), () => {
      const details = isLive(run) ? make(workspace, run) : undefined
      if (details) addCall(workspace, run, identity, details)
    }))

const nothingMore = (): Needs => ({})

const addStep = (workspace: Workspace, run: RunDraft, entry: StepEntry): void => {
  progress(run)
  own(run, entry.outcome.value)
  workspace.append(run, entry)
}

/** `output` is what must reach the streams with the record, and not before it. */
export const recordStep = (fence: Fence, entry: StepEntry, output?: ReadonlyArray<Output>): Write =>
  fenced(fence, NOTHING, (workspace, run) => {
    if (output) addOutput(workspace, run, output)
    addStep(workspace, run, entry)
  })

/** The entries of turns that have been finished for long enough, and their keys in the store of large values. */
export interface Spent {
  readonly seqs: ReadonlyArray<number>
  readonly external: ReadonlyArray<string>
}

/** Records the state with which a turn begins. */
export const recordTurn = (fence: Fence, entry: StepEntry, spent: Spent): Write =>
  fenced(fence, NOTHING, (workspace, run) => {
    const loops = new Loops(run.loops)
    loops.note(entry)
    loops.forgetFinished()
    const open = run.openWrites?.filter(({ step }) => !loops.isFinished(tagIn(step)))
    const unneeded = spent.external.filter((key) => run.external?.includes(key))
    run.loops = loops.stored
    if (open) run.openWrites = open.length > 0 ? open : undefined
    if (unneeded.length > 0) run.external = run.external!.filter((key) => !unneeded.includes(key))
    workspace.unneededValues.push(...unneeded)
    for (const seq of spent.seqs) workspace.spentEntries.push({ runId: run.id, seq })
    addStep(workspace, run, entry)
  })

/** A trigger that was on its way when the run was canceled is dropped: the cancel has already walked the children. */
export const recordTriggers = (fence: Fence, identity: CallIdentity, triggers: Triggers): Write =>
  call(
    fence,
    identity,
    { records: keysOf(triggers) },
    (workspace) => runsNamedBy(workspace, triggers),
    (workspace, run) =>
      run.cleanup && !fence.isCleanup ? undefined : { targets: admit(workspace, triggers), batchId: triggers.batchId }
  )

export const recordToken = (fence: Fence, identity: CallIdentity, token: NewToken): Write =>
  call(
    fence,
    identity,
    { records: token.idempotency && [token.idempotency.key] },
    (workspace) => tokenNamedBy(workspace, token),
    (workspace) => ({ targets: [admitToken(workspace, token).id] })
  )

export const recordTimer = (fence: Fence, identity: CallIdentity, until: number, idempotency?: Idempotency): Write =>
  call(
    fence,
    identity,
    { records: idempotency && [idempotency.key] },
    nothingMore,
    (workspace) => ({ until: timerEnd(workspace, until, idempotency) })
  )

/** Waits for runs or tokens that exist, or opens again a wait that was abandoned. */
export const recordWait = (fence: Fence, identity: CallIdentity, details: CallDetails): Write =>
  call(fence, identity, targetNeeds(details.targets ?? []), nothingMore, () => details)

/** `expected` are messages that exist and that it may be offered, which are read along with the run. */
export const recordReceive = (fence: Fence, identity: CallIdentity, expected: ReadonlyArray<RecordKey> = []): Write =>
  call(
    fence,
    identity,
    { records: expected },
    nothingMore,
    (_, run) => mailboxOf(run, identity.name).waiting.includes(identity.key) ? undefined : {}
  )

/** The message and the record of its sending are one write, so it is sent once. A refusal is recorded too. */
export const recordSend = (fence: Fence, identity: CallIdentity, sending: Sending | PerdureError): Write =>
  sending instanceof Error ?
    recordWait(fence, identity, { outcome: engineFailure(sending) }) :
    call(
      fence,
      identity,
      sendingNeeds(sending),
      (workspace) => recipientNeeds(workspace, sending),
      (workspace, run) => {
        if (run.cleanup && !fence.isCleanup) return undefined
        const sent = post(workspace, sending)
        return sent instanceof Error
          ? { outcome: engineFailure(sent) }
          : { targets: [sent.id], outcome: { type: "success", value: `!${JSON.stringify(sent)}` } }
      }
    )

export const flushBuffer = (fence: Fence): Write => fenced(fence, NOTHING, () => undefined)
