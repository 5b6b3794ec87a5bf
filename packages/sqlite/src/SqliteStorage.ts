/**
 * A storage in a SQLite file, which any number of processes on one machine can share.
 *
 * @module
 */
import * as SqlClient from "@effect/sql/SqlClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { type DurationInput, Options as KnownOptions, Storage, type StorageError } from "perdure"
import { SqlStorage } from "perdure/sql"
import { openClient, openFile } from "./internal/open.ts"

/** The options of a storage on the application's own client. */
export interface ClientOptions {
  /** Begins the name of every table and index: letters, digits and underscores. The default is `"perdure_"`. */
  readonly prefix?: string | undefined
  /**
   * With `"full"`, the default, a commit survives a power cut. With `"normal"` it survives a crash of the process,
   * but a power cut can undo the last few, and their steps then run again.
   */
  readonly synchronous?: "full" | "normal" | undefined
  /**
   * Whether to create the tables and keep them up to date, as it does by default. With `false` it creates nothing,
   * not even the file, and fails unless the tables are there and current.
   */
  readonly migrate?: boolean | undefined
  /** Refuses every write, and reads tables of an older format without migrating them, as `Executor.check` needs. */
  readonly readOnly?: boolean | undefined
  /** How often to look for other processes' commits while the file is changing. The default is 50 milliseconds. */
  readonly pollInterval?: DurationInput | undefined
  /** How long one operation waits for another process's lock, without blocking this one. The default is 5 seconds. */
  readonly busyTimeout?: DurationInput | undefined
}

/** The options of a storage that opens its own connection. */
export interface Options extends ClientOptions {
  /** The file, in a folder that exists, or `":memory:"`. */
  readonly filename: string
}

const clientNames = {
  prefix: true,
  synchronous: true,
  migrate: true,
  readOnly: true,
  pollInterval: true,
  busyTimeout: true
} as const

const make = ({ readOnly }: ClientOptions): typeof SqlStorage.make =>
  readOnly ? SqlStorage.makeReadOnly : SqlStorage.make

const open = (options: Options): ReturnType<typeof openFile> =>
  Effect.zipRight(
    KnownOptions.warnOfUnknown("SqliteStorage", options, { ...clientNames, filename: true }),
    openFile(options)
  )

/**
 * Opens a file in WAL mode, and closes it with the layer. It fails, having changed nothing, on a file that is not a
 * database, on tables of a newer format, and on tables of the same names that are not Perdure's.
 */
export const layer = (options: Options): Layer.Layer<Storage.Storage, StorageError> =>
  Layer.scoped(Storage.Storage, Effect.flatMap(open(options), make(options)))

/**
 * Uses the application's client, from `@effect/sql-sqlite-node`. A trigger inside `sql.withTransaction` then exists if
 * and only if that transaction commits. It sets the pragmas `synchronous` and `fullfsync`, and once SQLite has
 * rolled back a whole transaction, makes the rest of that transaction's statements fail.
 */
export const layerFromClient = (
  options: ClientOptions = {}
): Layer.Layer<Storage.Storage, StorageError, SqlClient.SqlClient> =>
  Layer.scoped(
    Storage.Storage,
    KnownOptions.warnOfUnknown("SqliteStorage.layerFromClient", options, clientNames).pipe(
      Effect.zipRight(SqlClient.SqlClient),
      Effect.flatMap((client) => openClient(client, options)),
      Effect.flatMap(make(options))
    )
  )

/** Creates the file and its tables, or brings them up to date, and closes it again. */
export const migrate = (
  options: Pick<Options, "filename" | "prefix" | "busyTimeout">
): Effect.Effect<void, StorageError> =>
  Effect.asVoid(Effect.scoped(open({ ...options, migrate: true, readOnly: false })))
