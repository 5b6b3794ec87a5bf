/** Bugs to put in the engine on purpose, to show that the simulation notices them. */
import { readFileSync } from "node:fs"
import { join } from "node:path"

export interface Bug {
  readonly name: string
  /** Under packages/core/src/internal. */
  readonly file: string
  readonly from: string
  readonly to: string
}

export const bugs: ReadonlyArray<Bug> = [
  {
    name: "no fence",
    file: "transitions/fence.ts",
    from: "stored?.epoch !== fence.epoch || !isHeld(stored)",
    to: "!stored"
  },
  {
    name: "a lost wake-up",
    file: "transitions/park.ts",
    from: "(run.wakeSeq ?? 0) > seen",
    to: "false"
  },
  {
    name: "a leaked slot",
    file: "transitions/conclude.ts",
    from: "run.holder =",
    to: ""
  },
  {
    name: "no look at the receipt after a lost answer",
    file: "commit/receipt.ts",
    from: "(this.stored = stored).commit === receipt.commit",
    to: "(this.stored = stored, false)"
  },
  {
    name: "a late commit is not shut out",
    file: "commit/receipt.ts",
    from: "|| !mayBeOnItsWay",
    to: "|| true"
  },
  {
    name: "a copy of a run is not checked",
    file: "commit/copies.ts",
    from: "transaction.assume!({ runs, records })",
    to: "transaction.assume!({ records })"
  },
  {
    name: "two writers share one receipt",
    file: "commit/committer.ts",
    from: "new GroupCommit(`${id}-second`,",
    to: "new GroupCommit(id,"
  },
  {
    name: "two writers take one command",
    file: "commit/committer.ts",
    from: "if (splits) this.notifiers.second.notify()",
    to: "if (splits) queue.putBack(batch), this.notifiers.second.notify()"
  },
  {
    name: "a lane that this executor began is overlooked",
    file: "claim/lanes.ts",
    from: "if (!isKnown) return this.forget()",
    to: ""
  },
  {
    name: "a queue that was at its limit is left out for good",
    file: "claim/claimer.ts",
    from: "!this.blocked.has(queue))",
    to: "!this.blocked.has(queue))\nthis.blocked.forget = this.blocked.takeIn = () => {}"
  },
  {
    name: "a run that was claimed ahead starts with no slot",
    file: "executor/pool.ts",
    from: "this.idleSlots > 0 && this.standby.size === 0",
    to: "true"
  },
  {
    name: "results delivered out of order",
    file: "replay/session/sequencer.ts",
    from: "a.order > b.order",
    to: "a.order < b.order"
  },
  {
    name: "steps start after the lease has ended",
    file: "executor/lease.ts",
    from: "this.engine.now() < this.endsAt",
    to: "true"
  },
  {
    name: "two executors claim from a limited queue at once",
    file: "claim/claimer.ts",
    from: "= transaction.exclude(",
    to: "= transaction.exclude([]); void ("
  },
  {
    name: "a limit that is one too high",
    file: "claim/limits.ts",
    from: "limit - this.slots.of(slot)",
    to: "limit + 1 - this.slots.of(slot)"
  },
  {
    name: "a leaked waitpoint",
    file: "transitions/waitpoints.ts",
    from: "if (!waitpoints) return",
    to: "if (id) return"
  },
  {
    name: "a leaked timer fiber",
    file: "replay/session/session.ts",
    from: "for (const fiber of this.helpers ?? []) interruptSoon(fiber)",
    to: ""
  },
  {
    name: "a recovery spends an attempt",
    file: "transitions/lease.ts",
    from: "run.crashes = (run.crashes ?? 0) + 1",
    to: "run.crashes = (run.crashes ?? 0) + 1; run.attemptStartedAt = undefined"
  },
  {
    name: "a wait that loses a race takes its message",
    file: "transitions/mailbox.ts",
    from: "const takes = hadOffer && hasTaken",
    to: "const takes = hadOffer"
  },
  {
    name: "a message that was taken stays in the mailbox",
    file: "transitions/mailbox.ts",
    from: "const takes = hadOffer && hasTaken",
    to: "const takes = false"
  },
  {
    name: "the last message is offered first",
    file: "transitions/mailbox.ts",
    from: "messageKey(runId, signal, mailbox.taken)",
    to: "messageKey(runId, signal, mailbox.sent - 1)"
  },
  {
    name: "a message's idempotency key is not kept",
    file: "transitions/send.ts",
    from: "if (idempotency) claimKey(workspace, idempotency, draft)",
    to: ""
  },
  {
    name: "chunks of an earlier execution are not retracted",
    file: "replay/session/writer.ts",
    from: "new Set(session.run.openWrites?.map(({ step }) => step))",
    to: "new Set()"
  },
  {
    name: "a replay writes the run's chunks again",
    file: "replay/session/writer.ts",
    from: "if (earlier !== undefined) return noted(earlier)",
    to: ""
  },
  {
    name: "a retraction takes other steps' chunks",
    file: "queries/streams.ts",
    from: "part.step !== step || ",
    to: ""
  },
  {
    name: "a reader of chunks resumes at its cursor, and not after it",
    file: "queries/streams.ts",
    from: "offset: offset! + 1",
    to: "offset: offset!"
  },
  {
    name: "a finished turn is undone",
    file: "replay/execution/undos.ts",
    from: "deleteWhere(this.registered, (_, { key }) => isFinished(key))",
    to: "(this as any).isFinished = () => false"
  },
  {
    name: "a turn is spent while it goes on",
    file: "replay/turns.ts",
    from: "this.isFinished(tag, KEPT_TURNS - 1)",
    to: "this.isFinished(tag, -2)"
  },
  {
    name: "no turn is ever spent",
    file: "replay/turns.ts",
    from: "this.isFinished(tag, KEPT_TURNS - 1)",
    to: "false"
  },
  {
    name: "a singleton that is replaced goes on",
    file: "transitions/singleton.ts",
    from: "if (live) workspace.follow(cancel(live.id, run.id))",
    to: ""
  },
  {
    name: "an alert whose handler failed is deleted",
    file: "executor/maintenance/alerts.ts",
    from: "releaseAlert(alert, until))",
    to: "releaseAlert(alert))"
  }
]

export const pathOf = (root: string, { file }: Bug): string => join(root, "packages/core/src/internal", file)

/** The text of the bug's file with the bug in it. Throws unless there is exactly one place to put it. */
export const patched = (root: string, bug: Bug): string => {
  const parts = readFileSync(pathOf(root, bug), "utf8").split(bug.from)
  if (parts.length === 2) return parts.join(bug.to)
  throw new Error(`The patch for "${bug.name}" fits ${parts.length - 1} places in ${bug.file}. Mend it in bugs.ts.`)
}
