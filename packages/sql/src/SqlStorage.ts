/**
 * The storage contract, implemented once for any SQL database that has a `Driver`.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type Storage, StorageError } from "perdure"
import type { Driver } from "./Driver.ts"
import * as Atomically from "./internal/atomically.ts"
import * as Format from "./internal/format.ts"
import { withHost } from "./internal/host.ts"
import { makeListeners } from "./internal/listeners.ts"
import { makeReader } from "./internal/reader.ts"
import { runBody } from "./internal/transaction.ts"

const refuse = (): Storage.Operation<never> =>
  Effect.fail(new StorageError({ reason: "rejected", message: "This storage was opened with `readOnly`." }))

/** Makes a storage on tables that are up to date: see {@link check} and {@link migrate}. */
export const make = (driver: Driver): Effect.Effect<Storage.Service, never, Scope.Scope> =>
  Effect.map(makeListeners(driver), (listeners) => {
    const service: Storage.Service = {
      ...makeReader(driver.dialect, (kind, statement) => driver.read(kind, (session) => session.query(statement))),
      shared: driver.shared,
      overlapFrom: driver.overlapFrom,
      listen: listeners.listen,
      transaction: (body) =>
        Effect.suspend(() => {
          let written: Storage.Changes | undefined
          const attempt = driver.transact(
            "storage",
            (session) =>
              Effect.map(runBody(driver.dialect, session, body), ([result, changes]) => {
                written = changes
                return result
              })
          )
          // A commit may have happened though its caller was interrupted or its answer lost. A spare hint is harmless.
          return Effect.ensuring(
            attempt,
            Effect.sync(() => written && listeners.publish(written.hints, written.origin))
          )
        })
    }
    return driver.hosting ? withHost(service, driver, driver.hosting, listeners) : service
  })

/** As {@link make}, but the storage refuses every write. */
export const makeReadOnly = (driver: Driver): Effect.Effect<Storage.Service, never, Scope.Scope> =>
  Effect.map(make(driver), (storage) => ({
    ...storage,
    host: undefined,
    transaction: (body) => body({ ...storage, lock: refuse, exclude: refuse, heads: refuse, write: refuse })
  }))

/**
 * Says whether the tables need {@link migrate}, and changes nothing. It refuses tables that a newer version wrote
 * and tables of the same names that are not ours. Unless `mayMigrate`, it also refuses missing or older tables.
 * With `readOnly`, it refuses missing tables and takes older ones for current.
 */
export const check: (
  driver: Driver,
  mayMigrate: boolean,
  readOnly?: boolean
) => Storage.Operation<"current" | "behind"> = Format.check

/** Creates the tables or brings them up to date, in one transaction. Many processes may do so at once. */
export const migrate: (driver: Driver) => Storage.Operation<void> = Format.migrate

/**
 * For drivers: runs `body` in a transaction or under a savepoint. It commits if the body succeeds, and
 * rolls back if the body or the commit does not. Neither ending can be interrupted.
 */
export const atomically: <S, A, E, R>(steps: {
  readonly begin: Storage.Operation<S>
  readonly body: (begun: S) => Effect.Effect<A, E, R>
  readonly commit: (begun: S) => Storage.Operation<unknown>
  readonly rollback: (begun: S) => Storage.Operation<unknown>
}) => Effect.Effect<A, E | StorageError, R> = Atomically.atomically
