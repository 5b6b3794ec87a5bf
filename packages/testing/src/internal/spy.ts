import * as Effect from "effect/Effect"
import { Storage } from "perdure"

/** A transaction that tells of each write that it has made. */
export const spy = (
  transaction: Storage.Transaction,
  onWrite: (changes: Storage.Changes) => unknown
): Storage.Transaction => ({
  ...Storage.readThrough(transaction, (read) => read),
  lock: (keys, wait) => transaction.lock(keys, wait),
  exclude: (names) => transaction.exclude(names),
  heads: (queries) => transaction.heads(queries),
  write: (changes) => Effect.map(transaction.write(changes), () => void onWrite(changes))
})
