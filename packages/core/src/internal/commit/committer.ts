import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Service } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import type { Transition } from "../transitions/transition.ts"
import { backoff, Notifier } from "../util/background.ts"
import { nowOn } from "../util/time.ts"
import { type ClaimRuns, type Commit, type Committed, type Group, GroupWriter } from "./group.ts"
import { LockSet } from "./load.ts"

export interface Command<A = unknown> {
  readonly transition: Transition<A>
  /** When its caller stops waiting for a storage that is away. An executor's writes wait for as long as it takes. */
  readonly deadline: number
  /** The run whose write it is. One run's writes commit in the order in which they were made. */
  readonly runId?: string | undefined
  /** A heartbeat is never handed to the committer of blocked writes. */
  readonly isUrgent?: boolean | undefined
  done(result: A): void
  failed(error: StorageError): void
}

/** Lets an executor claim runs in the transactions that are being made anyway. */
export interface ClaimStage {
  /** Whether it wants a transaction even if there is no command. */
  readonly wantsTransaction: () => boolean
  readonly claim: ClaimRuns
  readonly rolledBack: () => void
}

const MAX_BATCH = 2000
/** Conflicts between executors pass in a try or two. One that lasts is a lock that an application's transaction holds. */
const LASTING_CONFLICT = { tries: 3, millis: 1000 }
const TRIES_WITHOUT_PAUSE = 10

/**
 * Group commit. One transaction is under way at a time, and whatever arrives meanwhile goes into the next, so a
 * lone command waits for nothing and a thousand share one fsync.
 */
export class Committer {
  claimStage: ClaimStage | undefined
  /** Takes over the batches that are stuck behind someone else's lock, so that they hold up nothing else. */
  readonly blockedWrites: Committer | undefined
  /** When the storage was last found to be away. */
  outageAt = -Infinity
  private readonly writer: GroupWriter
  private readonly notifier = new Notifier()
  private waiting: Array<Command> = []
  private batch: Array<Command> = []
  private batchLimit = MAX_BATCH
  private hasComplained = false
  private closedWith: StorageError | undefined

  constructor(
    id: string,
    storage: Service,
    private readonly clock: Clock.Clock,
    readonly listeners = new Set<(commit: Commit) => void>(),
    isForBlockedWrites = false
  ) {
    // The committer of blocked writes claims nothing, so its executor learns of new work from hints, as others do.
    this.writer = new GroupWriter(id, isForBlockedWrites ? undefined : id, storage, clock)
    this.blockedWrites = isForBlockedWrites
      ? undefined
      : new Committer(`${id}-blocked`, storage, clock, listeners, true)
  }

  get isClosed(): boolean {
    return this.closedWith !== undefined
  }

  submit<A>(command: Command<A>): void {
    if (this.closedWith) return command.failed(this.closedWith)
    if (this.blockedWrites?.hasWriteOf(command.runId)) return this.blockedWrites.submit(command)
    this.waiting.push(command)
    this.notifier.notify()
  }

  /** Has the claim stage asked whether it wants a transaction. */
  readonly poke = this.notifier.notify

  /** Fails the commands that are left, and all later ones. */
  close(): void {
    const message = "The client or executor has been shut down. Keep its Layer open for as long as it is used."
    this.closedWith = new StorageError({ reason: "rejected", message })
    for (const command of [...this.batch.splice(0), ...this.waiting.splice(0)]) command.failed(this.closedWith)
    this.blockedWrites?.close()
  }

  /** Waits for commands, and sees one batch of them through. */
  readonly round: Effect.Effect<void> = Effect.gen(this, function*() {
    while (this.waiting.length === 0 && !this.claimStage?.wantsTransaction()) yield* this.notifier.wait
    // Fibers that the last commit released are about to submit their next commands.
    yield* Effect.yieldNow({ priority: 1 })
    const contended = new LockSet()
    const startedAt = nowOn(this.clock)
    let pause: Schedule.ScheduleDriver<unknown> | undefined
    for (let tries = 1, isIsolating = false;; tries++) {
      const error = yield* this.commit(contended, isIsolating)
      if (!error) return yield* this.recovered()
      this.giveUpOnOverdue(error)
      if (error.reason === "rejected" && this.batch.length > 0) {
        // The batch is halved, and tried without a claim, until the command at fault fails alone.
        if (isIsolating && this.batch.length === 1) return this.batch.pop()!.failed(error)
        this.halve()
        isIsolating = true
        continue
      }
      if (error.reason === "conflict") {
        const lasts = tries >= LASTING_CONFLICT.tries || nowOn(this.clock) - startedAt >= LASTING_CONFLICT.millis
        if (lasts && this.makeWay() && this.blockedWrites) return
        if (tries < TRIES_WITHOUT_PAUSE) continue
      }
      yield* this.complain(error)
      pause ??= yield* Schedule.driver(backoff)
      yield* Effect.ignore(pause.next(error))
    }
  })

