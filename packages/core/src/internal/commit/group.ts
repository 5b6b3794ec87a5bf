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
import type { Copies } from "./copies.ts"
import type { LockSet } from "./load.ts"
import { needsReceipt, type Receipt, Receipts } from "./receipt.ts"

/** What was committed. */
export interface Commit {
  readonly workspace: Workspace
  readonly earliestDue: number
  /** What the claim left to do. A transaction that singles out a refused command has no claim. */
  readonly afterCommit: (() => void) | undefined
}

/** Claims runs within a transaction, and gives what to do if that commits. */
export type ClaimRuns = (transaction: Transaction, workspace: Workspace) => Operation<() => void>

export interface Group {
  /** Called once the transaction is open, so that it can include what arrived meanwhile. */
  readonly take: () => ReadonlyArray<Transition<unknown>>
  readonly claim: ClaimRuns | undefined
  readonly contended: LockSet
  /** What to go by in place of reading, if the storage can check it. */
  readonly copies: Copies | undefined
  /** Called when all has been read and applied, and only the write is left. */
  readonly onApplied: () => void
  /** Called each time that it fails to learn whether a commit happened. */
  readonly onDoubt: (error: StorageError) => Effect.Effect<void>
}

export interface Committed extends Commit {
  readonly results: ReadonlyArray<unknown>
  readonly receipt: Receipt | undefined
}

const asStorageError = (cause: Cause.Cause<StorageError>): StorageError => {
  const error = Cause.squash(cause)
  if (error instanceof StorageError) return error
  return new StorageError({ reason: "rejected", message: `A transaction failed: ${messageOf(error)}`, cause: error })
}

/** Commits groups of commands, one at a time: apply them, claim, and write it all at once. */
export class GroupCommit {
  private readonly receipts: Receipts

  /** `origin` is the listener that needs no hints of these commits. */
  constructor(
    id: string,
    private readonly origin: string | undefined,
    private readonly storage: Service,
    private readonly clock: Clock.Clock
  ) {
    this.receipts = new Receipts(id, storage)
  }

  /** A failure means that nothing was committed. If that is in doubt, this does not end until it is known. */
  commit(group: Group): Operation<Committed> {
    let prepared: Committed | undefined
    let copies: Copies | undefined
    const attempt = this.storage.transaction((transaction) => {
      copies = transaction.assume && group.copies
      return Effect.map(this.prepare(transaction, group, copies), (result) => prepared = result)
    })
    return Effect.flatMap(Effect.exit(attempt), (exit) => {
      if (Exit.isSuccess(exit)) {
        if (exit.value.receipt) this.receipts.committed(exit.value.receipt)
        copies?.won()
        return exit
      }
      const error = asStorageError(exit.cause)
      if (error.reason !== "unavailable") copies?.lost()
      const receipt = prepared?.receipt
      if (!receipt || (copies && error.reason === "conflict")) return Effect.fail(error)
      return Effect.suspend(() => this.receipts.wasCommitted(receipt, copies !== undefined, nowOn(this.clock))).pipe(
        Effect.sandbox,
        Effect.tapError(() => group.onDoubt(error)),
        Effect.retry(backoff),
        Effect.orDie,
        Effect.flatMap((wasCommitted) => wasCommitted ? Effect.succeed(prepared!) : Effect.fail(error))
      )
    })
  }

  private readonly prepare = Effect.fnUntraced(function*(
    this: GroupCommit,
    transaction: Transaction,
    { take, claim, contended, onApplied }: Group,
    copies: Copies | undefined
  ): Effect.fn.Return<Committed, StorageError> {
    const source = copies?.over(transaction) ?? transaction
    const workspace = new Workspace(nowOn(this.clock))
    const results = yield* applyAll(source, workspace, take(), contended)
    const afterCommit = claim && (yield* claim(source, workspace))
    onApplied()
    if (workspace.isUnchanged) return { workspace, results, afterCommit, earliestDue: Infinity, receipt: undefined }
    const changes = workspace.changes(this.origin)
    const receipt = needsReceipt(workspace) ? this.receipts.next(workspace.now) : undefined
    yield* transaction.write(receipt ? this.receipts.attach(changes, receipt, copies && transaction) : changes)
    return { workspace, results, afterCommit, earliestDue: changes.earliestDue, receipt }
  })
}
