/** A database as plain data, which can be sent to another process. */
import * as PgClient from "@effect/sql-pg/PgClient"
import * as SqliteClient from "@effect/sql-sqlite-node/SqliteClient"
import type { SqlClient } from "@effect/sql/SqlClient"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import * as Struct from "effect/Struct"
import type { Storage } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"

export type Place =
  | { readonly kind: "sqlite" } & SqliteStorage.Options
  | { readonly kind: "postgres"; readonly url: string } & PgStorage.ClientOptions

/** A storage with connections of its own. */
export const storageAt = (place: Place): Layer.Layer<Storage.Storage> =>
  Layer.orDie(
    place.kind === "sqlite"
      ? SqliteStorage.layer(Struct.omit(place, "kind"))
      : PgStorage.layer(Struct.omit(place, "kind"))
  )

/** The client switches a new file to WAL mode as it opens, and dies if another process is doing so too. */
const sqliteClient = (filename: string, tries = 20): Layer.Layer<SqlClient> =>
  Layer.catchAllCause(
    Layer.orDie(SqliteClient.layer({ filename })),
    (cause) => tries > 1 ? sqliteClient(filename, tries - 1) : Layer.failCause(cause)
  )

/** The application's client. */
export const sqlAt = (place: Place): Layer.Layer<SqlClient> =>
  place.kind === "sqlite"
    ? sqliteClient(place.filename)
    : Layer.orDie(PgClient.layer({ url: Redacted.make(place.url) }))

/** The application's client, and a storage that shares its transactions. */
export const applicationAt = (place: Place): Layer.Layer<Storage.Storage | SqlClient> =>
  Layer.provideMerge(
    Layer.orDie(
      place.kind === "sqlite"
        ? SqliteStorage.layerFromClient(Struct.omit(place, "kind", "filename"))
        : PgStorage.layerFromClient(Struct.omit(place, "kind", "url"))
    ),
    sqlAt(place)
  )
