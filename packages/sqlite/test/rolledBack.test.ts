/** Some failures make SQLite roll back a whole transaction, or keep it open, of which `withTransaction` knows nothing. */
import { SqlClient } from "@effect/sql"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Layer } from "effect"
import { Executor, Runs, Step, Task } from "perdure"
import { SqliteStorage } from "perdure/sqlite"

const execute = (text: string) => Effect.flatMap(SqlClient.SqlClient, (sql) => Effect.asVoid(sql.unsafe(text)))
const inTransaction = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.flatMap(SqlClient.SqlClient, (sql) => sql.withTransaction(effect))

const note = (text: string) => execute(`INSERT INTO notes VALUES ('${text}')`)
const notes = Effect.flatMap(SqlClient.SqlClient, (sql) => Effect.map(sql`SELECT * FROM notes`.values, (r) => r.flat()))

/** Goes on after `failing`, whatever becomes of it. */
const careless = <E, R>(failing: Effect.Effect<unknown, E, R>) =>
  Effect.all([note("before"), Effect.exit(failing), Effect.exit(note("after"))], { discard: true })

const undoesAll = execute("INSERT OR ROLLBACK INTO notes VALUES (NULL)")
const Careless = Task.make({ id: "careless", run: () => Step.transaction("notes", careless(undoesAll)) })

const Plain = Task.make({ id: "plain", run: () => Effect.succeed("done") })

const deferredKey = [
  "CREATE TABLE parents (id INTEGER PRIMARY KEY)",
  "CREATE TABLE children (parent INTEGER REFERENCES parents DEFERRABLE INITIALLY DEFERRED)"
]
const orphan = execute("INSERT INTO children VALUES (1)")

const tooLarge = Effect.zipRight(execute("PRAGMA max_page_count = 1"), Careless.trigger("x".repeat(50_000)))

const test = (name: string, body: () => Generator<any, void, any>) =>
  it.effect(name, () =>
    execute("CREATE TABLE notes (text TEXT NOT NULL)").pipe(
      Effect.zipRight(Effect.gen(body) as Effect.Effect<void, unknown>),
      Effect.provide(
        Executor.layer({ tasks: [Careless, Plain] }).pipe(
          Layer.provide(SqliteStorage.layerFromClient()),
          Layer.provideMerge(SqliteClient.layer({ filename: ":memory:" }))
        )
      )
    ))

const failures: Record<string, Effect.Effect<unknown, unknown, unknown>> = {
  "a trigger on a full disk": tooLarge,
  "a trigger in a nested transaction": inTransaction(tooLarge),
  "the application's own statement": undoesAll
}

for (const [what, failing] of Object.entries(failures)) {
  test(`nothing is committed of a transaction that goes on after ${what} has undone it`, function*() {
    const exit = yield* Effect.exit(inTransaction(careless(failing)))
    expect([String(exit), yield* notes]).toEqual([expect.stringContaining("roll back the whole transaction"), []])
    yield* inTransaction(note("next"))
    expect(yield* notes).toEqual(["next"])
  })
}

test("a transaction that lets the failure through ends with that failure", function*() {
  expect(yield* Effect.flip(inTransaction(tooLarge))).toMatchObject({ _tag: "StorageError", reason: "unavailable" })
})

test("a transaction goes on after a failure that undoes only its statement", function*() {
  yield* inTransaction(careless(execute("INSERT INTO notes VALUES (NULL)")))
  expect(yield* notes).toEqual(["before", "after"])
})

test("a transaction whose COMMIT is refused leaves nothing, and the storage goes on", function*() {
  yield* Effect.forEach(deferredKey, execute)
  const exit = yield* Effect.exit(inTransaction(Effect.all([note("refused"), orphan, Plain.trigger()])))
  expect(String(exit)).toContain("SQLITE_CONSTRAINT_FOREIGNKEY")
  expect([yield* notes, (yield* Runs.page({})).items]).toEqual([[], []])
  expect(yield* Plain.triggerAndWait()).toBe("done")
})

test("a COMMIT of the application's own writing can be refused, and tried again", function*() {
  yield* Effect.forEach([...deferredKey, "BEGIN"], execute)
  yield* Effect.all([note("kept"), orphan, Effect.flip(execute("COMMIT"))])
  yield* Effect.forEach(["INSERT INTO parents VALUES (1)", "COMMIT"], execute)
  expect(yield* notes).toEqual(["kept"])
})

test("a transactional step that goes on fails, and commits nothing", function*() {
  expect([Exit.isFailure(yield* Effect.exit(Careless.triggerAndWait(undefined))), yield* notes]).toEqual([true, []])
})
