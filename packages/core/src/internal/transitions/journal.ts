/** The writes by which a run's durable operations enter its journal. */
import { type CallEntry, type CallIdentity, isWait, type StepEntry } from "../state/entry.ts"
import { isLive } from "../state/run.ts"
import { own } from "./attachments.ts"
import { type Fence, fenced, type Lost, NOTHING } from "./fence.ts"
import { type Idempotency, timerEnd } from "./idempotency.ts"
import { admitToken, type NewToken, tokenNamedBy } from "./tokens.ts"
import { type Needs, Transition } from "./transition.ts"
import { admit, keysOf, runsNamedBy, type Triggers } from "./trigger.ts"
import { openWait, targetNeeds } from "./waitpoints.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

export type Write = Transition<void | Lost>

type CallDetails = Pick<CallEntry, "targets" | "until" | "batchId" | "staysPlain">

/** Anything that the journal gains shows that the run is not what kills its executors. */
const progress = (run: RunDraft): void => {
  if (run.crashes) run.crashes = undefined
}

export const addCall = (workspace: Workspace, run: RunDraft, identity: CallIdentity, details: CallDetails): void => {
  progress(run)
  const call = workspace.append(run, { ...identity, ...details, type: "call" })
  if (isWait(call.kind)) openWait(workspace, run, call)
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

export const recordStep = (fence: Fence, entry: StepEntry): Write =>
  fenced(fence, NOTHING, (workspace, run) => {
    progress(run)
    own(run, entry.outcome.value)
    workspace.append(run, entry)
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

export const flushBuffer = (fence: Fence): Write => fenced(fence, NOTHING, () => undefined)
