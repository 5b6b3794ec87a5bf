import { SqlClient } from "@effect/sql"
import { expect } from "@effect/vitest"
import { Effect, Fiber, Layer, Stream } from "effect"
import { inspect } from "node:util"
import { Client, Executor, Runs, Token } from "perdure"
import { beforeAll } from "vitest"
import { applicationAt, storageAt } from "../support/places.ts"
import { type Postgres, startPostgres } from "../support/postgres.ts"
import { proxyTo } from "../support/proxy.ts"
import { hasPostgres, needsPostgres, onPostgres } from "../support/storages.ts"
import { Approval, Double, Flow, Gated } from "./support/tasks.ts"
import {
  freshDatabaseOn,
  freshPostgres,
  intercepting,
  onEachDatabase,
  open,
  range,
  resultsOf,
  testOn,
  TIMEOUT,
  until
} from "./support/world.ts"

/** These tests take turns at stopping a server of their own. */
let server: Postgres
if (hasPostgres) beforeAll(async () => (server = await startPostgres({ fsync: false })).close, TIMEOUT)

const withOwnServer = testOn(
  needsPostgres.pipe(Effect.andThen(() => server.start()), Effect.andThen(() => freshDatabaseOn(server.url)))
)

withOwnServer("while the server is down callers get a tagged error, and afterwards all goes on", function*(world) {
  const worker = yield* world.worker("a")
  const impatient = yield* open(Layer.provide(Client.layer({ storageTimeout: 300 }), storageAt(world.place)))
  const [executing, waiting] = [yield* Gated.trigger(), yield* Approval.trigger(undefined)]
  const result = yield* Effect.fork(Runs.result(executing))
  const token = yield* Effect.zipLeft(world.token, world.untilSeen("at the gate"))

  yield* Effect.promise(() => server.stop("immediate"))
  world.openGate("a")
  const patient = yield* Effect.fork(Double.trigger(21))
  const calls = [Double.trigger(1), Runs.retrieve(waiting), Runs.cancel(waiting), Token.complete(token, "no")]
  const errors = yield* impatient.use(
    Effect.forEach(calls, (call) => Effect.flip<unknown, unknown, Client.Client>(call))
  )
  expect(errors).toMatchObject(calls.map(() => ({ _tag: "StorageError", reason: "unavailable" })))
  yield* until("the worker to log it", () => worker.output().includes("Perdure cannot commit"))

  yield* Effect.promise(server.start)
  yield* impatient.use(Token.complete(token, "yes"))
  expect(yield* Runs.result(waiting)).toBe("yes")
  expect([yield* Fiber.join(result), world.who("at the gate")]).toEqual([["a", "a", "a"], ["a"]])
  expect(yield* Runs.result(yield* Fiber.join(patient))).toBe(42)
  expect(yield* Stream.runCount(Runs.list({ task: Double }))).toBe(1)
  yield* until("the worker to log the return", () => worker.output().includes("storage is back"))
  expect(worker.isAlive()).toBe(true)
  const told = [worker.output(), ...world.logs, inspect(errors, { depth: 20, showHidden: true })].join("\n")
  expect(told).not.toContain(new URL(server.url).password)
})

withOwnServer("50 runs of a killed worker finish though the server restarts during their recovery", function*(world) {
  const a = yield* world.worker("a", { lease: 1000 })
  const { runs } = yield* Gated.batchTrigger(range(50).map(() => ({})))
  yield* world.untilSeen("at the gate", 50)
  yield* Effect.zipRight(a.signal("SIGKILL"), a.exited)

  // The first restart comes between the recovery's write and its commit, and the second when half are taken up again.
  let restarts = 0
  const restart = Effect.promise(() => server.restart(restarts++ === 0 ? "immediate" : "fast"))
  const crashing = intercepting(({ runs }, write) =>
    restarts === 0 && runs.updated.length > 0 ? Effect.zipRight(write, restart) : write
  )
  yield* world.executor("b", { concurrency: 25 }, Layer.provideMerge(crashing, applicationAt(world.place)))
  yield* world.untilSeen("at the gate", 75)
  world.openGate("b")
  yield* restart
  expect(yield* resultsOf(runs)).toEqual(runs.map(() => ["a", "b", "b"]))
  expect([restarts, world.who("first").length, world.who("last").length]).toEqual([2, 50, 50])
})

withOwnServer("an outage longer than the lease does not make live executors take each other's runs", function*(world) {
  const options = { lease: "6 seconds", concurrency: 1 } as const
  yield* Effect.forEach(["a", "b", "c"], (name) => world.executor(name, options))
  const { runs } = yield* Gated.batchTrigger([{}, {}, {}])
  yield* world.untilSeen("at the gate", 3)
  yield* Effect.all([Effect.promise(() => server.stop()), Effect.sleep(options.lease), Effect.promise(server.start)])
  yield* until("every lease to be renewed", Effect.map(Executor.list, ({ length }) => length === 3))
  world.openGate("a", "b", "c")
  yield* resultsOf(runs)
  expect([world.who("at the gate").length, world.who("interrupted")]).toEqual([3, []])
})

