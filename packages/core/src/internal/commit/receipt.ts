/**
 * A connection can die between `COMMIT` and its answer, and then nobody knows whether the commit happened. So each
 * commit also writes its number to a record, and reading that record under its lock settles the matter. Commands
 * then take effect exactly once, and none has to be written so that it is safe to repeat.
 *
 * A transaction that is sent all at once may still be on its way then, and hold no lock yet. It assumes the receipt
 * before its own, and whoever finds it uncommitted writes a later one, so that it cannot commit late.
 */
import * as Effect from "effect/Effect"
import type { Changes, Operation, Service, Transaction } from "../../Storage.ts"
import { recordIn, recordKey, type RecordOf } from "../state/records.ts"
import { nameOf, Workspace } from "../transitions/workspace.ts"

/** Executors delete a receipt this long after its last commit. An outage in mid-commit must be shorter. */
const RECEIPT_LIFE = 30 * 86_400_000

export type Receipt = RecordOf<"receipt">

/** Deleting old receipts is safe to repeat, and would never end if it left a new one. */
export const needsReceipt = ({ runs, tokens, records }: Workspace): boolean =>
  runs.changed.length + tokens.changed.length > 0 ||
  records.changed.some(({ before, after }) => after !== undefined || before?.kind !== "receipt")

/** The receipts of one writer. */
export class Receipts {
  private issued = 0
  /** The one that the storage has. */
  private stored: Receipt | undefined

  constructor(private readonly writerId: string, private readonly storage: Service) {}

  next(now: number): Receipt {
    // Rounding leaves the indexed column as it was on nearly every write.
    const dueAt = now - now % 86_400_000 + RECEIPT_LIFE
    return { ...recordKey("receipt", this.writerId), commit: ++this.issued, dueAt }
  }

  /** Adds a receipt to some changes. With `assuming`, that transaction commits only if no other has been written. */
  attach(changes: Changes, receipt: Receipt, assuming: Transaction | undefined): Changes {
    const { inserted, put } = changes.records
    const deleted = changes.records.deleted.filter(({ kind, id }) => kind !== "receipt" || id !== receipt.id)
    if (assuming && !this.stored) return { ...changes, records: { inserted: [...inserted, receipt], put, deleted } }
    assuming?.assume!({ records: [this.stored!] })
    return { ...changes, records: { inserted, put: [...put, receipt], deleted } }
  }

  committed(receipt: Receipt): void {
    this.stored = receipt
  }

  /**
   * The lock waits for the doubtful transaction if that is still going. If there is no receipt to lock, inserting one
   * does the same: it conflicts with that transaction's, and the question is asked again.
   */
  wasCommitted(receipt: Receipt, mayBeOnItsWay: boolean, now: number): Operation<boolean> {
    const key = recordKey("receipt", this.writerId)
    const latest = this.storage.transaction((transaction) =>
      Effect.flatMap(transaction.lock({ records: [key] }, true), ({ records }) => {
        const found = recordIn(records, key)
        if (found && (found.commit === receipt.commit || !mayBeOnItsWay)) return Effect.succeed(found)
        const [workspace, later] = [new Workspace(now), this.next(now)]
        workspace.records.load(nameOf(key), found)
        workspace.putRecord(later)
        return Effect.as(transaction.write(workspace.changes(this.writerId)), later)
      })
    )
    return Effect.map(latest, (stored) => (this.stored = stored).commit === receipt.commit)
  }
}
