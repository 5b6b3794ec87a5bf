import { SqlClient } from "@effect/sql"
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Context, Effect, Layer, Redacted, type Scope } from "effect"
import type { Storage, StorageError } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"
import { open } from "../../../test/support/rows.ts"
import { freshFile, freshSchema } from "../../../test/support/storages.ts"

type Opening = Effect.Effect<Storage.Service, StorageError, Scope.Scope>

/** An empty database, with an application's client on it. */
export interface Database {
  readonly sql: SqlClient.SqlClient
  /** The full name that the storage would give a table. */
  table(name: string): string
  /** A storage with its own connections. */
  own(options?: { migrate?: boolean }): Opening
  /** A storage on `sql`. */
  readonly hosted: Opening
  readonly migrate: Effect.Effect<void, StorageError>
}

const connect = <E>(layer: Layer.Layer<SqlClient.SqlClient, E>) =>
  Effect.map(Effect.orDie(Layer.build(layer)), Context.get(SqlClient.SqlClient))

export const sqlite: Effect.Effect<Database, never, Scope.Scope> = Effect.gen(function*() {
  const filename = yield* freshFile
  const sql = yield* connect(SqliteClient.layer({ filename }))
  return {
    sql,
    table: (name) => `perdure_${name}`,
    own: (options) => open(SqliteStorage.layer({ filename, ...options })),
    hosted: Effect.provideService(open(SqliteStorage.layerFromClient()), SqlClient.SqlClient, sql),
    migrate: SqliteStorage.migrate({ filename })
  }
})

/** It does not poll, so that a hint can only have come by a notification. */
export const postgres: Effect.Effect<Database, never, Scope.Scope> = Effect.gen(function*() {
  const { schema, url } = yield* freshSchema
  const sql = yield* connect(PgClient.layer({ url: Redacted.make(url) }))
  yield* Effect.orDie(sql.unsafe(`CREATE SCHEMA ${schema}`))
  // A busy machine can take longer than the default to prepare a write of 20,000 rows.
  const options = {
    schema,
    pollInterval: "1 hour",
    idleInTransactionTimeout: "5 minutes",
    queryTimeout: "5 minutes"
  } as const
  return {
    sql,
    table: (name) => `${schema}.${name}`,
    own: (more) => open(PgStorage.layer({ url, ...options, ...more })),
    hosted: Effect.provideService(open(PgStorage.layerFromClient(options)), SqlClient.SqlClient, sql),
    migrate: PgStorage.migrate({ url, schema })
  }
})

export const databases = Object.entries({ sqlite, postgres })
