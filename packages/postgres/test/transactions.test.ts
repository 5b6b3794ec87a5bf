import { SqlClient } from "@effect/sql"
import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, Redacted } from "effect"
import { Storage } from "perdure"
import { PgStorage } from "perdure/postgres"
import { changes, commit, everything, ids, open, outcome, range, run } from "../../../test/support/rows.ts"
import { freshSchema } from "../../../test/support/storages.ts"

type Body = (transaction: Storage.Transaction) => Storage.Operation<unknown>

const fresh = (options: Partial<PgStorage.Options> = {}) =>
  Effect.flatMap(freshSchema, (place) => open(PgStorage.layer({ ...place, ...options }))).pipe(
    Effect.tap((storage) =>
      commit(storage, { runs: { inserted: ["a", "b", "c"].map((id) => run(id, { lane: "l" })) } })
    )
  )

/** The application has a single connection, so whatever the storage leaves on it shows. */
const application = Effect.gen(function*() {
  const { schema, url } = yield* freshSchema
  const client = PgClient.layer({ url: Redacted.make(url), maxConnections: 1 })
  const context = yield* Layer.build(Layer.provideMerge(PgStorage.layerFromClient({ schema }), client))
  return { schema, sql: Context.get(context, SqlClient.SqlClient), storage: Context.get(context, Storage.Storage) }
})

/** Leaves a transaction open after `body`, and gives the way to let it commit. */
const hold = (storage: Storage.Service, body: Body) =>
  Effect.gen(function*() {
    const [held, released] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
    const fiber = yield* Effect.forkScoped(
      storage.transaction((transaction) =>
        Effect.all([body(transaction), Deferred.succeed(held, undefined), Deferred.await(released)])
      )
    )
    yield* Deferred.await(held)
    return Effect.zipRight(Deferred.succeed(released, undefined), Fiber.join(fiber))
  })

const lock = (id: string, wait: boolean): Body => (transaction) => transaction.lock({ runs: [id] }, wait)

it.scoped("a locked run is a conflict for a lock, is passed over by a claim, and can still be read", () =>
  Effect.gen(function*() {
    const storage = yield* fresh()
    yield* hold(storage, lock("a", true))
    expect(yield* outcome(storage.transaction(lock("a", false)))).toBe("conflict")
    expect(yield* Effect.flip(storage.transaction(lock("a", true))))
      .toMatchObject({ reason: "conflict", message: expect.stringContaining("lock timeout") })
    expect(ids(yield* storage.transaction((tx) => tx.heads([{ lane: "l", key: "", limit: 2 }])))).toEqual(["b", "c"])
    expect(ids((yield* storage.get({ runs: ["a"] })).runs)).toEqual(["a"])
  }))

it.scoped("a deadlock is a conflict for one side, and the other commits", () =>
  Effect.gen(function*() {
    const storage = yield* fresh()
    const [left, right] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
    const cross = (first: string, second: string, mine: Deferred.Deferred<void>, theirs: Deferred.Deferred<void>) =>
      outcome(
        storage.transaction((tx) =>
          Effect.all([
            lock(first, true)(tx),
            Deferred.succeed(mine, undefined),
            Deferred.await(theirs),
            lock(second, true)(tx)
          ])
        )
      )
    const outcomes = yield* Effect.all([cross("a", "b", left, right), cross("b", "a", right, left)], { concurrency: 2 })
    expect(outcomes.sort()).toEqual(["conflict", "success"])
  }))

it.scoped("a name that is excluded in one schema is free in another", () =>
  Effect.gen(function*() {
    const exclude: Body = (transaction) => transaction.exclude(["name"])
    yield* hold(yield* fresh(), exclude)
    expect(yield* outcome((yield* fresh()).transaction(exclude))).toBe("success")
  }))

