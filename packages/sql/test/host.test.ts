import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit } from "effect"
import type { Storage } from "perdure"
import { commit, eventually, everything, hear, ids, outcome, range, run } from "../../../test/support/rows.ts"
import { databases } from "./databases.ts"

const insert = (storage: Storage.Service, ...names: Array<string>) =>
  commit(storage, { runs: { inserted: names.map((id) => run(id)) }, hints: ["work"], origin: "test" })

const runsIn = (storage: Storage.Service) => Effect.map(storage.findRuns(everything), ids)

describe.each(databases)("%s", (_, fresh) => {
  const application = Effect.gen(function*() {
    const database = yield* fresh
    const { sql } = database
    const storage = yield* database.hosted
    const table = database.table("orders")
    yield* sql.unsafe(
      `CREATE TABLE ${table} (id text PRIMARY KEY, parent text REFERENCES ${table} DEFERRABLE INITIALLY DEFERRED)`
    )
    return {
      ...database,
      storage,
      host: storage.host!,
      order: (id: string, parent: string | null = null) =>
        sql`INSERT INTO ${sql.literal(table)} VALUES (${id}, ${parent})`,
      orders: Effect.map(sql.unsafe<{ id: string }>(`SELECT id FROM ${table} ORDER BY id`), ids)
    }
  })

  it.scoped("a write inside the application's transaction exists if and only if that commits", () =>
    Effect.gen(function*() {
      const { order, orders, own, sql, storage } = yield* application
      const other = yield* own()
      yield* sql.withTransaction(Effect.gen(function*() {
        yield* Effect.all([insert(storage, "kept"), order("kept")])
        expect([yield* runsIn(storage), yield* runsIn(other)]).toEqual([["kept"], []])
      }))
      yield* Effect.flip(sql.withTransaction(Effect.all([order("lost"), insert(storage, "lost"), Effect.fail("no")])))
      expect([yield* runsIn(other), yield* orders]).toEqual([["kept"], ["kept"]])
    }))

  it.scoped("writes that race and fail inside it undo only themselves", () =>
    Effect.gen(function*() {
      const { order, orders, sql, storage } = yield* application
      const outcomes = yield* sql.withTransaction(Effect.gen(function*() {
        yield* order("before")
        const racing = range(6).map((n) => outcome(insert(storage, `own_${n}`, `pair_${n >> 1}`)))
        return yield* Effect.zipLeft(Effect.all(racing, { concurrency: "unbounded" }), order("later"))
      }))
      const winners = range(6).filter((n) => outcomes[n] === "success").map((n) => `own_${n}`)
      expect(outcomes.filter((result) => result === "conflict")).toHaveLength(3)
      expect(yield* runsIn(storage)).toEqual([...winners, "pair_0", "pair_1", "pair_2"])
      expect(yield* orders).toEqual(["before", "later"])
    }))

  it.scopedLive("a listener that acts on the hint of such a write finds it committed, even the write's origin", () =>
    Effect.gen(function*() {
      const { sql, storage } = yield* application
      const heard = yield* hear(storage)
      yield* eventually("listening to begin", () => heard.has("work"))
      let seen: Array<string> = []
      yield* storage.listen("test", (hints) => {
        if (hints.includes("work")) void Effect.runPromise(runsIn(storage)).then((found) => seen = found)
      })
      yield* sql.withTransaction(Effect.zipRight(insert(storage, "a"), Effect.sleep(50)))
      yield* eventually("the listener to see the run", () => seen.includes("a"))
    }))

  it.scopedLive("two storages on one client hear each other", () =>
    Effect.gen(function*() {
      const { hosted, storage } = yield* application
      const heard = yield* hear(yield* hosted)
      yield* eventually("listening to begin", () => heard.delete("work"))
      yield* insert(storage, "a")
      yield* eventually("the hint", () => heard.has("work"))
    }))

  it.scopedLive("enclose commits the application's statements and the storage's together, or neither", () =>
    Effect.gen(function*() {
      const { host, order, orders, storage } = yield* application
      const heard = yield* hear(storage)
      yield* eventually("listening to begin", () => heard.delete("work"))
      yield* host.enclose(Effect.gen(function*() {
        yield* Effect.all([order("kept"), insert(storage, "kept")])
        yield* Effect.flip(host.enclose(Effect.all([order("inner"), insert(storage, "inner"), Effect.fail("no")])))
        expect(heard.has("work")).toBe(false)
      }))
      expect(heard.has("work")).toBe(true)
      const failed = yield* Effect.exit(
        host.enclose(Effect.all([order("lost"), insert(storage, "lost"), Effect.fail("no")]))
      )
      expect(failed).toEqual(Exit.fail("no"))
      expect([yield* runsIn(storage), yield* orders]).toEqual([["kept"], ["kept"]])
    }))

  it.scoped("a COMMIT that fails is a StorageError, and leaves the connection usable", () =>
    Effect.gen(function*() {
      const { host, order, storage } = yield* application
      const error = yield* Effect.flip(host.enclose(Effect.all([order("orphan", "nobody"), insert(storage, "a")])))
      expect(error).toMatchObject({
        _tag: "StorageError",
        reason: "rejected",
        message: expect.stringMatching(/foreign key/i)
      })
      yield* insert(storage, "b")
      expect(yield* runsIn(storage)).toEqual(["b"])
    }))

  it.scoped("only a transaction of its own client is joined", () =>
    Effect.gen(function*() {
      const { host, own, sql, storage } = yield* application
      const stranger = (yield* fresh).sql
      const joins = Effect.map(Effect.context<never>(), host.joins)
      expect([yield* joins, yield* sql.withTransaction(joins), yield* stranger.withTransaction(joins)])
        .toEqual([false, true, false])
      const separate = yield* own()
      expect(separate.host).toBeUndefined()
      yield* Effect.flip(stranger.withTransaction(Effect.zipRight(insert(storage, "a"), Effect.fail("no"))))
      yield* Effect.flip(sql.withTransaction(Effect.zipRight(insert(separate, "b"), Effect.fail("no"))))
      expect(yield* runsIn(storage)).toEqual(["a", "b"])
    }))
})
