import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { StorageError } from "../../StorageError.ts"
import { backoff } from "../util/background.ts"
import { nowOn } from "../util/time.ts"
import type { Command, CommandQueue } from "./command.ts"
import type { Copies } from "./copies.ts"
import type { ClaimRuns, Committed, Group, GroupCommit } from "./group.ts"
import { LockSet } from "./load.ts"

const MAX_BATCH = 2000
/** Conflicts between executors pass in a try or two. One that lasts is a lock that an application's transaction holds. */
const LASTING_CONFLICT = { tries: 3, millis: 1000 }
const TRIES_WITHOUT_PAUSE = 10

/** What a writer needs of its committer. */
export interface WriterHost {
  readonly clock: Clock.Clock
  readonly queue: CommandQueue
  readonly copies: Copies
  take(writer: Writer, limit: number): Array<Command>
  claimFor(writer: Writer): ClaimRuns | undefined
  /** Gives the latch of the transaction that has to be published before this writer's, if there is one. */
  aheadOf(writer: Writer): Effect.Latch | undefined
  publish(commands: ReadonlyArray<Command>, committed: Committed): Effect.Effect<void>
  rolledBack(writer: Writer): void
  /** Fails the commands whose callers have waited long enough. */
  giveUpOnOverdue(cause: StorageError): void
  /** Gets a batch that is stuck out of the way, and says whether the writer is rid of it. */
  makeWay(writer: Writer): boolean
  complain(error: StorageError): Effect.Effect<void>
}

/** Has one transaction under way at a time, and sees its batch through whatever goes wrong. */
export class Writer {
  #batch: Array<Command> = []
  #runs: Set<string | undefined> | undefined
  #unpublished: Effect.Latch | undefined
  private batchLimit = MAX_BATCH

  constructor(private readonly host: WriterHost, private readonly group: GroupCommit) {}

  get batch(): ReadonlyArray<Command> {
    return this.#batch
  }

  /** From when a transaction's changes may be seen by another, until they have been published or rolled back. */
  get unpublished(): Effect.Latch | undefined {
    return this.#unpublished
  }

  hasWriteOf(runId: string | undefined): boolean {
    if (runId === undefined || this.#batch.length === 0) return false
    return (this.#runs ??= new Set(this.#batch.map((command) => command.runId))).has(runId)
  }

  /** Takes commands out of the batch. */
  remove(matches: (command: Command, index: number) => boolean = () => true): Array<Command> {
    const removed = this.#batch.filter(matches)
    this.hold(this.#batch.filter((command, index) => !matches(command, index)))
    return removed
  }

  halve(): void {
    this.batchLimit = Math.max(1, Math.floor(this.#batch.length / 2))
    this.host.queue.putBack(this.remove((_, index) => index >= this.batchLimit))
  }

  /** Commits one batch. Only the first try goes by copies, so no command is blamed for a stale one. */
  readonly round: Effect.Effect<void> = Effect.gen(this, function*() {
    const { host } = this
    const contended = new LockSet()
    const startedAt = nowOn(host.clock)
    let pause: Schedule.ScheduleDriver<unknown> | undefined
    for (let tries = 1, isIsolating = false;; tries++) {
      const copies = tries === 1 && host.copies.areWorthTrying() ? host.copies : undefined
      const error = yield* this.commit(contended, copies, isIsolating)
      if (!error) return
      if (error.reason === "rejected" && this.#batch.length > 0) {
        // The batch is halved, and tried without a claim, until the command at fault fails alone.
        if (isIsolating && this.#batch.length === 1) return this.remove()[0]!.failed(error)
        this.halve()
        isIsolating = true
        continue
      }
      if (error.reason === "conflict") {
        const lasts = tries >= LASTING_CONFLICT.tries || nowOn(host.clock) - startedAt >= LASTING_CONFLICT.millis
        if (lasts && host.makeWay(this)) return
        if (tries < TRIES_WITHOUT_PAUSE) continue
      }
      yield* host.complain(error)
      pause ??= yield* Schedule.driver(backoff)
      yield* Effect.ignore(pause.next(error))
    }
  })

  /** Gives the reason if nothing was committed. */
  private commit(
    contended: LockSet,
    copies: Copies | undefined,
    isIsolating: boolean
  ): Effect.Effect<StorageError | void> {
    const { host } = this
    let commands: ReadonlyArray<Command> = []
    let ahead: Effect.Latch | undefined
    let hasDoubted = false
    const group: Group = {
      take: () => {
        if (this.#batch.length === 0) this.hold(host.take(this, this.batchLimit))
        commands = this.#batch
        return commands.map(({ transition }) => transition)
      },
      claim: isIsolating ? undefined : host.claimFor(this),
      contended,
      copies,
      onApplied: () => {
        ahead = host.aheadOf(this)
        this.#unpublished = Effect.unsafeMakeLatch()
      },
      onDoubt: (error) => {
        hasDoubted = true
        host.giveUpOnOverdue(error)
        return host.complain(error)
      }
    }
    return Effect.matchEffect(this.group.commit(group), {
      onSuccess: (committed) =>
        Effect.flatMap(ahead?.await ?? Effect.void, () => {
          this.hold([])
          this.batchLimit = Math.min(this.batchLimit * 2, MAX_BATCH)
          this.settled()
          return host.publish(commands, committed)
        }),
      onFailure: (error) => {
        this.settled()
        host.rolledBack(this)
        // After a spell of doubt the error is old, and the storage has just answered.
        if (!hasDoubted) host.giveUpOnOverdue(error)
        return Effect.succeed(error)
      }
    })
  }

  private hold(batch: Array<Command>): void {
    this.#batch = batch
    this.#runs = undefined
  }

  /** Whoever waits goes on in a later task. */
  private settled(): void {
    this.#unpublished?.unsafeOpen()
    this.#unpublished = undefined
  }
}
