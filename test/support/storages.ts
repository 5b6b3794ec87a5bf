/** Empty databases for tests. */
import { SqlClient } from "@effect/sql"
import { PgClient } from "@effect/sql-pg"
import { Effect, Exit, Layer, ManagedRuntime, Redacted, type Scope } from "effect"
import { randomBytes } from "node:crypto"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { MemoryStorage, Storage } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"
import { inject } from "vitest"
import { getCurrentTest } from "vitest/suite"
import { tableNames } from "../../packages/sql/src/internal/migrations.ts"
import type {} from "./globalSetup.ts"

/** The path of a file that does not exist yet, in a folder that goes when the scope closes. */
export const freshFile: Effect.Effect<string, never, Scope.Scope> = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "perdure-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true, force: true }))
).pipe(Effect.map((folder) => join(folder, "test.db")))

/** False only where PostgreSQL is not installed and CI is not set. */
export const hasPostgres: boolean = inject("postgresUrl") !== undefined

/** The shared server's URL. Where there is none, this ends the test that is running, which counts as left out. */
export const postgresUrl = (): string => inject("postgresUrl") ?? getCurrentTest()!.context.skip("It needs PostgreSQL.")

/** For a test that starts a server of its own. */
export const needsPostgres: Effect.Effect<void> = Effect.sync(() => void postgresUrl())

/** Runs SQL as the superuser, on a connection of its own, and gives the rows. */
export const onPostgres = <Row extends object = Record<string, unknown>>(
  text: string,
  url: string = postgresUrl()
): Effect.Effect<ReadonlyArray<Row>> =>
  Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe<Row>(text)).pipe(
    Effect.provide(PgClient.layer({ url: Redacted.make(url) })),
    Effect.orDie
  )

/** A schema that does not exist yet on the shared server. It goes with the server. */
export const freshSchema: Effect.Effect<{ readonly url: string; readonly schema: string }> = Effect.sync(() => ({
  url: postgresUrl(),
  schema: `test_${randomBytes(8).toString("hex")}`
}))

type Schema = Effect.Effect.Success<typeof freshSchema>

/** Schemas whose tables are there, and empty. */
const spares: Array<Schema> = []

const cleaner = ManagedRuntime.make(Layer.suspend(() => PgClient.layer({ url: Redacted.make(postgresUrl()) })))

/** This fails if the test never made the tables, and then the schema is not kept. */
const keepAsSpare = (place: Schema): Effect.Effect<void> =>
  Effect.promise(async () => {
    const deletes = tableNames.filter((name) => name !== "format").map((name) => `DELETE FROM ${place.schema}.${name}`)
    const emptied = await cleaner.runPromiseExit(
      Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(deletes.join(";")).raw)
    )
    if (Exit.isSuccess(emptied)) spares.push(place)
  })

/** Making the tables costs more than many a test, so a test that passes leaves its own, emptied, to the next. */
const emptySchema: Effect.Effect<Schema, never, Scope.Scope> = Effect.acquireRelease(
  Effect.suspend(() => spares.length > 0 ? Effect.succeed(spares.pop()!) : freshSchema),
  (place, exit) => Exit.isSuccess(exit) ? keepAsSpare(place) : Effect.void
)

export interface TestStorage {
  readonly name: "memory" | "sqlite" | "postgres"
  /** Makes an empty database. Each build of the layer opens the same data again, as another process would. */
  readonly fresh: Effect.Effect<Layer.Layer<Storage.Storage>, never, Scope.Scope>
}

export const storages: ReadonlyArray<TestStorage> = [
  { name: "memory", fresh: Effect.map(MemoryStorage.make, (storage) => Layer.succeed(Storage.Storage, storage)) },
  { name: "sqlite", fresh: Effect.map(freshFile, (filename) => Layer.orDie(SqliteStorage.layer({ filename }))) },
  { name: "postgres", fresh: Effect.map(emptySchema, (place) => Layer.orDie(PgStorage.layer(place))) }
]