withOwnServer("SIGTERM ends a worker while the server is down, and its run is recovered", function*(world) {
  const a = yield* world.worker("a", { lease: 1000, shutdownGrace: 100 })
  const run = yield* Gated.trigger()
  yield* world.untilSeen("at the gate")
  yield* Effect.promise(() => server.stop())
  yield* a.signal("SIGTERM")
  expect(yield* a.exited).toBe(0)
  yield* Effect.promise(server.start)
  world.openGate("b")
  yield* world.executor("b")
  expect(yield* Runs.result(run)).toEqual(["a", "b", "b"])
})

const test = testOn(freshPostgres)

test("a caller gets a tagged error from a server that has gone silent, and works again later", function*(world) {
  const proxy = yield* proxyTo(world.place.url)
  const storage = storageAt({ ...world.place, url: proxy.url, queryTimeout: 1500 })
  // On a busy machine, even a server that answers can take longer than that.
  const opening = open(Layer.provide(Client.layer({ storageTimeout: 500 }), storage))
  const client = yield* Effect.retry(Effect.sandbox(opening), { times: 10 })
  proxy.swallowNew = true
  proxy.blackHole()
  expect(yield* client.use(Effect.flip(Double.trigger(1)))).toMatchObject({
    _tag: "StorageError",
    reason: "unavailable"
  })
  proxy.swallowNew = false
  yield* world.executor("a")
  expect(yield* client.use(Effect.retry(Double.triggerAndWait(2, { idempotencyKey: "key" }), { times: 10 }))).toBe(4)
})

test("the poll finds a trigger made while the listening connection is cut, and listening comes back", function*(world) {
  const { url } = world.place
  const admin = (text: string) => onPostgres(text.replace("$db", new URL(url).pathname.slice(1)))
  const listeners =
    "FROM pg_stat_activity WHERE datname = '$db' AND application_name = 'cut' AND query ~ '^(LISTEN.*|SELECT)$'"
  const listening = (count: number) =>
    until(`${count} listeners`, Effect.map(admin(`SELECT ${listeners}`), ({ length }) => length === count))
  const place = { ...world.place, url: `${url}?application_name=cut` }

  const polling = yield* world.executor("polling", { tasks: [Double] }, applicationAt({ ...place, pollInterval: 200 }))
  yield* world.executor("listening", { tasks: [Gated] }, applicationAt({ ...place, pollInterval: "1 hour" }))
  yield* listening(2)
  yield* admin("ALTER DATABASE $db ALLOW_CONNECTIONS false")
  yield* admin(`SELECT pg_terminate_backend(pid, 5000) ${listeners}`)
  expect(yield* Double.triggerAndWait(1)).toBe(2)
  yield* listening(0)

  yield* admin("ALTER DATABASE $db ALLOW_CONNECTIONS true")
  yield* polling.close
  yield* listening(1)
  world.openGate("listening")
  for (const _ of range(2)) expect(yield* Gated.triggerAndWait()).toEqual(["listening", "listening", "listening"])
  expect(world.logs.join("\n")).toMatch(/cannot listen[^]*listening to PostgreSQL again/)
})

/** PostgreSQL has no such limit, so a trigger raises the error that it gives for a full disk. */
const disk = {
  sqlite: { fill: ["PRAGMA max_page_count = 40"], free: "PRAGMA max_page_count = 1000000" },
  postgres: {
    fill: [
      "CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN " +
      "IF (SELECT count(*) FROM perdure.runs) > 20 THEN RAISE disk_full; END IF; RETURN NEW; END $$",
      "CREATE TRIGGER full_disk BEFORE INSERT OR UPDATE ON perdure.runs FOR EACH ROW EXECUTE FUNCTION full_disk()"
    ],
    free: "DROP TRIGGER full_disk ON perdure.runs"
  }
}

onEachDatabase("a full disk", (test) => {
  test("fails triggers clearly, loses nothing, and lets work go on when there is room", function*(world) {
    const app = yield* world.executor("app", { storageTimeout: 500, concurrency: 2 })
    const execute = (text: string) => app.use(Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(text)))
    yield* Effect.forEach(disk[world.place.kind].fill, execute)
    const runs: Array<Runs.RunHandle<number, number, unknown>> = []
    const trigger = Effect.suspend(() => Flow.trigger(runs.length, { metadata: { filler: "x".repeat(4000) } }))
    const error = yield* app.use(Effect.flip(Effect.forever(Effect.map(trigger, (run) => runs.push(run)))))
    expect(error).toMatchObject({
      _tag: "StorageError",
      reason: "unavailable",
      message: expect.stringContaining("Free some space")
    })
    expect(runs.length).toBeGreaterThan(0)

    yield* execute(disk[world.place.kind].free)
    runs.push(yield* app.use(Effect.retry(trigger, { times: 10 })))
    expect(yield* resultsOf(runs)).toEqual(runs.map((_, number) => number * 2 + 1))
    expect([world.who("one").length, yield* Stream.runCount(Runs.list({ task: Flow }))]).toEqual([
      runs.length,
      runs.length
    ])
  })
})
