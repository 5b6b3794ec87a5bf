/**
 * A connection can die between `COMMIT` and its answer, and then nobody knows whether the commit happened. So each
 * commit also writes its number to a record, and reading that record under its lock settles the matter. Commands
 * then take effect exactly once, and none has to be written so that it is safe to repeat.
 */
import * as Effect from "effect/Effect"
import type { Changes, Operation, Service } from "../../Storage.ts"
import { recordIn, recordKey, type RecordOf } from "../state/records.ts"
import { Workspace } from "../transitions/workspace.ts"

/** Executors delete a receipt this long after its last commit. An outage in mid-commit must be shorter. */
const RECEIPT_LIFE = 30 * 86_400_000

const receipt = (committer: string, commit: number, now: number): RecordOf<"receipt"> => ({
  ...recordKey("receipt", committer),
  commit,
  // Rounding leaves the indexed column as it was on nearly every write.
  dueAt: now - now % 86_400_000 + RECEIPT_LIFE
})

/** Deleting old receipts is safe to repeat, and would never end if it left a new one. */
export const needsReceipt = ({ runs, tokens, records }: Workspace): boolean =>
  runs.changed.length + tokens.changed.length > 0 ||
  records.changed.some(({ before, after }) => after !== undefined || before?.kind !== "receipt")

export const withReceipt = <C extends Changes>(changes: C, committer: string, commit: number, now: number): C => {
  const { inserted, put, deleted } = changes.records
  const others = deleted.filter(({ kind, id }) => kind !== "receipt" || id !== committer)
  return { ...changes, records: { inserted, put: [...put, receipt(committer, commit, now)], deleted: others } }
}

/**
 * The lock waits for the doubtful transaction if that is still going. If there is no receipt to lock, inserting one
 * does the same: it conflicts with that transaction's, and the question is asked again.
 */
export const wasCommitted = (storage: Service, committer: string, commit: number, now: number): Operation<boolean> =>
  storage.transaction((transaction) =>
    Effect.gen(function*() {
      const key = recordKey("receipt", committer)
      const stored = recordIn((yield* transaction.lock({ records: [key] }, true)).records, key)
      if (stored) return stored.commit === commit
      const workspace = new Workspace(now)
      workspace.putRecord(receipt(committer, 0, now))
      yield* transaction.write(workspace.changes(committer))
      return false
    })
  )
