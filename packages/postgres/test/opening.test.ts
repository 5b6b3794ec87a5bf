import { expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { inspect } from "node:util"
import { PgStorage } from "perdure/postgres"
import { freePort } from "../../../test/support/postgres.ts"
import { changes, commit, everything, ids, open, range, run } from "../../../test/support/rows.ts"
import { freshSchema, onPostgres } from "../../../test/support/storages.ts"

const failureOf = (options: PgStorage.Options) => Effect.flip(Effect.scoped(open(PgStorage.layer(options))))

it.scoped("a schema can have any name, and many processes can create it at once", () =>
  Effect.gen(function*() {
    const { schema: unique, url } = yield* freshSchema
    const schema = `${unique} "É'; $1 ? \\ --`
    const layer = PgStorage.layer({ url: Redacted.make(url), schema })
    const [storage] = yield* Effect.forEach(range(6), () => open(layer), { concurrency: "unbounded" })
    yield* storage!.transaction((transaction) =>
      Effect.zipRight(transaction.exclude(["a"]), transaction.write(changes({ runs: { inserted: [run("a")] } })))
    )
    expect(ids(yield* storage!.findRuns(everything))).toEqual(["a"])
    expect(yield* onPostgres(`SELECT nspname FROM pg_namespace WHERE nspname LIKE '${unique}%'`)).toEqual([{
      nspname: schema
    }])
  }))

it.scoped("a role that can create nothing works once another has run the migrations", () =>
  Effect.gen(function*() {
    const { schema, url } = yield* freshSchema
    yield* onPostgres(`CREATE ROLE ${schema} LOGIN PASSWORD 'hunter2'`)
    const limited = { url: url.replace(/postgres:\w+@/, `${schema}:hunter2@`), schema }
    expect(yield* failureOf(limited))
      .toMatchObject({ reason: "rejected", message: expect.stringMatching(/permission denied.*PgStorage\.migrate/) })
    yield* PgStorage.migrate({ url, schema })
    yield* onPostgres(`GRANT USAGE ON SCHEMA ${schema} TO ${schema};
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO ${schema}`)
    const storage = yield* open(PgStorage.layer(limited))
    yield* commit(storage, { runs: { inserted: [run("a")] } })
    expect(ids(yield* storage.findRuns(everything))).toEqual(["a"])
  }))

it.scoped("a role that owns only the schema can migrate it", () =>
  Effect.gen(function*() {
    const { schema, url } = yield* freshSchema
    yield* onPostgres(`CREATE ROLE ${schema} LOGIN PASSWORD 'hunter2'; CREATE SCHEMA AUTHORIZATION ${schema}`)
    const storage = yield* open(PgStorage.layer({ url: url.replace(/postgres:\w+@/, `${schema}:hunter2@`), schema }))
    expect(yield* storage.lanes()).toEqual([])
  }))

it.scoped("no error holds the password, however the URL is wrong", () =>
  Effect.gen(function*() {
    const { host, password, port } = new URL((yield* freshSchema).url)
    const closed = yield* Effect.promise(freePort)
    const cases: Array<[url: string, expected: RegExp]> = [
      [`postgres://postgres:hunter2@${host}/postgres`, /^rejected.*Check the user and the password/],
      [`postgres://postgres@${host}/postgres?password=hunter2`, /^rejected.*Check the user and the password/],
      [`postgres://postgres:${password}@${host}/${password}`, /^rejected.*does not exist/],
      [`postgres://postgres:hunter2@127.0.0.1:${closed}/postgres`, /^unavailable.*ECONNREFUSED/],
      ["postgres://postgres:hunter2@127.0.0.1:port/postgres", /^rejected: url is malformed/],
      [`postgres://postgres:hunter2/x@${host}/postgres`, /^rejected: url is malformed/],
      [`postgres://127.0.0.1:${port}/hunter2@${host}/postgres`, /^rejected: url is malformed/],
      [`postgres://127.0.0.1:${port}?hunter2@${host}/postgres`, /^rejected: url is malformed/],
      [`postgres://127.0.0.1:${port}#hunter2@${host}/postgres`, /^rejected: url is malformed/],
      [`postgres://postgres:hunter2%ff@${host}/postgres`, /^rejected/],
      ["host=127.0.0.1 password=hunter2", /^rejected: url must have the form/],
      [undefined as never, /^rejected: url must have the form/]
    ]
    for (const [url, expected] of cases) {
      const error = yield* failureOf({ url })
      expect(`${error.reason}: ${error.message}`).toMatch(expected)
      const all = JSON.stringify(error) + inspect([error, error.cause], { depth: 10, showHidden: true })
      expect(all).not.toMatch(new RegExp(`hunter2|${password}`))
    }
  }))

it.scoped("bad options are refused by name", () =>
  Effect.gen(function*() {
    const place = yield* freshSchema
    const cases: Array<Partial<PgStorage.Options>> = [
      { schema: "" },
      { schema: "é".repeat(32) },
      { schema: "pg_mine" },
      { maxConnections: 0 },
      { pollInterval: -1 },
      { queryTimeout: "soon" as never },
      { idleInTransactionTimeout: Infinity }
    ]
    for (const options of cases) {
      expect(yield* failureOf({ ...place, ...options }))
        .toMatchObject({ reason: "rejected", message: expect.stringContaining(`${Object.keys(options)[0]} must be`) })
    }
  }))

it.scoped("a database whose encoding cannot hold all text is refused", () =>
  Effect.gen(function*() {
    const { schema: name, url } = yield* freshSchema
    yield* onPostgres(`CREATE DATABASE ${name} TEMPLATE template0 ENCODING LATIN1`)
    expect((yield* failureOf({ url: url.replace(/\w+$/, name) })).message).toMatch(/LATIN1.*UTF8/)
  }))
