import { SqlClient } from "@effect/sql"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { SqliteStorage } from "perdure/sqlite"
import { commit, everything, ids, open, run } from "../../../test/support/rows.ts"
import { freshFile } from "../../../test/support/storages.ts"
import { openFile } from "../src/internal/open.ts"

const refusalOf = (options: SqliteStorage.Options) =>
  Effect.map(
    Effect.flip(Effect.scoped(open(SqliteStorage.layer(options)))),
    (error) => `${error.reason}: ${error.message}`
  )

const pragmasOf = (options: SqliteStorage.Options) =>
  Effect.scoped(
    Effect.flatMap(
      openFile(options),
      (driver) =>
        driver.read(
          "find",
          (session) => session.query({ text: "SELECT * FROM pragma_journal_mode, pragma_synchronous", params: [] })
        )
    )
  )

it.scoped("a file is in WAL mode and fully synchronous each time it is opened, unless asked otherwise", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    expect(yield* pragmasOf({ filename })).toEqual([["wal", 2]])
    expect(yield* pragmasOf({ filename })).toEqual([["wal", 2]])
    expect(yield* pragmasOf({ filename, synchronous: "normal" })).toEqual([["wal", 1]])
  }))

it.scoped("an application's client becomes fully synchronous, and keeps its busy timeout", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    yield* SqliteStorage.migrate({ filename })
    yield* Effect.gen(function*() {
      const sql = yield* SqlClient.SqlClient
      const storage = yield* open(SqliteStorage.layerFromClient())
      yield* commit(storage, { runs: { inserted: [run("a", { dueAt: 5 })] } })
      expect(yield* sql`SELECT * FROM pragma_synchronous, pragma_busy_timeout`).toEqual([{
        synchronous: 2,
        timeout: 5000
      }])
      expect((yield* Effect.provideService(storage.due(1, 1), SqlClient.SafeIntegers, true)).next).toBe(5)
    }).pipe(Effect.provide(SqliteClient.layer({ filename })))
  }))

it.scoped("storages with different prefixes share a file and nothing else", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    yield* commit(yield* open(SqliteStorage.layer({ filename, prefix: "One_" })), { runs: { inserted: [run("a")] } })
    const runsUnder = (prefix: string) =>
      Effect.flatMap(open(SqliteStorage.layer({ filename, prefix })), (storage) => storage.findRuns(everything))
    expect([ids(yield* runsUnder("one_")), yield* runsUnder("two_")]).toEqual([["a"], []])
  }))

it.scoped("a file that is not a database is refused and left as it was", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    const text = "Dear diary,\n".repeat(100)
    writeFileSync(filename, text)
    expect(yield* refusalOf({ filename })).toMatch(/^rejected: .*test\.db: file is not a database/)
    expect([readFileSync(filename, "utf8"), readdirSync(dirname(filename))]).toEqual([text, ["test.db"]])
  }))

it.scoped("with migrate off, a mistyped path is not created and another database is not touched", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    expect(yield* refusalOf({ filename, migrate: false })).toMatch(/^rejected: There is no database at/)
    expect(existsSync(filename)).toBe(false)
    yield* Effect.flatMap(SqlClient.SqlClient, (sql) => sql`CREATE TABLE theirs (id)`).pipe(
      Effect.provide(SqliteClient.layer({ filename, disableWAL: true }))
    )
    const before = readFileSync(filename)
    expect(yield* refusalOf({ filename, migrate: false })).toMatch(/^rejected: There are no Perdure tables/)
    expect(readFileSync(filename).equals(before)).toBe(true)
  }))

it.scoped("bad options are refused by name", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    const cases: Array<[Partial<SqliteStorage.Options>, RegExp]> = [
      [{ filename: "" }, /^rejected: filename must/],
      [{ filename: join(filename, "deeper.db") }, /^rejected: The folder of/],
      [{ filename: dirname(filename) }, /^rejected: .*unable to open/],
      [{ prefix: 'a"; DROP TABLE b' }, /^rejected: prefix must/],
      [{ prefix: "sqlite_" }, /^rejected: prefix must/],
      [{ synchronous: "off" as never }, /^rejected: synchronous must/],
      [{ pollInterval: 0 }, /^rejected: pollInterval must/],
      [{ busyTimeout: "40 days" }, /^rejected: busyTimeout must/]
    ]
    for (const [options, message] of cases) expect(yield* refusalOf({ filename, ...options })).toMatch(message)
    expect(existsSync(filename)).toBe(false)
  }))

it.scoped("a database in memory works and is not shared", () =>
  Effect.gen(function*() {
    const storage = yield* open(SqliteStorage.layer({ filename: ":memory:" }))
    yield* commit(storage, { runs: { inserted: [run("a")] } })
    expect([storage.shared, ids(yield* storage.findRuns(everything))]).toEqual([false, ["a"]])
  }))

it.scoped("a sync reaches the disk itself on macOS, on either kind of connection", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    const driver = yield* openFile({ filename })
    expect(yield* driver.read("find", (session) => session.query({ text: "PRAGMA fullfsync", params: [] })))
      .toEqual([[1]])
    const ofClient = Effect.zipRight(
      open(SqliteStorage.layerFromClient()),
      Effect.flatMap(SqlClient.SqlClient, (sql) => sql`PRAGMA fullfsync`)
    )
    expect(yield* Effect.provide(Effect.scoped(ofClient), SqliteClient.layer({ filename }))).toEqual([{ fullfsync: 1 }])
  }))
