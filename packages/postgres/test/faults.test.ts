import { describe, expect, it } from "@effect/vitest"
import { Effect, Logger, LogLevel } from "effect"
import type { Storage } from "perdure"
import { PgStorage } from "perdure/postgres"
import { StorageConformance } from "perdure/testing"
import { pgbouncer, poolerFor } from "../../../test/support/pgbouncer.ts"
import { startPostgres } from "../../../test/support/postgres.ts"
import { proxyTo } from "../../../test/support/proxy.ts"
import { commit, eventually, everything, hear, ids, open, outcome, run } from "../../../test/support/rows.ts"
import { freshSchema, needsPostgres, onPostgres } from "../../../test/support/storages.ts"

const insert = (storage: Storage.Service, id: string) => outcome(commit(storage, { runs: { inserted: [run(id)] } }))

const proxied = Effect.gen(function*() {
  const { schema, url } = yield* freshSchema
  const proxy = yield* proxyTo(url)
  return { proxy, layer: PgStorage.layer({ url: proxy.url, schema, queryTimeout: 1500, maxConnections: 1 }) }
})

const handles = () => process.getActiveResourcesInfo().filter((kind) => kind === "TCPSocketWrap").length

it.scopedLive("a crashed server is unavailable, and after its restart nothing is lost and listening resumes", () =>
  Effect.gen(function*() {
    yield* needsPostgres
    const server = yield* Effect.acquireRelease(Effect.promise(() => startPostgres()), (it) => Effect.promise(it.close))
    const storage = yield* open(PgStorage.layer({ url: server.url, pollInterval: "1 hour" }))
    const heard = yield* hear(storage)
    yield* eventually("listening to begin", () => heard.delete("work"))
    expect(yield* insert(storage, "a")).toBe("success")
    const crash = Effect.promise(() => server.stop("immediate"))
    expect(yield* outcome(storage.transaction((transaction) => Effect.zipRight(crash, transaction.lanes())))).toBe(
      "unavailable"
    )
    expect([yield* insert(storage, "b"), yield* outcome(storage.get({ runs: ["a"] }))]).toEqual([
      "unavailable",
      "unavailable"
    ])
    yield* Effect.promise(server.start)
    yield* eventually("listening to come back", () => heard.has("work"))
    expect(yield* insert(storage, "c")).toBe("success")
    expect(ids(yield* storage.findRuns(everything))).toEqual(["a", "c"])
  }).pipe(Logger.withMinimumLogLevel(LogLevel.Error)))

it.scoped("a connection that stops answering fails, on no Clock but the real one, and is not used again", () =>
  Effect.gen(function*() {
    const { layer, proxy } = yield* proxied
    const storage = yield* open(layer)
    proxy.blackHole()
    expect([yield* insert(storage, "a"), yield* insert(storage, "a")]).toEqual(["unavailable", "success"])
  }))

it.scoped("opening fails when the server never answers", () =>
  Effect.gen(function*() {
    const { layer, proxy } = yield* proxied
    proxy.swallowNew = true
    expect(yield* outcome(Effect.scoped(open(layer)))).toBe("unavailable")
  }))

it.scopedLive("closing leaves no socket open, even to a server that has stopped answering", () =>
  Effect.gen(function*() {
    const { layer, proxy } = yield* proxied
    const before = handles()
    yield* Effect.scoped(Effect.gen(function*() {
      const heard = yield* hear(yield* open(layer))
      yield* eventually("the pool and the listener", () => heard.has("work") && handles() >= before + 2)
      proxy.blackHole()
    }))
    yield* eventually("the sockets to close", () => handles() <= before)
  }))

it.scoped("a COMMIT whose answer is lost is unavailable, and its body does not run again", () =>
  Effect.gen(function*() {
    const { layer, proxy } = yield* proxied
    const storage = yield* open(layer)
    proxy.loseNextCommitAnswer()
    expect(yield* insert(storage, "a")).toBe("unavailable")
    expect(ids(yield* storage.findRuns(everything))).toEqual(["a"])
  }))

it.scoped("a server that only reads is unavailable for writes, until a new connection finds one that writes", () =>
  Effect.gen(function*() {
    const { schema, url } = yield* freshSchema
    yield* PgStorage.migrate({ url, schema })
    yield* onPostgres(`CREATE ROLE ${schema} SUPERUSER LOGIN PASSWORD 'hunter2';
      ALTER ROLE ${schema} SET default_transaction_read_only = on`)
    const storage = yield* open(PgStorage.layer({ url: url.replace(/postgres:\w+@/, `${schema}:hunter2@`), schema }))
    expect(yield* insert(storage, "a")).toBe("unavailable")
    yield* onPostgres(`ALTER ROLE ${schema} RESET default_transaction_read_only`)
    expect(yield* insert(storage, "a")).toBe("success")
  }))

describe.skipIf(!pgbouncer && !process.env.CI)("through PgBouncer in transaction mode", () => {
  StorageConformance.register(
    it,
    Effect.flatMap(
      freshSchema,
      ({ schema, url }) => Effect.map(poolerFor(url), (url) => PgStorage.layer({ url, schema }))
    )
  )
})
