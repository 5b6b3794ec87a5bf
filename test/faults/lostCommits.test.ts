import { PgClient } from "@effect/sql-pg"
import { expect } from "@effect/vitest"
import { Effect, Layer, Redacted, Stream } from "effect"
import { Client, Runs, Token } from "perdure"
import { PgStorage } from "perdure/postgres"
import { proxyTo } from "../support/proxy.ts"
import { Approval, Double, Flow, Pay } from "./support/tasks.ts"
import { freshPostgres, intercepting, open, testOn } from "./support/world.ts"

/** A storage that never hears the answer to the COMMIT of a write. With one connection, the next COMMIT is that one. */
const deafStorage = (url: string) =>
  Effect.map(proxyTo(url), (proxy) => {
    const deaf = intercepting((_, write) => Effect.map(write, proxy.loseNextCommitAnswer))
    const sql = PgClient.layer({ url: Redacted.make(proxy.url), maxConnections: 1 })
    return Layer.orDie(deaf.pipe(Layer.provide(PgStorage.layerFromClient()), Layer.provideMerge(sql)))
  })

const test = testOn(freshPostgres)

test("a trigger whose COMMIT gets no answer makes one run", function*(world) {
  const client = yield* open(Layer.provide(Client.layer(), yield* deafStorage(world.place.url)))
  const runs = [
    yield* client.use(Double.trigger(1)),
    ...(yield* client.use(Double.batchTrigger([{ payload: 2 }]))).runs
  ]
  const stored = yield* Stream.runCollect(Runs.list())
  expect([...stored].map(({ id }) => id).sort()).toEqual(runs.map(({ id }) => id))
})

test("the caller whose completion of a token gets no answer is not told that it came too late", function*(world) {
  const client = yield* open(Layer.provide(Client.layer(), yield* deafStorage(world.place.url)))
  yield* world.executor("a")
  const run = yield* Approval.trigger(undefined)
  yield* client.use(Token.complete(yield* world.token, "yes"))
  expect(yield* Runs.result(run)).toBe("yes")
})

test("an executor none of whose COMMITs is answered makes each entry and each child once", function*(world) {
  yield* world.executor("a", {}, yield* deafStorage(world.place.url))
  const run = yield* Flow.trigger(20)
  expect(yield* Runs.result(run)).toBe(41)
  expect((yield* Runs.journal(run)).map(({ kind }) => kind)).toEqual(["step", "waitForRuns", "waitForTime"])
  expect([world.who("one"), world.who("double"), yield* Stream.runCount(Runs.list())]).toEqual([["a"], ["a"], 2])
})

test("a transactional step whose COMMIT gets no answer takes effect once", function*(world) {
  yield* world.executor("a", {}, yield* deafStorage(world.place.url))
  const run = yield* Pay.trigger("never")
  expect([yield* Runs.result(run), yield* world.payments, world.who("pay")]).toEqual(["a", ["a"], ["a"]])
  expect([(yield* Runs.journal(run)).length, (yield* Runs.retrieve(run)).attempts.length]).toEqual([1, 1])
})
