/**
 * A storage in PostgreSQL 15 or later, which processes on any number of machines can share.
 *
 * @module
 */
import * as SqlClient from "@effect/sql/SqlClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import { type DurationInput, Options as KnownOptions, Storage, type StorageError } from "perdure"
import { SqlStorage } from "perdure/sql"
import { openClient, openUrl } from "./internal/open.ts"

/** The options of a storage on the application's own client. */
export interface ClientOptions {
  /** The schema that holds the tables, exactly as it is spelled. The default is `"perdure"`. */
  readonly schema?: string | undefined
  /**
   * Whether to create the schema and tables and keep them up to date, as it does by default. With `false` it fails
   * unless they are there and current. When they are, neither setting needs the right to create anything.
   */
  readonly migrate?: boolean | undefined
  /** Refuses every write, and reads tables of an older format without migrating them, as `Executor.check` needs. */
  readonly readOnly?: boolean | undefined
  /**
   * Whether to keep one more connection, to hear of other processes' writes at once. It does by default. Set it to
   * `false` behind a pooler in transaction mode, where only the poll works.
   */
  readonly listen?: boolean | undefined
  /** How often to look for writes that no notification told of. The default is 2 seconds, or 1 without `listen`. */
  readonly pollInterval?: DurationInput | undefined
  /** How long to wait for a connection, or for the answer to a statement. The default is 15 seconds. */
  readonly queryTimeout?: DurationInput | undefined
  /**
   * How long one of the storage's transactions may sit idle before the server ends it, which frees the locks of a
   * frozen process. It also bounds a pause inside a transactional step. The default is 10 seconds.
   */
  readonly idleInTransactionTimeout?: DurationInput | undefined
}

/** The options of a storage that opens its own connections. */
export interface Options extends ClientOptions {
  /** Such as `postgres://user:password@host:5432/database`. The password never appears in an error or a log. */
  readonly url: string | Redacted.Redacted<string>
  /** The size of the pool, not counting the connection that listens. The default is 10. */
  readonly maxConnections?: number | undefined
}

const clientNames = {
  schema: true,
  migrate: true,
  readOnly: true,
  listen: true,
  pollInterval: true,
  queryTimeout: true,
  idleInTransactionTimeout: true
} as const

const make = ({ readOnly }: ClientOptions): typeof SqlStorage.make =>
  readOnly ? SqlStorage.makeReadOnly : SqlStorage.make

const open = (options: Options): ReturnType<typeof openUrl> =>
  Effect.zipRight(
    KnownOptions.warnOfUnknown("PgStorage", options, { ...clientNames, url: true, maxConnections: true }),
    openUrl(options)
  )

/**
 * Opens a pool, and closes it with the layer. It fails if the server cannot be reached, on tables of a newer format,
 * and on tables of the same names that are not Perdure's. Once open, it reconnects by itself.
 */
export const layer = (options: Options): Layer.Layer<Storage.Storage, StorageError> =>
  Layer.scoped(Storage.Storage, Effect.flatMap(open(options), make(options)))

/**
 * Uses the application's client, from `@effect/sql-pg`. A trigger inside `sql.withTransaction` then exists if and only
 * if that transaction commits. No setting of the storage's outlasts its own statements.
 */
export const layerFromClient = (
  options: ClientOptions = {}
): Layer.Layer<Storage.Storage, StorageError, SqlClient.SqlClient> =>
  Layer.scoped(
    Storage.Storage,
    KnownOptions.warnOfUnknown("PgStorage.layerFromClient", options, clientNames).pipe(
      Effect.zipRight(SqlClient.SqlClient),
      Effect.flatMap((client) => openClient(client, options)),
      Effect.flatMap(make(options))
    )
  )

/** Creates the schema and its tables, or brings them up to date. Many processes may do so at once. */
export const migrate = (
  options: Pick<Options, "url" | "schema" | "queryTimeout">
): Effect.Effect<void, StorageError> =>
  Effect.asVoid(Effect.scoped(open({ ...options, migrate: true, readOnly: false })))
