/**
 * A full disk, an I/O error or `OR ROLLBACK` can make SQLite roll back a whole transaction. Code that caught the failure
 * would go on, and each of its later statements would commit by itself. This makes them fail, as on PostgreSQL.
 *
 * The reverse happens when SQLite refuses a COMMIT: it keeps the transaction open, and `withTransaction` lets go of the
 * connection. The storage could then never begin another, so this rolls it back.
 */
import { servicesOf, withFiber, wrapStatements } from "#runtime"
import * as SqlClient from "@effect/sql/SqlClient"
import type { Connection } from "@effect/sql/SqlConnection"
import { SqlError } from "@effect/sql/SqlError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"

const message = "An earlier failure made SQLite roll back the whole transaction. Run all of it again"

type Run = (text: string, ...rest: Array<unknown>) => Effect.Effect<unknown, SqlError>

const guarded = new WeakSet<Connection>()

export const guardTransactions = (connection: Connection): void => {
  if (guarded.has(connection)) return
  guarded.add(connection)
  const plain = { ...connection }
  const refuse = Effect.suspend(() => new SqlError({ message, cause: new Error(message) }))
  let isRolledBack = false

  const rollBack = Effect.suspend(() => plain.executeUnprepared("ROLLBACK", [], undefined))

  // BEGIN succeeds only where there is no transaction.
  const look = Effect.suspend(() => plain.executeUnprepared("BEGIN", [], undefined)).pipe(
    Effect.flatMap(() => {
      isRolledBack = true
      return rollBack
    }),
    Effect.ignore
  )

  const guard = (run: Run): Run => (text, ...rest) =>
    withFiber((fiber) => {
      const current = Option.getOrUndefined(Context.getOption(servicesOf(fiber), SqlClient.TransactionConnection))
      if (current?.[0] === connection) {
        if (!isRolledBack) return Effect.onError(run(text, ...rest), () => look)
        return text.startsWith("ROLLBACK") ? run("SELECT 1", ...rest) : refuse
      }
      if (!isRolledBack) {
        // This is how `withTransaction` commits. An application that writes its own COMMIT may mean to try it again.
        const isLastWord = text === "COMMIT" && run === plain.executeUnprepared
        return isLastWord ? Effect.onError(run(text, ...rest), () => Effect.ignore(rollBack)) : run(text, ...rest)
      }
      // What ends a transaction comes from outside it. A rollback has nothing left to do, and must not hide the failure.
      isRolledBack = false
      return text.startsWith("COMMIT") ? refuse : run(text.startsWith("ROLLBACK") ? "SELECT 1" : text, ...rest)
    })

  wrapStatements(connection, guard)
}
