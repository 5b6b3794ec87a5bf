import type * as PgClient from "@effect/sql-pg/PgClient"
import type { Connection } from "@effect/sql/SqlConnection"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { randomUUID } from "node:crypto"
import type { Storage, StorageError } from "perdure"
import { allHints, type Driver, type Hosting, RealTime, type Session, Statement } from "perdure/sql"
import { makeDialect, quote } from "./dialect.ts"
import { atApplicationCommit, refusal, type Translate } from "./errors.ts"
import { makeSender, notification, receive } from "./notifications.ts"
import { Pipeline } from "./pipeline.ts"
import { openPool, withConnection } from "./pool.ts"
import { Prepared } from "./prepared.ts"
import { makeSession, type PgSession, type SessionOptions } from "./session.ts"
import { shareOf } from "./share.ts"
import { inSavepoint, inTransaction, planner, setLocal } from "./transactions.ts"

const { param, sql } = Statement

export interface Settings {
  readonly schema: string
  readonly listen: boolean
  readonly pollInterval: number
  readonly queryTimeout: number
  readonly idleInTransactionTimeout: number
}

/** A pool, and whose it is. */
export interface Database {
  readonly client: PgClient.PgClient
  readonly owner: "storage" | "application"
  readonly translate: Translate
}

/** Long enough for any commit of another worker. Beyond it the holder is frozen, or is the application. */
const lockTimeout = 2000

/** A transaction costs both sides about as much as this many writes in it. */
const overlapFrom = 16

/** A migration may have to build an index, or wait for another that does. */
const migrationTimeout = 3_600_000

export const makeDriver = (
  { client, owner, translate }: Database,
  { idleInTransactionTimeout, listen, pollInterval, queryTimeout: timeout, schema }: Settings
): Effect.Effect<Driver, StorageError, Scope.Scope> =>
  Effect.gen(function*() {
    const dialect = makeDialect(schema)
    const prepared = new Prepared()
    const self = randomUUID()
    const plain: SessionOptions = { translate, timeout }
    const lend = <A, E, R>(options: SessionOptions, use: (session: PgSession) => Effect.Effect<A, E, R>) =>
      withConnection(client, timeout, translate, (connection) => use(makeSession(connection, options)))

    const ours = { ...planner, lock_timeout: String(lockTimeout) }
    const idle = { idle_in_transaction_session_timeout: String(idleInTransactionTimeout) }
    const settings = `${setLocal({ ...ours, ...idle, statement_timeout: String(timeout) })}, pg_backend_pid()`
    const pipelineOn = (session: PgSession): Pipeline => new Pipeline(session, settings, prepared)
    const scanning = (session: PgSession): Session => ({
      ...session,
      query: (statement) => Effect.suspend(() => pipelineOn(session).alone(statement))
    })

    const readyToMigrate = (session: PgSession): Storage.Operation<void> =>
      Effect.gen(function*() {
        yield* session.query(dialect.exclude!(["\u0001migration"]))
        // Even with IF NOT EXISTS, creating a schema takes a right on the database that its owner may lack.
        const found = yield* session.query(sql`SELECT 1 FROM pg_catalog.pg_namespace WHERE nspname = ${param(schema)}`)
        if (found.length === 0) yield* session.execute(`CREATE SCHEMA ${quote(schema)}`)
      })

    // Each client makes its own class of connections, which tells its transactions from those of other clients.
    const connectionType: unknown = yield* lend(
      plain,
      (session) => Effect.as(checkServer(session, prepared), Object.getPrototypeOf(session.connection))
    )
    const adopt = (connection: Connection): PgSession => makeSession(connection, { ...plain, borrowed: true })
    const hosting: Hosting = {
      adopt: (connection) => Object.getPrototypeOf(connection) === connectionType ? adopt(connection) : undefined,
      nest: ({ connection }, body) => inSavepoint(adopt(connection), ours, body),
      // Under another name than this storage's, which has to hear of the commit as well.
      announce: (session, hints) => session.query(notification(schema, "application", hints))
    }

    const connect = (use: (session: PgSession) => Storage.Operation<never>): Storage.Operation<never> =>
      Effect.scoped(Effect.flatMap(
        openPool({ ...client.config, maxConnections: 1, minConnections: 0 }, timeout, translate),
        (pool) => withConnection(pool, timeout, translate, (connection) => use(makeSession(connection, plain)))
      ))

    return {
      dialect,
      place: `schema ${quote(schema)}`,
      shared: true,
      overlapFrom,
      // A search by primary key is planned well enough without the settings.
      read: (kind, use) => lend(plain, (session) => use(kind === "find" ? session : scanning(session))),
      transact: (purpose, use) => {
        if (purpose === "storage") return lend(plain, (session) => pipelineOn(session).run(use))
        if (purpose === "application") {
          return shareOf(client).inTurn(
            lend(plain, (session) => inTransaction(session, idle, () => use(session), atApplicationCommit))
          )
        }
        const patient = { ...idle, lock_timeout: "0", statement_timeout: "0" }
        return lend(
          { ...plain, timeout: migrationTimeout },
          (session) => inTransaction(session, patient, () => Effect.zipRight(readyToMigrate(session), use(session)))
        )
      },
      broadcast: yield* makeSender((hints) =>
        lend(plain, (session) => session.query(notification(schema, self, hints)))
      ),
      watch: (deliver) =>
        RealTime.every(pollInterval, Effect.sync(() => deliver([...allHints, "tick"]))).pipe(
          Effect.raceFirst(RealTime.every(1000, Effect.sync(() => deliver(["tick"])))),
          Effect.raceFirst(listen ? receive({ schema, self, translate, connect }, deliver) : Effect.never)
        ),
      hosting: owner === "application" ? hosting : undefined
    }
  })

const checkServer = (session: PgSession, prepared: Prepared): Storage.Operation<void> =>
  Effect.gen(function*() {
    const [row] = yield* session.query(
      sql`SELECT current_setting('server_version'), current_setting('server_encoding'), pg_backend_pid()`
    )
    const [version, encoding, processId] = row as [string, string, number]
    prepared.observe(session.raw, processId)
    if (parseInt(version) < 15) return yield* refusal(`Perdure needs PostgreSQL 15 or later, and this is ${version}.`)
    if (encoding !== "UTF8" && encoding !== "SQL_ASCII") {
      return yield* refusal(`This database's encoding, ${encoding}, cannot hold all text. Use one that is UTF8.`)
    }
  })
