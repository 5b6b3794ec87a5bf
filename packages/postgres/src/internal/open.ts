import * as PgClient from "@effect/sql-pg/PgClient"
import type * as SqlClient from "@effect/sql/SqlClient"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { Storage, StorageError } from "perdure"
import { type Driver, RealTime, SqlStorage } from "perdure/sql"
import type { ClientOptions, Options } from "../PgStorage.ts"
import { type Database, makeDriver, type Settings } from "./driver.ts"
import { makeTranslate, refusal, whileOpening } from "./errors.ts"
import { openPool } from "./pool.ts"
import { faultOf, passwordsIn } from "./url.ts"

const readSettings = (options: ClientOptions): Storage.Operation<Settings> => {
  const { idleInTransactionTimeout = 10_000, queryTimeout = 15_000, schema = "perdure" } = options
  // With notifications the poll is only a backstop, and once a second it takes over 1% of a core.
  const { pollInterval = options.listen === false ? 1000 : 2000 } = options
  // The server would cut a longer name short without a word, and two storages might then share their tables.
  if (schema === "" || Buffer.byteLength(schema) > 63 || /^pg_|[\0\p{Surrogate}]/u.test(schema)) {
    return refusal(
      `schema must be 1 to 63 bytes of text that do not begin with "pg_", and is ${JSON.stringify(schema)}.`
    )
  }
  return Effect.all({
    schema: Effect.succeed(schema),
    listen: Effect.succeed(options.listen !== false),
    pollInterval: RealTime.option("pollInterval", pollInterval),
    queryTimeout: RealTime.option("queryTimeout", queryTimeout),
    idleInTransactionTimeout: RealTime.option("idleInTransactionTimeout", idleInTransactionTimeout)
  })
}

const ready = (database: Database, settings: Settings, options: ClientOptions) =>
  Effect.tap(makeDriver(database, settings), (driver) =>
    Effect.flatMap(
      SqlStorage.check(driver, options.migrate !== false, options.readOnly),
      (state) => state === "behind" ? SqlStorage.migrate(driver) : Effect.void
    ))

/** Opens a pool of our own, and readies the schema. */
export const openUrl = (options: Options): Effect.Effect<Driver, StorageError, Scope.Scope> =>
  Effect.gen(function*() {
    const settings = yield* readSettings(options)
    const { maxConnections = 10 } = options
    if (!Number.isInteger(maxConnections) || maxConnections < 1) {
      return yield* refusal(`maxConnections must be a whole number of at least 1, and is ${maxConnections}.`)
    }
    const url = Redacted.isRedacted(options.url) ? Redacted.value(options.url) : options.url
    const fault = faultOf(url)
    if (fault) return yield* refusal(fault)
    const translate = makeTranslate(passwordsIn(url))
    const config = { url: Redacted.make(url), maxConnections, applicationName: "perdure" }
    const client = yield* openPool(config, settings.queryTimeout, translate)
    return yield* ready({ client, owner: "storage", translate }, settings, options)
  }).pipe(Effect.mapError(whileOpening))

/** Readies the schema through the application's client. */
export const openClient = (
  sql: SqlClient.SqlClient,
  options: ClientOptions
): Effect.Effect<Driver, StorageError, Scope.Scope> =>
  Effect.gen(function*() {
    const settings = yield* readSettings(options)
    if (!(PgClient.TypeId in sql)) {
      return yield* refusal("PgStorage.layerFromClient needs a SqlClient from @effect/sql-pg.")
    }
    const client = sql as PgClient.PgClient
    const { password } = client.config
    const translate = makeTranslate(password ? [Redacted.value(password)] : [])
    return yield* ready({ client, owner: "application", translate }, settings, options)
  }).pipe(Effect.mapError(whileOpening))
