/** Finds the database that a command is for, and opens it. */
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { existsSync, mkdirSync } from "node:fs"
import { dirname } from "node:path"
import type { Client, InvalidOption, Storage, StorageError } from "perdure"
import { withCore } from "./core.ts"
import { failed, misused, type Refusal } from "./exit.ts"
import { manifest } from "./manifest.ts"
import { optional, text, variable } from "./options.ts"

const DEV_DATABASE = ".perdure/dev.db"

export interface Place {
  readonly database: string | undefined
  readonly schema: string | undefined
  readonly prefix: string | undefined
}

export const place: Options.Options<Place> = Options.all({
  database: optional(
    Options.text("database").pipe(Options.withAlias("d")),
    "A SQLite file or a postgres:// URL. Default: $PERDURE_DATABASE, or else, for all but a worker, " +
      `the ${DEV_DATABASE} of \`perdure dev\`.`
  ),
  schema: text("schema", "The schema of the tables in PostgreSQL. Default: $PERDURE_SCHEMA."),
  prefix: text("table-prefix", "The prefix of the tables in SQLite. Default: $PERDURE_TABLE_PREFIX.")
})

export interface Use {
  /** Whether to create the file and the tables, and to bring them up to date. */
  readonly migrate: boolean
  /** Whether to read the tables as they are, even those of an older format, and write nothing. */
  readonly readOnly?: boolean
  /** What to do when no database is named. */
  readonly otherwise: "makeDev" | "findDev" | "refuse"
}

const locate = (
  { database = variable("PERDURE_DATABASE") }: Place,
  { otherwise }: Use
): Effect.Effect<string, Refusal> =>
  Effect.suspend(() => {
    if (database !== undefined) return Effect.succeed(database)
    if (otherwise === "makeDev") mkdirSync(dirname(DEV_DATABASE), { recursive: true })
    if (otherwise === "makeDev" || (otherwise === "findDev" && existsSync(DEV_DATABASE))) {
      return Effect.succeed(DEV_DATABASE)
    }
    return misused("Name the database with --database or PERDURE_DATABASE: a SQLite file or a postgres:// URL.")
  })

/** The drivers are optional peers, so the one that is needed may not be there. */
const loadDriver = <A>(name: string, load: () => Promise<A>): Effect.Effect<A, Refusal> =>
  Effect.tryPromise({
    try: load,
    catch: (cause) => {
      const { code, message } = cause as NodeJS.ErrnoException
      return code === "ERR_MODULE_NOT_FOUND" && message.includes(`'${name}'`)
        ? failed(
          `The driver for this database is not installed. Run: npm install "${name}@${manifest.peerDependencies[name]}"`
        )
        : failed(`The driver ${name} cannot be loaded: ${message}`)
    }
  })

export const layerStorage = (place: Place, use: Use): Layer.Layer<Storage.Storage, Refusal | StorageError> =>
  Layer.unwrapEffect(Effect.gen(function*() {
    const { prefix = variable("PERDURE_TABLE_PREFIX"), schema = variable("PERDURE_SCHEMA") } = place
    const { migrate, readOnly } = use
    const database = yield* locate(place, use)
    if (/^postgres(ql)?:\/\//i.test(database)) {
      if (place.prefix !== undefined) return yield* misused("--table-prefix is for SQLite. PostgreSQL takes --schema.")
      const { PgStorage } = yield* loadDriver("@effect/sql-pg", () => import("perdure/postgres"))
      return PgStorage.layer({ url: database, schema, migrate, readOnly })
    }
    // The rest may hold a password, so it is not repeated. A single letter is a Windows drive.
    const scheme = /^[a-z][a-z\d+-]+:(?=\/)|^(file|sqlite):/i.exec(database)?.[0]
    if (scheme) {
      return yield* misused(`The database must be a file's path or a postgres:// URL, but starts with "${scheme}".`)
    }
    if (place.schema !== undefined) return yield* misused("--schema is for PostgreSQL. SQLite takes --table-prefix.")
    const { SqliteStorage } = yield* loadDriver("@effect/sql-sqlite-node", () => import("perdure/sqlite"))
    return SqliteStorage.layer({ filename: database, prefix, migrate, readOnly })
  }))

/** The most that the core allows, so that a file of any likely length is one transaction. */
export const CLIENT_OPTIONS: Client.Options = { maxBatchSize: 100_000 }

/** Gives a command a client on a database that already exists. */
export const connected =
  (place: Place) =>
  <A, E, R>(
    command: Effect.Effect<A, E, R>
  ): Effect.Effect<A, E | Refusal | StorageError | InvalidOption, Exclude<R, Client.Client | Storage.Storage>> =>
    withCore(({ Client }) =>
      Effect.provide(
        command,
        Layer.provideMerge(Client.layer(CLIENT_OPTIONS), layerStorage(place, { migrate: false, otherwise: "findDev" }))
      )
    )
