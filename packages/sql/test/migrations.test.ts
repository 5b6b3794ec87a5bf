import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { commit, everything, ids, range, run } from "../../../test/support/rows.ts"
import { databases } from "./databases.ts"

const refusal = (words: RegExp) => ({ _tag: "StorageError", reason: "rejected", message: expect.stringMatching(words) })

describe.each(databases)("%s", (_, fresh) => {
  it.scoped("many storages can start at once on an empty database", () =>
    Effect.gen(function*() {
      const { own, sql, table } = yield* fresh
      const storages = yield* Effect.forEach(range(6), () => own(), { concurrency: "unbounded" })
      yield* Effect.forEach(storages, (storage, n) => commit(storage, { runs: { inserted: [run(`r${n}`)] } }))
      expect(yield* storages[0]!.findRuns(everything)).toHaveLength(6)
      expect(yield* sql.unsafe(`SELECT * FROM ${table("format")}`)).toHaveLength(1)
    }))

  it.scoped("with migrate off it opens only after a migration, and another migration keeps the data", () =>
    Effect.gen(function*() {
      const { migrate, own } = yield* fresh
      expect(yield* Effect.flip(own({ migrate: false }))).toMatchObject(
        refusal(/no Perdure tables.*run the migrations/)
      )
      yield* migrate
      const storage = yield* own({ migrate: false })
      yield* commit(storage, { runs: { inserted: [run("a")] } })
      yield* migrate
      expect(ids(yield* storage.findRuns(everything))).toEqual(["a"])
    }))

  it.scoped("a newer format is refused", () =>
    Effect.gen(function*() {
      const { hosted, migrate, own, sql, table } = yield* fresh
      yield* migrate
      yield* sql.unsafe(`UPDATE ${table("format")} SET perdure_format = 99`)
      for (const attempt of [own(), hosted, migrate]) {
        expect(yield* Effect.flip(attempt)).toMatchObject(refusal(/format 99.*Upgrade Perdure/))
      }
    }))

  it.scoped.each(["runs", "format"])(
    "a table named %s that is not ours is refused and left alone",
    (name) =>
      Effect.gen(function*() {
        const { own, sql, table } = yield* fresh
        yield* sql.unsafe(`CREATE TABLE ${table(name)} AS SELECT 'theirs' AS owner`)
        expect(yield* Effect.flip(own())).toMatchObject(refusal(new RegExp(`${name}.* is not Perdure's`)))
        expect(yield* sql.unsafe(`SELECT * FROM ${table(name)}`)).toEqual([{ owner: "theirs" }])
      })
  )

  it.scoped("a row that cannot be written or read as JSON is a rejection, and not a defect", () =>
    Effect.gen(function*() {
      const { own, sql, table } = yield* fresh
      const storage = yield* own()
      const unwritable = commit(storage, { runs: { inserted: [run("a", { big: 1n })] } })
      expect(yield* Effect.flip(unwritable)).toMatchObject(refusal(/cannot be stored as JSON/))
      yield* commit(storage, { runs: { inserted: [run("a")] } })
      yield* sql.unsafe(`UPDATE ${table("runs")} SET doc = '{'`)
      expect(yield* Effect.flip(storage.get({ runs: ["a"] }))).toMatchObject(refusal(/not valid JSON/))
    }))
})
