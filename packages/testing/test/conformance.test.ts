import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Layer, Redacted, String } from "effect"
import { MemoryStorage, Storage } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"
import { describe, expect, it } from "vitest"
import { freshFile, freshSchema, onPostgres, storages } from "../../../test/support/storages.ts"
import * as StorageConformance from "../src/StorageConformance.ts"

const transforms = { transformQueryNames: String.camelToSnake, transformResultNames: String.snakeToCamel }

for (const { fresh, name } of storages) describe(name, () => StorageConformance.register(it, fresh))

describe("sqlite, on an application's client that renames columns", () => {
  const fresh = Effect.map(
    freshFile,
    (filename) => Layer.provide(SqliteStorage.layerFromClient(), SqliteClient.layer({ filename, ...transforms }))
  )
  StorageConformance.register(it, fresh)
})

describe("postgres, on an application's client that renames columns, in a database that sorts as English does", () => {
  const database = Effect.runSync(
    Effect.cached(
      Effect.tap(
        freshSchema,
        ({ schema }) =>
          onPostgres(`CREATE DATABASE ${schema} TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'`)
      )
    )
  )
  const fresh = Effect.zipWith(freshSchema, database, ({ schema }, { schema: name, url }) =>
    Layer.provide(
      PgStorage.layerFromClient({ schema }),
      PgClient.layer({ url: Redacted.make(url.replace(/\w+$/, name)), ...transforms })
    ))
  StorageConformance.register(it, fresh)
})

it("fails a storage that breaks the contract, and says how", async () => {
  const forgetful = Effect.map(
    MemoryStorage.make,
    (storage) =>
      Layer.succeed(Storage.Storage, { ...storage, journal: (runId, after) => storage.journal(runId, after) })
  )
  const tests = new Map<string, () => Promise<void>>()
  StorageConformance.register((name, test) => tests.set(name, test), forgetful)
  await expect(tests.get("a journal is read in order, from any point and by type")!()).rejects.toThrow(
    /by type\n.*expected/
  )
})
