import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Operation, Service, Transaction } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import type { Transition } from "../transitions/transition.ts"
import { Workspace } from "../transitions/workspace.ts"
import { backoff } from "../util/background.ts"
import { messageOf } from "../util/refusal.ts"
import { nowOn } from "../util/time.ts"
import { applyAll } from "./apply.ts"
import type { LockSet } from "./load.ts"
import { needsReceipt, wasCommitted, withReceipt } from "./receipt.ts"

/** What was committed. */
export interface Commit {
  readonly workspace: Workspace
  readonly earliestDue: number
}

/** Claims runs within a transaction, and gives what to do if that commits. */
export type ClaimRuns = (transaction: Transaction, workspace: Workspace) => Operation<() => void>

export interface Group {
  /** Called once the transaction is open, so that it can include what arrived meanwhile. */
  readonly take: () => ReadonlyArray<Transition<unknown>>
  readonly claim: ClaimRuns | undefined
  readonly contended: LockSet
  /** Called each time that it fails to learn whether a commit happened. */
  readonly onDoubt: (error: StorageError) => Effect.Effect<void>
}

export interface Committed extends Commit {
  readonly results: ReadonlyArray<unknown>
  readonly afterCommit: (() => void) | undefined
  /** The number in its receipt, if it has one. */
  readonly number: number | undefined
}

const asStorageError = (cause: Cause.Cause<StorageError>): StorageError => {
  const error = Cause.squash(cause)
  if (error instanceof StorageError) return error
  return new StorageError({ reason: "rejected", message: `A transaction failed: ${messageOf(error)}`, cause: error })
}

/** Commits groups of commands, one at a time: apply them, claim, and write it all at once. */
export class GroupWriter {
  private commits = 0

  /** `origin` is the listener that needs no hints of these commits. */
  constructor(
    private readonly id: string,
    private readonly origin: string | undefined,
    private readonly storage: Service,
    private readonly clock: Clock.Clock
  ) {}

  /** A failure means that nothing was committed. If that is in doubt, this does not end until it is known. */
  commit(group: Group): Operation<Committed> {
    let prepared: Committed | undefined
    const attempt = this.storage.transaction((transaction) =>
      Effect.map(this.prepare(transaction, group), (result) => prepared = result)
    )
    return Effect.flatMap(Effect.exit(attempt), (exit) => {
      if (Exit.isSuccess(exit)) return exit
      const error = asStorageError(exit.cause)
      const number = prepared?.number
      if (number === undefined) return Effect.fail(error)
      return Effect.suspend(() => wasCommitted(this.storage, this.id, number, nowOn(this.clock))).pipe(
        Effect.sandbox,
        Effect.tapError(() => group.onDoubt(error)),
        Effect.retry(backoff),
        Effect.orDie,
        Effect.flatMap((wasCommitted) => wasCommitted ? Effect.succeed(prepared!) : Effect.fail(error))
      )
    })
  }

  private readonly prepare = Effect.fnUntraced(function*(
    this: GroupWriter,
    transaction: Transaction,
    { take, claim, contended }: Group
  ): Effect.fn.Return<Committed, StorageError> {
    const workspace = new Workspace(nowOn(this.clock))
    const results = yield* applyAll(transaction, workspace, take(), contended)
    const afterCommit = claim && (yield* claim(transaction, workspace))
    if (workspace.isUnchanged) return { workspace, results, afterCommit, earliestDue: Infinity, number: undefined }
    const changes = workspace.changes(this.origin)
    const number = needsReceipt(workspace) ? ++this.commits : undefined
    yield* transaction.write(number === undefined ? changes : withReceipt(changes, this.id, number, workspace.now))
    return { workspace, results, afterCommit, earliestDue: changes.earliestDue, number }
  })
}
