import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schedule from "effect/Schedule"
import type { Operation, Service, Transaction } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import type { Transition } from "../transitions/transition.ts"
import { Workspace } from "../transitions/workspace.ts"
import { backoff, Bell } from "../util/background.ts"
import { messageOf } from "../util/refusal.ts"
import { nowOn } from "../util/time.ts"
import { applyAll } from "./apply.ts"
import { LockSet } from "./load.ts"
import { wasCommitted, withReceipt } from "./receipt.ts"

export interface Command<A = unknown> {
  readonly transition: Transition<A>
  /** When its caller stops waiting for a storage that is away. An executor's writes wait for as long as it takes. */
  readonly deadline: number
  done(result: A): void
  failed(error: StorageError): void
}

/** What was committed. */
export interface Commit {
  readonly workspace: Workspace
  readonly earliestDue: number
}

/** Lets an executor claim runs in the transactions that are being made anyway. */
export interface Passenger {
  /** Whether it wants a transaction even if there is no command. */
  readonly wantsTransaction: () => boolean
  /** Gives what to do if the transaction commits. */
  readonly claim: (transaction: Transaction, workspace: Workspace) => Operation<() => void>
  readonly rolledBack: () => void
}

/** A transaction that got as far as its write. */
interface Prepared extends Commit {
  readonly commands: ReadonlyArray<Command>
  readonly results: ReadonlyArray<unknown>
  readonly afterCommit: (() => void) | undefined
  /** The number in its receipt, unless it had nothing to write. */
  readonly number: number | undefined
}

const MAX_BATCH = 2000

const asStorageError = (cause: Cause.Cause<StorageError>): StorageError => {
  const error = Cause.squash(cause)
  if (error instanceof StorageError) return error
  return new StorageError({ reason: "rejected", message: `A transaction failed: ${messageOf(error)}`, cause: error })
}

/**
 * Group commit. One transaction is under way at a time, and whatever arrives meanwhile goes into the next, so a
 * lone command waits for nothing and a thousand share one fsync.
 */
export class Committer {
  passenger: Passenger | undefined
  readonly listeners = new Set<(commit: Commit) => void>()
  private readonly bell = new Bell()
  private waiting: Array<Command> = []
  private batch: Array<Command> = []
  private batchLimit = MAX_BATCH
  private commits = 0
  private closedWith: StorageError | undefined

  constructor(private readonly id: string, private readonly storage: Service, private readonly clock: Clock.Clock) {}

  submit<A>(command: Command<A>): void {
    if (this.closedWith) return command.failed(this.closedWith)
    this.waiting.push(command)
    this.bell.ring()
  }

  get isClosed(): boolean {
    return this.closedWith !== undefined
  }

  /** Has the passenger asked whether it wants a transaction. */
  readonly poke = this.bell.ring

  /** Fails the commands that are left, and all later ones. */
  close(): void {
    const message = "The client or executor has been shut down. Keep its Layer open for as long as it is used."
    this.closedWith = new StorageError({ reason: "rejected", message })
    for (const command of [...this.batch.splice(0), ...this.waiting.splice(0)]) command.failed(this.closedWith)
  }

  /** Waits for commands, and sees one batch of them through. */
  readonly round: Effect.Effect<void> = Effect.gen(this, function*() {
    while (this.waiting.length === 0 && !this.passenger?.wantsTransaction()) yield* this.bell.wait
    // Fibers that the last commit released are about to submit their next commands.
    yield* Effect.yieldNow({ priority: 1 })
    const contended = new LockSet()
    let pause: Schedule.ScheduleDriver<unknown> | undefined
    for (let tries = 1, lastReason = "";; tries++) {
      const wasAlone = lastReason === "rejected"
      const error = yield* this.commit(contended, !wasAlone)
      if (!error) return yield* pause ? Effect.logInfo("Perdure's storage is back.") : Effect.void
      lastReason = error.reason
      if (error.reason === "rejected" && this.isolate(error, wasAlone)) return
      this.giveUpOnOverdue(error)
      if (error.reason === "conflict") {
        if (tries >= 3) this.halve()
        if (tries < 10) continue
      }
      if (error.reason === "rejected" && this.batch.length > 0) continue
      if (!pause) yield* Effect.logWarning(`Perdure cannot commit, and will keep trying. ${error.message}`)
      pause ??= yield* Schedule.driver(backoff)
      yield* Effect.ignore(pause.next(error))
      this.giveUpOnOverdue(error)
      if (this.batch.length === 0) lastReason = ""
    }
  })

