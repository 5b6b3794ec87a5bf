import * as Effect from "effect/Effect"
import type { Operation, Transaction } from "../../Storage.ts"
import { type Claim, Claimer } from "../claim/claimer.ts"
import type { ClaimStage, WriterName } from "../commit/committer.ts"
import type { ClaimRuns, Commit } from "../commit/group.ts"
import type { Engine } from "../engine/engine.ts"
import { labels, queueWait } from "../engine/metrics.ts"
import { canServe } from "../state/lane.ts"
import type { RunState } from "../state/run.ts"
import { freesSlot, type Workspace } from "../transitions/workspace.ts"
import { Alarm } from "../util/background.ts"
import type { Lease } from "./lease.ts"
import type { RunPool } from "./pool.ts"
import type { Settings } from "./settings.ts"

const nothing = (): void => {}

const measureWaits = (runs: ReadonlyArray<RunState>, now: number): void => {
  let last: { readonly queue: string; readonly labels: ReturnType<typeof labels> } | undefined
  for (const { queue, rank, priority = 0, attemptStartedAt } of runs) {
    if (attemptStartedAt !== now) continue
    if (last?.queue !== queue) last = { queue, labels: labels({ queue }) }
    queueWait.unsafeUpdate(Math.max(0, now - rank - priority), last.labels)
  }
}

/** Decides when an executor claims. It does so in the transaction that frees a slot or queues a run, if it can. */
export class Dispatcher implements ClaimStage {
  isOpen = true
  /** Whether the storage may have runs that this executor could claim. */
  private mayHaveWork = true
  /** The free slots that each writer's transaction may be about to fill. */
  private readonly reserved: Record<WriterName, number> = { main: 0, second: 0 }
  private readonly claimer: Claimer
  private readonly alarm: Alarm

  constructor(
    private readonly engine: Engine,
    private readonly settings: Settings,
    private readonly pool: RunPool,
    private readonly lease: Lease,
    private readonly onStalled: (slots: Claim["stalled"]) => void
  ) {
    this.alarm = new Alarm(engine.clock)
    this.claimer = new Claimer({
      id: engine.id,
      now: engine.now,
      serves: (lane) => canServe(engine.abilities!, lane),
      routingOf: (run) => pool.taskFor(run).declaration!
    })
  }

  readonly lookForWork = (): void => {
    this.claimer.roundRobin.restart()
    this.poll()
  }

  /** Looks once, with no reason to think that keys which were blocked are free, and so without going round them all. */
  poll(): void {
    this.mayHaveWork = true
    this.claimer.forget()
    this.engine.committer.poke()
  }

  readonly alarmRound: Effect.Effect<void> = Effect.map(Effect.suspend(() => this.alarm.wait), this.lookForWork)

  readonly committed = ({ afterCommit, workspace }: Commit): void => {
    this.claimer.committed(workspace)
    if (!afterCommit) this.lookForWork()
  }

  wantsTransaction(): boolean {
    return this.mayHaveWork && this.freeSlots > 0
  }

  takesTurns(): boolean {
    return this.claimer.wasLimited
  }

  claimIn(writer: WriterName): ClaimRuns {
    return (transaction, workspace) => this.claim(transaction, workspace, writer)
  }

  rolledBack(writer: WriterName): void {
    this.reserved[writer] = 0
    this.poll()
  }

  private get freeSlots(): number {
    const { settings, pool, reserved } = this
    return this.isOpen ? settings.concurrency - pool.held.size - reserved.main - reserved.second : -Infinity
  }

  /**
   * Neither writer sees what the other has yet to commit, and no hint tells it afterwards. So the main writer has the last
   * word: it alone takes suspects and finds that there is no more work, and it looks again after the second has claimed.
   */
  private claim(transaction: Transaction, workspace: Workspace, writer: WriterName): Operation<() => void> {
    const { engine, pool } = this
    const isMain = writer === "main"
    let freed = 0
    let short = 0
    let hasNews = workspace.hints.has("work")
    for (const change of workspace.runs.changed) {
      const { before, after } = change
      const wasReleased = freesSlot(change)
      if (wasReleased && before?.holder === engine.id && pool.held.has(before.id)) {
        freed++
        if (pool.wasShort(before.id)) short++
      }
      hasNews ||= wasReleased || after?.lane !== undefined || (before?.crashes !== undefined && !after?.crashes)
    }
    const room = {
      free: this.freeSlots + freed,
      // Where short runs end in crowds, their slots would stand empty during each commit.
      ahead: short >= (engine.storage.overlapFrom ?? Infinity) ? Math.min(short, this.settings.concurrency) : 0
    }
    if (hasNews) this.claimer.roundRobin.restart()
    else if (!this.mayHaveWork || !isMain) return Effect.succeed(nothing)
    if (room.free + room.ahead <= 0) return Effect.succeed(() => void (this.mayHaveWork = true))
    if (isMain) this.mayHaveWork = false
    this.reserved[writer] = Math.max(0, room.free + room.ahead - freed)
    return Effect.flatMap(
      this.claimer.claim(transaction, workspace, { ...room, suspects: isMain && !pool.hasSuspect(workspace) ? 1 : 0 }),
      (claim) => {
        this.reserved[writer] = Math.max(0, claim.runs.length - freed)
        const covering = claim.runs.length > 0 ? this.lease.cover(transaction, workspace) : Effect.succeed(nothing)
        return Effect.map(covering, (covered) => () => {
          this.reserved[writer] = 0
          this.mayHaveWork ||= !isMain
          covered()
          this.takeUp(claim, workspace.now)
        })
      }
    )
  }

  private takeUp(claim: Claim, now: number): void {
    this.mayHaveWork ||= claim.mayBeMore
    this.alarm.set(claim.reopensAt)
    if (claim.stalled.length > 0) this.onStalled(claim.stalled)
    measureWaits(claim.runs, now)
    // If shutdown began while this was being committed, giving up the lease hands these runs back.
    if (this.isOpen) claim.runs.forEach((run, index) => this.pool.adopt(run, claim.before[index]!))
  }
}