  /** Gives the reason if nothing was committed. */
  private commit(contended: LockSet, isIsolating: boolean): Effect.Effect<StorageError | void> {
    let commands: ReadonlyArray<Command> = []
    const group: Group = {
      take: () => {
        if (this.batch.length === 0) this.batch = this.waiting.splice(0, this.batchLimit)
        commands = this.batch
        return commands.map(({ transition }) => transition)
      },
      claim: isIsolating ? undefined : this.claimStage?.claim,
      contended,
      onDoubt: (error) => {
        this.giveUpOnOverdue(error)
        return this.complain(error)
      }
    }
    return Effect.matchEffect(this.writer.commit(group), {
      onSuccess: (committed) => this.publish(commands, committed),
      onFailure: (error) => {
        this.claimStage?.rolledBack()
        return Effect.succeed(error)
      }
    })
  }

  private publish(commands: ReadonlyArray<Command>, committed: Committed): Effect.Effect<void> {
    this.batch = []
    this.batchLimit = Math.min(this.batchLimit * 2, MAX_BATCH)
    commands.forEach((command, index) => command.done(committed.results[index]))
    for (const listener of this.listeners) listener(committed)
    committed.afterCommit?.()
    const { warnings } = committed.workspace
    return warnings.length === 0
      ? Effect.void
      : Effect.forEach(warnings, (text) => Effect.logWarning(text), { discard: true })
  }

  /** Warns once for each spell of trouble. */
  private complain({ message }: StorageError): Effect.Effect<void> {
    if (this.hasComplained) return Effect.void
    this.hasComplained = true
    return Effect.logWarning(`Perdure cannot commit, and will keep trying. ${message}`)
  }

  private recovered(): Effect.Effect<void> {
    if (!this.hasComplained) return Effect.void
    this.hasComplained = false
    return Effect.logInfo("Perdure's storage is back.")
  }

  private hasWriteOf(runId: string | undefined): boolean {
    if (runId === undefined || this.batch.length + this.waiting.length === 0) return false
    return [...this.batch, ...this.waiting].some((command) => command.runId === runId)
  }

  private halve(): void {
    this.batchLimit = Math.max(1, Math.floor(this.batch.length / 2))
    this.waiting = [...this.batch.slice(this.batchLimit), ...this.waiting]
    this.batch = this.batch.slice(0, this.batchLimit)
  }

  /**
   * Gets a batch that is stuck out of the way, with the later writes of its runs, and says whether there was one. It
   * goes to `blockedWrites`. There it is halved until the command that is stuck is alone, and that goes to the back.
   */
  private makeWay(): boolean {
    if (!this.blockedWrites && this.batch.length > 1) {
      this.halve()
      return true
    }
    const stuck = this.batch.filter(({ isUrgent }) => !isUrgent)
    if (stuck.length === 0) return false
    const runs = new Set(stuck.map(({ runId }) => runId))
    const follows = ({ runId }: Command): boolean => runId !== undefined && runs.has(runId)
    const moved = [...stuck, ...this.waiting.filter(follows)]
    this.waiting = [...this.batch.filter(({ isUrgent }) => isUrgent), ...this.waiting.filter((one) => !follows(one))]
    this.batch = []
    for (const command of moved) (this.blockedWrites ?? this).submit(command)
    return true
  }

  private giveUpOnOverdue(cause: StorageError): void {
    const now = nowOn(this.clock)
    if (cause.reason === "unavailable") this.outageAt = now
    const keep = (command: Command): boolean => {
      if (command.deadline > now) return true
      command.failed(new StorageError({ reason: "unavailable", message: cause.message, cause: cause.cause }))
      return false
    }
    this.batch = this.batch.filter(keep)
    this.waiting = this.waiting.filter(keep)
  }
}
