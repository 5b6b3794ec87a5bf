import * as SqliteClient from "@effect/sql-sqlite-node/SqliteClient"
import * as SqlClient from "@effect/sql/SqlClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { existsSync } from "node:fs"
import { dirname, resolve } from "node:path"
import { type Storage, StorageError } from "perdure"
import { type Driver, RealTime, SqlStorage } from "perdure/sql"
import type { ClientOptions, Options } from "../SqliteStorage.ts"
import { alone, type Database, makeDriver, type Settings } from "./driver.ts"
import { translate, whileOpening } from "./errors.ts"
import { guardTransactions } from "./rolledBack.ts"
import { makeSession, whileBusy } from "./session.ts"
import { forgetStatistics } from "./statistics.ts"

const refuse = (message: string): Storage.Operation<never> =>
  Effect.fail(new StorageError({ reason: "rejected", message }))

/** On macOS a plain sync stops at the drive's cache, which a power cut empties. Other systems ignore this. */
const fullSync = "fullfsync = ON"

const readSettings = (options: ClientOptions): Storage.Operation<Settings> => {
  const { busyTimeout = 5000, pollInterval = 50, prefix = "perdure_", synchronous = "full" } = options
  if (!/^(?!sqlite_)[a-z_]\w{0,39}$/i.test(prefix)) {
    return refuse(
      `prefix must be 1 to 40 letters, digits and underscores, and not begin with a digit or "sqlite_". ` +
        `It is "${prefix}".`
    )
  }
  if (synchronous !== "full" && synchronous !== "normal") {
    return refuse(`synchronous must be "full" or "normal", and is "${String(synchronous)}".`)
  }
  return Effect.all({
    prefix: Effect.succeed(prefix),
    pollInterval: RealTime.option("pollInterval", pollInterval),
    busyTimeout: RealTime.option("busyTimeout", busyTimeout)
  })
}

/** Opens a connection of our own, and readies the file. */
export const openFile = (options: Options): Effect.Effect<Driver, StorageError, Scope.Scope> =>
  Effect.gen(function*() {
    const settings = yield* readSettings(options)
    if (typeof options.filename !== "string" || options.filename.trim() === "") {
      return yield* refuse('filename must be the path of a file, or ":memory:".')
    }
    const shared = options.filename !== ":memory:"
    const place = shared ? resolve(options.filename) : options.filename
    if (shared && (options.migrate === false || options.readOnly) && !existsSync(place)) {
      return yield* refuse(`There is no database at ${place}. Check the path, or run the migrations.`)
    }
    if (shared && !existsSync(dirname(place))) {
      return yield* refuse(`The folder of ${place} does not exist. Check the path, or create the folder.`)
    }
    // Switching to WAL writes to the file, so it is left until the file is known to be ours to write.
    const context = yield* translate(place, Layer.build(SqliteClient.layer({ filename: place, disableWAL: true })))
    const client = Context.get(context, SqlClient.SqlClient)
    const session = makeSession(yield* translate(place, Effect.scoped(client.reserve)), place)
    const driver = makeDriver({ client, session, owner: "storage", place, shared }, settings)
    yield* session.pragma("busy_timeout = 0")
    const state = yield* SqlStorage.check(driver, options.migrate !== false, options.readOnly)
    if (options.readOnly) return driver
    const pragmas = [
      // Counts only for a new file. Runs are written about a tenth faster than on pages of 4 KB.
      "page_size = 8192",
      "journal_mode = WAL",
      // A file that is already in WAL mode opens as NORMAL.
      `synchronous = ${options.synchronous ?? "full"}`,
      fullSync,
      "journal_size_limit = 67108864",
      "temp_store = MEMORY"
    ]
    for (const pragma of pragmas) yield* whileBusy(settings.busyTimeout, session.pragma(pragma))
    if (state === "behind") yield* SqlStorage.migrate(driver)
    if (options.migrate !== false) yield* forgetStatistics(driver, settings.prefix)
    return driver
  }).pipe(Effect.mapError(whileOpening))

/** Readies the database that the application's client has open. */
export const openClient = (client: SqlClient.SqlClient, options: ClientOptions): Storage.Operation<Driver> =>
  Effect.gen(function*() {
    const settings = yield* readSettings(options)
    if (!(SqliteClient.TypeId in client)) {
      return yield* refuse("SqliteStorage.layerFromClient needs a SqlClient from @effect/sql-sqlite-node.")
    }
    const { filename } = (client as SqliteClient.SqliteClient).config
    const shared = filename !== ":memory:" && filename !== ""
    const place = shared ? resolve(filename) : ":memory:"
    const session = makeSession(yield* translate(place, Effect.scoped(client.reserve)), place)
    const database: Database = { client, session, owner: "application", place, shared }
    const driver = makeDriver(database, settings)
    const state = yield* SqlStorage.check(driver, options.migrate !== false, options.readOnly)
    if (options.readOnly) return driver
    // Set even when it reads as FULL: a level that nobody set drops to NORMAL once SQLite finds the file in WAL mode.
    const setLevel = Effect.flatMap(
      session.pragma("synchronous"),
      (level) => session.pragma(`synchronous = ${options.synchronous ?? Math.max(Number(level), 2)}`)
    )
    yield* alone(database, Effect.zipRight(setLevel, session.pragma(fullSync)))
    guardTransactions(session.connection)
    if (state === "behind") yield* SqlStorage.migrate(driver)
    if (options.migrate !== false) yield* forgetStatistics(driver, settings.prefix)
    return driver
  }).pipe(Effect.mapError(whileOpening))
