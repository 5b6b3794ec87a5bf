/** A second connection to a file stands in for a second process: SQLite treats them alike. */
import { SqlClient } from "@effect/sql"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it, vi } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, TestServices } from "effect"
import { Storage } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { commit, eventually, everything, hear, ids, open, outcome, run } from "../../../test/support/rows.ts"
import { freshFile } from "../../../test/support/storages.ts"

const insert = (storage: Storage.Service, id: string, fields = {}) =>
  commit(storage, { runs: { inserted: [run(id, fields)] } })

const application = (filename: string) =>
  Effect.map(
    Layer.build(Layer.provideMerge(SqliteStorage.layerFromClient(), SqliteClient.layer({ filename }))),
    (context) => ({ sql: Context.get(context, SqlClient.SqlClient), storage: Context.get(context, Storage.Storage) })
  )

/** Takes the write lock, and gives the way to let go of it. */
const holdLock = (storage: Storage.Service) =>
  Effect.gen(function*() {
    const held = yield* Deferred.make<void>()
    const fiber = yield* Effect.fork(
      storage.transaction(() => Effect.zipRight(Deferred.succeed(held, undefined), Effect.never))
    )
    yield* Deferred.await(held)
    return Fiber.interrupt(fiber)
  })

it.scoped("a write waits for another's lock without blocking the event loop or reads, and needs no Clock for it", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    const [holder, own] = [
      yield* open(SqliteStorage.layer({ filename })),
      yield* open(SqliteStorage.layer({ filename }))
    ]
    const [hosted, joined] = [yield* application(filename), yield* application(filename)]
    const release = yield* holdLock(holder)
    const writes = [
      insert(own, "a"),
      insert(hosted.storage, "b"),
      joined.sql.withTransaction(insert(joined.storage, "c"))
    ]
    const fiber = yield* Effect.fork(Effect.all(writes, { concurrency: "unbounded" }))
    yield* TestServices.provideLive(Effect.sleep(100))
    expect([yield* own.findRuns(everything), yield* hosted.storage.findRuns(everything)]).toEqual([[], []])
    yield* release
    yield* Fiber.join(fiber)
    expect(ids(yield* own.findRuns(everything))).toEqual(["a", "b", "c"])
  }))

it.scoped("a lock that outlasts busyTimeout makes the storage unavailable, until it is let go", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    const storage = yield* open(SqliteStorage.layer({ filename, busyTimeout: 50 }))
    const release = yield* holdLock(yield* open(SqliteStorage.layer({ filename })))
    expect(yield* Effect.flip(insert(storage, "a")))
      .toMatchObject({ reason: "unavailable", message: expect.stringContaining("Another process holds the lock") })
    yield* release
    expect(yield* outcome(insert(storage, "a"))).toBe("success")
  }))

it.scoped("an application's transaction that read before another process wrote is told to start again", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    const { sql, storage } = yield* application(filename)
    const other = yield* open(SqliteStorage.layer({ filename }))
    const stale = sql.withTransaction(Effect.all([storage.lanes(), insert(other, "a"), insert(storage, "b")]))
    expect(yield* Effect.flip(stale))
      .toMatchObject({ reason: "rejected", message: expect.stringContaining("Run the whole transaction again") })
  }))

it.scoped("a full disk makes the storage unavailable, loses nothing, and passes when there is room", () =>
  Effect.gen(function*() {
    const { sql, storage } = yield* application(yield* freshFile)
    yield* insert(storage, "a")
    yield* sql`PRAGMA max_page_count = 1`
    const large = insert(storage, "b", { text: "x".repeat(100_000) })
    expect(yield* Effect.flip(large)).toMatchObject({
      reason: "unavailable",
      message: expect.stringContaining("Free some space")
    })
    yield* sql`PRAGMA max_page_count = 100000`
    yield* large
    expect(ids(yield* storage.findRuns(everything))).toEqual(["a", "b"])
  }))

it.scoped("a statement that once failed to prepare is tried again", () =>
  Effect.gen(function*() {
    const { sql, storage } = yield* application(yield* freshFile)
    yield* sql`ALTER TABLE perdure_runs RENAME TO away`
    expect(yield* outcome(storage.lanes())).toBe("unavailable")
    yield* sql`ALTER TABLE away RENAME TO perdure_runs`
    expect(yield* storage.lanes()).toEqual([])
  }))

it.scoped("the event loop turns before each transaction", () =>
  Effect.gen(function*() {
    const storage = yield* open(SqliteStorage.layer({ filename: ":memory:" }))
    let turned = false
    setImmediate(() => turned = true)
    expect(yield* storage.transaction(() => Effect.sync(() => turned))).toBe(true)
  }))

it.scopedLive("another process's write gives every hint, and the storage's own gives only those it names", () =>
  Effect.gen(function*() {
    const filename = yield* freshFile
    const storage = yield* open(SqliteStorage.layer({ filename, pollInterval: 5 }))
    const other = yield* open(SqliteStorage.layer({ filename }))
    const heard = yield* hear(storage)
    yield* eventually("the first look", () => heard.has("work"))
    heard.clear()
    yield* commit(storage, { runs: { inserted: [run("a")] }, hints: ["runs"] })
    yield* eventually("a tick", () => heard.delete("tick"))
    expect([...heard]).toEqual(["runs"])
    yield* insert(other, "b")
    yield* eventually("every hint", () => (["work", "timers", "held"] as const).every((hint) => heard.has(hint)))
    // A look that follows each tick could show at most one of these writes for each tick.
    let [ticks, writes] = [0, 0]
    yield* storage.listen("counter", (hints) => void (ticks += Number(hints.includes("tick"))))
    for (; writes < 5; writes++) {
      heard.clear()
      yield* insert(other, `c${writes}`)
      yield* eventually("the write to be noticed", () => heard.has("work"))
    }
    expect(ticks).toBeLessThan(writes - 1)
  }))

it.scopedLive("it polls only while someone listens", () =>
  Effect.gen(function*() {
    const { sql, storage } = yield* application(yield* freshFile)
    const sent = vi.spyOn(yield* Effect.scoped(sql.reserve), "executeValues")
    yield* Effect.scoped(Effect.zipRight(hear(storage), eventually("a poll", () => sent.mock.calls.length > 0)))
    sent.mockClear()
    yield* Effect.sleep(150)
    expect(sent).not.toHaveBeenCalled()
  }))
