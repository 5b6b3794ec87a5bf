import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Service } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import { Notifier } from "../util/background.ts"
import { nowOn } from "../util/time.ts"
import { type Command, CommandQueue } from "./command.ts"
import { Copies } from "./copies.ts"
import { type ClaimRuns, type Commit, type Committed, GroupCommit } from "./group.ts"
import { Writer, type WriterHost } from "./writer.ts"

export type WriterName = "main" | "second"

/** Lets an executor claim runs in the transactions that are being made anyway. */
export interface ClaimStage {
  /** Whether it wants a transaction even if there is no command. */
  readonly wantsTransaction: () => boolean
  /** Whether its claims wait for each other's locks, so that a second writer would only halve the batches. */
  readonly takesTurns: () => boolean
  readonly claimIn: (writer: WriterName) => ClaimRuns
  readonly rolledBack: (writer: WriterName) => void
}

/**
 * Group commit. Whatever arrives while a transaction is under way goes into the next, so a lone command waits for
 * nothing and a thousand share one fsync.
 *
 * Under load a second writer takes half of the runs' writes, so that one half computes while the other commits. Both
 * publish in the order in which they applied their commands, so to the rest of the engine there is one.
 */
export class Committer implements WriterHost {
  claimStage: ClaimStage | undefined
  /** Takes over the batches that are stuck behind someone else's lock, so that they hold up nothing else. */
  readonly blockedWrites: Committer | undefined
  /** When the storage was last found to be away. */
  outageAt = -Infinity
  readonly queue = new CommandQueue()
  private readonly main: Writer
  private readonly second: Writer
  private readonly storageOverlapsFrom: number
  private readonly notifiers = { main: new Notifier(), second: new Notifier() }
  private hasComplained = false
  private closedWith: StorageError | undefined

  constructor(
    id: string,
    storage: Service,
    readonly clock: Clock.Clock,
    readonly listeners = new Set<(commit: Commit) => void>(),
    readonly copies = new Copies(id),
    isForBlockedWrites = false
  ) {
    // The committer of blocked writes claims nothing, so its executor learns of new work from hints, as others do.
    const origin = isForBlockedWrites ? undefined : id
    this.main = new Writer(this, new GroupCommit(id, origin, storage, clock))
    this.second = new Writer(this, new GroupCommit(`${id}-second`, origin, storage, clock))
    this.storageOverlapsFrom = isForBlockedWrites ? Infinity : Math.max(1, storage.overlapFrom ?? Infinity)
    this.blockedWrites = isForBlockedWrites
      ? undefined
      : new Committer(`${id}-blocked`, storage, clock, listeners, copies, true)
  }

  get isClosed(): boolean {
    return this.closedWith !== undefined
  }

  /** How many writes are worth the second writer's transaction. */
  private get overlapFrom(): number {
    return this.claimStage?.takesTurns() ? Infinity : this.storageOverlapsFrom
  }

  submit<A>(command: Command<A>): void {
    if (this.closedWith) return command.failed(this.closedWith)
    if (this.blockedWrites?.hasWriteOf(command.runId)) return this.blockedWrites.submit(command)
    this.queue.push(command)
    this.poke()
  }

  /** Has the writers look for something to do. */
  readonly poke = (): void => {
    this.notifiers.main.notify()
    if (this.queue.size >= this.overlapFrom) this.notifiers.second.notify()
  }

  /** Fails the commands that are left, and all later ones. */
  close(): void {
    const message = "The client or executor has been shut down. Keep its Layer open for as long as it is used."
    this.closedWith = new StorageError({ reason: "rejected", message })
    for (const command of this.removeAll(() => true)) command.failed(this.closedWith)
    this.blockedWrites?.close()
  }

  /** Waits until a writer has something to do, and has it commit one batch. */
  roundOf(name: WriterName): Effect.Effect<void> {
    const writer = this[name]
    const matches = this.isFor(writer)
    const hasWork = name === "main"
      ? () => this.queue.has(1, matches) || this.claimStage?.wantsTransaction()
      : () => this.main.batch.length > 0 && this.queue.has(this.overlapFrom, matches)
    return Effect.gen(this, function*() {
      while (!hasWork()) yield* this.notifiers[name].wait
      // Fibers that the last commit released are about to submit their next commands.
      yield* Effect.yieldNow({ priority: 1 })
      yield* writer.round
      this.poke()
    })
  }

