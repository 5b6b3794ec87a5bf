import * as Effect from "effect/Effect"
import { type Storage, StorageError } from "perdure"
import type { Dialect } from "../Dialect.ts"
import type { Session } from "../Driver.ts"
import * as ByName from "./byName.ts"
import * as Claiming from "./claiming.ts"
import type { Send } from "./query.ts"
import { ask, makeReader } from "./reader.ts"
import { writesOf } from "./writes.ts"

/**
 * Runs a transaction's body on a session that has begun one, and gives its result with what it wrote. The write is
 * held back until the body has succeeded, so that a body cannot catch its failure and have half of it committed.
 */
export const runBody = <A, E>(
  dialect: Dialect,
  session: Session,
  body: (transaction: Storage.Transaction) => Effect.Effect<A, E>
): Effect.Effect<readonly [A, Storage.Changes | undefined], E | StorageError> =>
  Effect.suspend(() => {
    const send: Send = (statement) => session.query(statement)
    const locked = new Map<string, Storage.RunRow>()
    const remember = (runs: ReadonlyArray<Storage.RunRow>): void => {
      for (const run of runs) locked.set(run.id, run)
    }
    let written: Storage.Changes | undefined
    const transaction: Storage.Transaction = {
      ...makeReader(dialect, (_, statement) => send(statement)),
      lock: (keys, wait) =>
        Effect.tap(ask(send, ByName.rows(dialect, keys, wait ? "wait" : "fail")), (rows) => remember(rows.runs)),
      exclude: (names) =>
        dialect.exclude && names.length > 0 ? Effect.asVoid(send(dialect.exclude(names))) : Effect.void,
      heads: (queries) =>
        Effect.forEach(Claiming.heads(dialect, queries), (query) => ask(send, query)).pipe(
          Effect.map((lists) => lists.flat()),
          Effect.tap(remember)
        ),
      write: (changes) => Effect.sync(() => void (written = changes))
    }
    return Effect.flatMap(body(transaction), (result) => {
      const changes = written
      return Effect.as(changes ? write(dialect, send, changes, locked) : Effect.void, [result, changes] as const)
    })
  })

const write = (
  dialect: Dialect,
  send: Send,
  changes: Storage.Changes,
  locked: ReadonlyMap<string, Storage.RunRow>
): Storage.Operation<void> => {
  const statements = dialect.write(writesOf(changes, locked))[Symbol.iterator]()
  const rest: Storage.Operation<void> = Effect.flatMap(
    Effect.try({
      try: () => statements.next(),
      catch: (cause) =>
        new StorageError({ reason: "rejected", message: `A row cannot be stored as JSON: ${String(cause)}`, cause })
    }),
    (next) => next.done ? Effect.void : Effect.zipRight(send(next.value), rest)
  )
  return rest
}
