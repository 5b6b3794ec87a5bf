/** Faults of the database that are nobody's data. Runs wait until they pass. */
import { SqlClient } from "@effect/sql"
import { expect } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Metadata, Runs, Step, StorageError, Task } from "perdure"
import { applicationAt, sqlAt } from "../support/places.ts"
import { onPostgres } from "../support/storages.ts"
import { pay } from "./support/tasks.ts"
import {
  freshPostgres,
  freshSqlite,
  intercepting,
  onEachDatabase,
  range,
  resultsOf,
  testOn,
  until,
  type World
} from "./support/world.ts"

const execute = (text: string) => Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(text))

/** When the fault begins, some runs are about to write a step and read their journals, and one only to read. */
function* rideOut(
  world: World,
  fault: Effect.Effect<unknown, unknown, SqlClient.SqlClient>,
  repair: Effect.Effect<unknown, unknown, SqlClient.SqlClient>,
  place = world.place
) {
  const gate = Effect.unsafeMakeLatch()
  let started = 0
  const Job = Task.make({
    id: "job",
    retry: { maxAttempts: 2, minDelay: 0 },
    run: (_, { attempt }) =>
      Effect.zipRight(
        Step.run("work", Effect.zipRight(Effect.sync(() => started++), gate.await)),
        attempt === 1 ? Effect.fail("once") : Effect.succeed("done")
      )
  })
  const Reader = Task.make({ id: "reader", run: () => Effect.zipRight(gate.await, Metadata.get()) })
  const { use } = yield* world.executor("a", { tasks: [Job, Reader] }, applicationAt(place))
  const reader = yield* Reader.trigger(undefined)
  const { runs } = yield* Job.batchTrigger(range(5).map(() => ({ payload: undefined })))
  yield* until("the steps to start", () => started === 5)
  yield* use(fault)
  yield* gate.open
  yield* until("a complaint", () => /cannot commit|could not go on/.test(world.logs.join()))
  yield* Effect.sleep(200)
  yield* use(repair)
  expect(world.logs.join()).not.toContain("could not go on")
  expect([yield* resultsOf(runs), started]).toEqual([Array(5).fill("done"), 5])
  expect(yield* Runs.result(reader)).toEqual({})
}

onEachDatabase("runs outlast", (test) => {
  test("a table that is away for a moment", function*(world) {
    const [schema, name] = world.place.kind === "sqlite" ? ["", "perdure_entries"] : ["perdure.", "entries"]
    yield* rideOut(
      world,
      execute(`ALTER TABLE ${schema}${name} RENAME TO away`),
      execute(`ALTER TABLE ${schema}away RENAME TO ${name}`)
    )
  })

  test("a disk that has no room for the record of a transactional step", function*(world) {
    let refusals = 0
    const full = new StorageError({ reason: "unavailable", message: "The disk is full." })
    const storage = intercepting(({ entries }, write) => entries.length > 0 && ++refusals <= 5 ? full : write)
    const Payer = Task.make({ id: "payer", run: () => Step.transaction("pay", Effect.as(pay("ann"), "paid")) })
    yield* world.executor("a", { tasks: [Payer] }, Layer.provideMerge(storage, applicationAt(world.place)))
    expect([yield* Payer.triggerAndWait(undefined), yield* world.payments]).toEqual(["paid", ["ann"]])
  })
})

testOn(freshSqlite)("runs outlast a file that can only be read", function*(world) {
  yield* rideOut(world, execute("PRAGMA query_only = ON"), execute("PRAGMA query_only = OFF"))
})

const hangUp = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'NAME'"

const faults = {
  "a password that is being changed": [`ALTER ROLE NAME PASSWORD 'other'`, `ALTER ROLE NAME PASSWORD 'hunter2'`],
  "a role that may not log in": ["ALTER ROLE NAME NOLOGIN", "ALTER ROLE NAME LOGIN"],
  "a database that is closed": [
    "ALTER DATABASE NAME ALLOW_CONNECTIONS false",
    "ALTER DATABASE NAME ALLOW_CONNECTIONS true"
  ],
  "a right that is taken away": ["REVOKE pg_write_all_data FROM NAME", "GRANT pg_write_all_data TO NAME"]
} as const

for (const [what, [fault, repair]] of Object.entries(faults)) {
  testOn(freshPostgres)(`runs outlast ${what}`, function*(world) {
    const name = new URL(world.place.url).pathname.slice(1)
    const admin = (text: string) => onPostgres(text.replaceAll("NAME", name))
    yield* admin("CREATE ROLE NAME LOGIN PASSWORD 'hunter2' IN ROLE pg_read_all_data, pg_write_all_data")
    const url = world.place.url.replace(/postgres:\w+@/, `${name}:hunter2@`)
    yield* rideOut(world, Effect.zipRight(admin(fault), admin(hangUp)), admin(repair), { ...world.place, url })
  })
}

/** What a step that breaks a rule at COMMIT is told, and how often it ran. */
function* breakAtCommit(world: World, schema: ReadonlyArray<string>) {
  yield* Effect.provide(Effect.forEach(schema, execute), sqlAt(world.place))
  let executions = 0
  const insert = Effect.zipRight(Effect.sync(() => executions++), execute("INSERT INTO seats VALUES (1)"))
  const Book = Task.make({
    id: "book",
    run: () => Effect.catchAllDefect(Step.transaction("seat", Effect.asVoid(insert)), (e) => Effect.succeed(`${e}`))
  })
  yield* world.executor("a", { tasks: [Book] })
  return [yield* Runs.result(yield* Book.trigger(undefined)), executions]
}

onEachDatabase("the application's own rule, broken at COMMIT, fails its step once", (test) => {
  test("a foreign key", function*(world) {
    expect(
      yield* breakAtCommit(world, [
        "CREATE TABLE planes (n int PRIMARY KEY)",
        "CREATE TABLE seats (n int REFERENCES planes DEFERRABLE INITIALLY DEFERRED)"
      ])
    ).toEqual([expect.stringMatching(/foreign key/i), 1])
  })
})

testOn(freshPostgres)("a deferred unique constraint fails its step once", function*(world) {
  const schema = ["CREATE TABLE seats (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)", "INSERT INTO seats VALUES (1)"]
  expect(yield* breakAtCommit(world, schema)).toEqual([expect.stringContaining("duplicate key"), 1])
})

testOn(freshPostgres)("a deferred trigger that raises a code of its own fails its step once", function*(world) {
  expect(
    yield* breakAtCommit(world, [
      "CREATE TABLE seats (n int)",
      "CREATE FUNCTION no() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'sold out' USING errcode = 'AB123'; END $$",
      "CREATE CONSTRAINT TRIGGER t AFTER INSERT ON seats INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION no()"
    ])
  ).toEqual([expect.stringContaining("sold out"), 1])
})
