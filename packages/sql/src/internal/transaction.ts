import * as Effect from "effect/Effect"
import { type Storage, StorageError } from "perdure"
import type { Dialect } from "../Dialect.ts"
import type { Session } from "../Driver.ts"
import type { Statement } from "../Statement.ts"
import { Assumptions } from "./assumptions.ts"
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
    const assumptions = new Assumptions(dialect, session)
    const send: Send = (statement) => Effect.suspend(() => assumptions.before(() => session.query(statement)))
    const locked = new Map<string, Storage.RunRow>()
    const remember = (runs: ReadonlyArray<Storage.RunRow>): void => {
      for (const run of runs) locked.set(run.id, run)
    }
    const assume = (rows: Storage.Assumptions): void => {
      assumptions.add(rows)
      remember(rows.runs ?? [])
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
      write: (changes) => Effect.sync(() => void (written = changes)),
      ...(dialect.comparesDocuments && { assume })
    }
    return Effect.flatMap(body(transaction), (result) => {
      const changes = written
      const statements = changes ? dialect.write(writesOf(changes, locked)) : []
      const writing = assumptions.before(() => write(session, statements, assumptions.areMade))
      return Effect.as(writing, [result, changes] as const)
    })
  })

/** With `mayDefer`, the last statement goes with the commit. */
const write = (session: Session, statements: Iterable<Statement>, mayDefer: boolean): Storage.Operation<void> => {
  const rest = statements[Symbol.iterator]()
  const next = Effect.try({
    try: () => rest.next().value as Statement | undefined,
    catch: (cause) =>
      new StorageError({ reason: "rejected", message: `A row cannot be stored as JSON: ${String(cause)}`, cause })
  })
  const from = (statement: Statement | undefined): Storage.Operation<void> =>
    statement === undefined ? Effect.void : Effect.flatMap(next, (following) => {
      if (!following && mayDefer && session.defer) return Effect.succeed(session.defer(statement))
      return Effect.flatMap(session.query(statement), () => from(following))
    })
  return Effect.flatMap(next, from)
}