  /** Gives the reason if nothing was committed. */
  private commit(contended: LockSet, mayClaim: boolean): Effect.Effect<StorageError | undefined> {
    return Effect.gen(this, function*() {
      let prepared: Prepared | undefined
      const exit = yield* Effect.exit(
        this.storage.transaction((transaction) =>
          Effect.map(this.prepare(transaction, contended, mayClaim), (result) => void (prepared = result))
        )
      )
      const error = Exit.isFailure(exit) ? asStorageError(exit.cause) : undefined
      if (error && !(prepared?.number && (yield* this.settleDoubt(prepared.number, error)))) {
        this.passenger?.rolledBack()
        return error
      }
      this.publish(prepared!)
      for (const warning of prepared!.workspace.warnings) yield* Effect.logWarning(warning)
      return undefined
    })
  }

  private prepare(transaction: Transaction, contended: LockSet, mayClaim: boolean): Operation<Prepared> {
    return Effect.gen(this, function*() {
      // The batch is taken only now, to include what arrived while the transaction was being opened.
      if (this.batch.length === 0) this.batch = this.waiting.splice(0, this.batchLimit)
      const workspace = new Workspace(nowOn(this.clock))
      const passenger = mayClaim ? this.passenger : undefined
      const commands = [...this.batch]
      const results = yield* applyAll(transaction, workspace, commands.map(({ transition }) => transition), contended)
      const afterCommit = passenger && (yield* passenger.claim(transaction, workspace))
      if (workspace.isUnchanged) {
        return { workspace, commands, results, afterCommit, earliestDue: Infinity, number: undefined }
      }
      const number = ++this.commits
      const changes = withReceipt(workspace.changes(this.id), this.id, number, workspace.now)
      yield* transaction.write(changes)
      return { workspace, commands, results, afterCommit, earliestDue: changes.earliestDue, number }
    })
  }

  private settleDoubt(number: number, error: StorageError): Effect.Effect<boolean> {
    return Effect.suspend(() => wasCommitted(this.storage, this.id, number, nowOn(this.clock))).pipe(
      Effect.sandbox,
      Effect.tapError(() => Effect.sync(() => this.giveUpOnOverdue(error))),
      Effect.retry(backoff),
      Effect.orDie
    )
  }

  private publish({ commands, results, afterCommit, ...commit }: Prepared): void {
    this.batch = []
    this.batchLimit = Math.min(this.batchLimit * 2, MAX_BATCH)
    commands.forEach((command, index) => command.done(results[index]))
    for (const listener of this.listeners) listener(commit)
    afterCommit?.()
  }

  /** Narrows a rejected batch down until the command at fault fails alone. Says whether that has happened. */
  private isolate(error: StorageError, wasAlone: boolean): boolean {
    if (this.batch.length !== 1 || !wasAlone) {
      this.halve()
      return false
    }
    this.batch.pop()!.failed(error)
    return true
  }

  private halve(): void {
    this.batchLimit = Math.max(1, Math.floor(this.batch.length / 2))
    this.waiting = [...this.batch.splice(this.batchLimit), ...this.waiting]
  }

  private giveUpOnOverdue(cause: StorageError): void {
    const now = nowOn(this.clock)
    const keep = (command: Command): boolean => {
      if (command.deadline > now) return true
      command.failed(new StorageError({ reason: "unavailable", message: cause.message, cause: cause.cause }))
      return false
    }
    this.batch = this.batch.filter(keep)
    this.waiting = this.waiting.filter(keep)
  }
}