it.scoped("a transaction that freezes loses its locks and cannot commit", () =>
  Effect.gen(function*() {
    const storage = yield* fresh({ idleInTransactionTimeout: 500 })
    const thaw = yield* hold(
      storage,
      (transaction) => Effect.zipRight(lock("a", true)(transaction), transaction.write(changes({ purged: ["a"] })))
    )
    yield* Effect.retry(storage.transaction(lock("a", true)), { times: 5 })
    expect(yield* outcome(thaw)).toBe("unavailable")
    expect(ids(yield* storage.findRuns(everything))).toEqual(["a", "b", "c"])
  }))

it.scopedLive("callers that are interrupted while they wait for a connection or a lock leave the pool whole", () =>
  Effect.gen(function*() {
    const storage = yield* fresh({ maxConnections: 2 })
    const release = yield* hold(storage, lock("a", true))
    const impatient = Effect.timeoutOption(storage.transaction(lock("a", true)), 30)
    yield* Effect.forEach(range(5), () => impatient, { concurrency: "unbounded" })
    yield* release
    yield* hold(storage, lock("a", true))
    expect(yield* outcome(storage.transaction(lock("b", true)))).toBe("success")
  }))

it.scoped("no setting of the storage's reaches the application's statements", () =>
  Effect.gen(function*() {
    const { sql, storage } = yield* application
    const settings = Effect.map(
      sql<{ name: string; setting: string }>`SELECT name, setting FROM pg_settings`,
      (rows) => Object.fromEntries(rows.map((row) => [row.name, row.setting]))
    )
    const before = yield* settings
    const insert = outcome(commit(storage, { runs: { inserted: [run("a")] } }))
    yield* sql.withTransaction(Effect.gen(function*() {
      yield* sql`SET LOCAL lock_timeout = '7s'`
      for (const expected of ["success", "conflict"]) {
        expect(yield* insert).toBe(expected)
        expect(yield* settings).toEqual({ ...before, lock_timeout: "7000" })
      }
    }))
    yield* Effect.all([insert, storage.lanes()])
    expect(yield* settings).toEqual(before)
    expect(yield* storage.host!.enclose(settings)).toEqual({ ...before, idle_in_transaction_session_timeout: "10000" })
  }))

it.scoped("an enclosed effect that swallows a failed statement is not reported as committed", () =>
  Effect.gen(function*() {
    const { sql, storage } = yield* application
    const careless = Effect.zipRight(
      commit(storage, { runs: { inserted: [run("a")] } }),
      Effect.ignore(sql`SELECT 1 / 0`)
    )
    expect(yield* outcome(storage.host!.enclose(careless))).toBe("rejected")
    expect(yield* storage.findRuns(everything)).toEqual([])
  }))

it.scoped("a step updates its run without touching an index", () =>
  Effect.gen(function*() {
    const { schema, sql, storage } = yield* application
    yield* commit(storage, { runs: { inserted: [run("a", { holder: "h" })] } })
    const hot = sql`SELECT pg_stat_get_xact_tuples_hot_updated(${`${schema}.runs`}::regclass)::int AS updates`
    const step = commit(storage, { runs: { updated: [run("a", { holder: "h", updatedAt: 2, seq: 1 })] } })
    expect(yield* sql.withTransaction(Effect.zipRight(step, hot))).toEqual([{ updates: 1 }])
  }))

it.scoped("it recovers when the application discards its prepared statements", () =>
  Effect.gen(function*() {
    const { sql, storage } = yield* application
    yield* storage.lanes()
    yield* sql`DISCARD ALL`
    expect([yield* outcome(storage.lanes()), yield* outcome(storage.lanes())]).toEqual(["unavailable", "success"])
  }))

it.scoped("a write too large for one statement is still whole", () =>
  Effect.gen(function*() {
    const storage = yield* fresh()
    const blobs = range(13).map((n) => ({ owner: "a", name: String(n), text: String(n % 10).repeat(3_000_000) }))
    expect(yield* outcome(commit(storage, { blobs: [...blobs, blobs[0]!] }))).toBe("conflict")
    yield* commit(storage, { blobs })
    const found = yield* storage.blobs(blobs)
    expect(blobs.every((blob) => found.some(({ name, text }) => name === blob.name && text === blob.text))).toBe(true)
  }))
