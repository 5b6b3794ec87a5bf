/**
 * A full disk, an I/O error or `OR ROLLBACK` can make SQLite roll back a whole transaction. Code that caught the failure
 * would go on, and each of its later statements would commit by itself. This makes them fail, as on PostgreSQL.
 */
import * as SqlClient from "@effect/sql/SqlClient"
import type { Connection } from "@effect/sql/SqlConnection"
import { SqlError } from "@effect/sql/SqlError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"

const message = "An earlier failure made SQLite roll back the whole transaction. Run all of it again"

const guarded = new WeakSet<Connection>()

/** The client has no hook for this, so the methods of its one connection are wrapped in place. */
export const guardTransactions = (connection: Connection): void => {
  if (guarded.has(connection)) return
  guarded.add(connection)
  const plain = { ...connection }
  const refuse = Effect.suspend(() => new SqlError({ message, cause: new Error(message) }))
  let isRolledBack = false

  // BEGIN succeeds only where there is no transaction.
  const look = Effect.suspend(() => plain.executeUnprepared("BEGIN", [], undefined)).pipe(
    Effect.flatMap(() => {
      isRolledBack = true
      return plain.executeUnprepared("ROLLBACK", [], undefined)
    }),
    Effect.ignore
  )

  const guard =
    <Rest extends Array<unknown>, A>(run: (text: string, ...rest: Rest) => Effect.Effect<A, SqlError>) =>
    (text: string, ...rest: Rest): Effect.Effect<A, SqlError> =>
      Effect.withFiberRuntime((fiber) => {
        const current = Option.getOrUndefined(Context.getOption(fiber.currentContext, SqlClient.TransactionConnection))
        if (current?.[0] === connection) {
          if (!isRolledBack) return Effect.onError(run(text, ...rest), () => look)
          return text.startsWith("ROLLBACK") ? run("SELECT 1", ...rest) : refuse
        }
        if (!isRolledBack) return run(text, ...rest)
        // What ends a transaction comes from outside it. A rollback has nothing left to do, and must not hide the failure.
        isRolledBack = false
        return text.startsWith("COMMIT") ? refuse : run(text.startsWith("ROLLBACK") ? "SELECT 1" : text, ...rest)
      })

  Object.assign(connection, {
    execute: guard(plain.execute),
    executeRaw: guard(plain.executeRaw),
    executeValues: guard(plain.executeValues),
    executeUnprepared: guard(plain.executeUnprepared)
  })
}