  take(writer: Writer, limit: number): Array<Command> {
    const { queue, second, overlapFrom } = this
    const splits = writer !== second && second.batch.length === 0 && queue.has(2 * overlapFrom, this.isFor(second))
    const batch = queue.take(splits ? Math.min(limit, Math.ceil(queue.size / 2)) : limit, this.isFor(writer))
    if (splits) this.notifiers.second.notify()
    return batch
  }

  claimFor(writer: Writer): ClaimRuns | undefined {
    return this.claimStage?.claimIn(this.nameOf(writer))
  }

  aheadOf(writer: Writer): Effect.Latch | undefined {
    return this.otherThan(writer).unpublished
  }

  publish(commands: ReadonlyArray<Command>, committed: Committed): Effect.Effect<void> {
    this.copies.update(committed.workspace)
    commands.forEach((command, index) => command.done(committed.results[index]))
    for (const listener of this.listeners) listener(committed)
    committed.afterCommit?.()
    const lines = committed.workspace.warnings.map((text) => Effect.logWarning(text))
    if (this.hasComplained) lines.push(Effect.logInfo("Perdure's storage is back."))
    this.hasComplained = false
    return lines.length === 0 ? Effect.void : Effect.all(lines, { discard: true })
  }

  rolledBack(writer: Writer): void {
    this.claimStage?.rolledBack(this.nameOf(writer))
  }

  /** Warns once for each spell of trouble. */
  complain({ message }: StorageError): Effect.Effect<void> {
    if (this.hasComplained) return Effect.void
    this.hasComplained = true
    return Effect.logWarning(`Perdure cannot commit, and will keep trying. ${message}`)
  }

  /**
   * The batch goes to `blockedWrites`, with the later writes of its runs. There it is halved until the command that is
   * stuck is alone, and that goes to the back.
   */
  makeWay(writer: Writer): boolean {
    const { blockedWrites, queue } = this
    if (!blockedWrites && writer.batch.length > 1) {
      writer.halve()
      return false
    }
    const stuck = writer.remove(({ isUrgent }) => !isUrgent)
    if (stuck.length === 0) return false
    const runs = new Set(stuck.map(({ runId }) => runId))
    const later = queue.take(Infinity, ({ runId }) => runId !== undefined && runs.has(runId))
    queue.putBack(writer.remove())
    for (const command of [...stuck, ...later]) (blockedWrites ?? this).submit(command)
    return blockedWrites !== undefined
  }

  giveUpOnOverdue(cause: StorageError): void {
    const now = nowOn(this.clock)
    if (cause.reason === "unavailable") this.outageAt = now
    const isOverdue = ({ deadline }: Command): boolean => deadline <= now
    for (const command of this.removeAll(isOverdue)) {
      command.failed(new StorageError({ reason: "unavailable", message: cause.message, cause: cause.cause }))
    }
  }

  /** A run's writes wait for each other. Commands of no run all go to the main writer, which keeps their order. */
  private isFor(writer: Writer): (command: Command) => boolean {
    const other = this.otherThan(writer)
    return ({ isBarrier, runId }) =>
      runId === undefined ? writer === this.main && !(isBarrier && other.batch.length > 0) : !other.hasWriteOf(runId)
  }

  private removeAll(matches: (command: Command) => boolean): Array<Command> {
    return [...this.main.remove(matches), ...this.second.remove(matches), ...this.queue.take(Infinity, matches)]
  }

  private hasWriteOf(runId: string | undefined): boolean {
    return runId !== undefined && (this.main.hasWriteOf(runId) || this.queue.has(1, (other) => other.runId === runId))
  }

  private otherThan(writer: Writer): Writer {
    return writer === this.main ? this.second : this.main
  }

  private nameOf(writer: Writer): WriterName {
    return writer === this.main ? "main" : "second"
  }
}
