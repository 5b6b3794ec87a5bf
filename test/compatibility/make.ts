/**
 * Makes the databases of a new storage format, with runs in every state. It needs `pg_dump` on the PATH.
 *
 *     node --import tsx test/compatibility/make.ts test/compatibility/format-2
 */
import { Effect, Exit, Layer, Scope, TestClock, TestContext } from "effect"
import { execFileSync } from "node:child_process"
import { mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Client, Executor, MemoryStorage, Runs, Storage, StorageError, type Task, TaskQueue } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"
import { TestExecutor } from "perdure/testing"
import { startPostgres } from "../support/postgres.ts"
import { longLived, Message } from "./longLived.ts"
import { MADE_AT, program, rich } from "./tasks.ts"

// Stored errors would otherwise name the folders of the machine that made them.
Error.stackTraceLimit = 0

const refusesMarkedOutput = (transaction: Storage.Transaction): Storage.Transaction => ({
  ...transaction,
  write: (changes) =>
    changes.runs.updated.some((run) => run.status === "COMPLETED" && JSON.stringify(run).includes("unstorable"))
      ? Effect.fail(new StorageError({ reason: "rejected", message: "This row is refused." }))
      : transaction.write(changes)
})

/** Runs an executor for as long as `during` takes, and ends it as a dead process would. */
const untilKilled = <A, E, R>(tasks: ReadonlyArray<Task.AnyImplemented>, during: Effect.Effect<A, E, R>) =>
  Effect.gen(function*() {
    const real = yield* Storage.Storage
    let target = real
    const storage: Storage.Service = {
      ...real,
      transaction: (body) => Effect.suspend(() => target.transaction((tx) => body(refusesMarkedOutput(tx))))
    }
    const scope = yield* Scope.make()
    const layer = Executor.layer({ tasks, lease: "30 seconds", shutdownGrace: 0 }) as Layer.Layer<
      never,
      unknown,
      Storage.Storage
    >
    yield* Layer.buildWithScope(Layer.provide(layer, Layer.succeed(Storage.Storage, storage)), scope)
    const result = yield* during
    yield* TestExecutor.settle
    target = yield* MemoryStorage.make
    yield* Scope.close(scope, Exit.void)
    return result
  })

const fill = Effect.gen(function*() {
  const p = program("making")
  const more = longLived("making")
  const tasks = [...p.tasks.filter((task) => task !== p.Versioned), ...more.tasks]
  const named = (name: string, options?: Task.TriggerOptions) => ({ tags: [name], ...options })
  yield* TestClock.setTime(MADE_AT)

  yield* p.Hangs.trigger(undefined, named("crashed"))
  for (let deaths = 0; deaths < 5; deaths++) yield* untilKilled(tasks, TestClock.adjust("31 seconds"))

  const parked = yield* untilKilled(
    tasks,
    Effect.gen(function*() {
      yield* TestClock.adjust("31 seconds")
      yield* TaskQueue.pause("paused")
      yield* p.Echo.trigger(rich(), named("completed", { idempotencyKey: "once", metadata: { from: "trigger" } }))
      yield* p.Echo.trigger("unstorable", named("system failure"))
      yield* p.Echo.trigger("later", named("delayed", { delay: "1 hour" }))
      yield* p.Echo.trigger("first", named("debounced", { debounce: { key: "d", delay: "1 hour" } }))
      yield* p.Fails.trigger(undefined, named("failed"))
      yield* p.Hangs.trigger(undefined, named("timed out", { maxDuration: "1 second" }))
      yield* p.Paused.trigger(undefined, named("expired", { ttl: "1 second" }))
      yield* p.Paused.trigger(undefined, named("queued", { concurrencyKey: "tenant", priority: "1 minute" }))
      yield* p.Versioned.trigger(undefined, named("pending version"))
      yield* Runs.cancel(yield* p.Echo.trigger(1, named("canceled", { delay: "1 hour" })))
      for (const task of [p.Approval, p.Timeout, p.Parent, p.Race, p.Retrying, p.Backoff, p.Midway, p.Saga]) {
        yield* (task as Task.Any).trigger(undefined, named(task.id))
      }
      const chat = more.Chat.item(undefined, { singleton: { key: "ann" } })
      for (const text of [..."abcdefghijkl", "stall", "untaken"]) yield* Message.send(chat, text)
      yield* more.Scoped.trigger()
      const outage = yield* more.Outage.trigger()
      yield* Effect.zipRight(TestExecutor.settle, Runs.continue(outage))
      const parked = yield* p.Cleanup.trigger(undefined, named("cleanup"))
      yield* TestClock.adjust("10 seconds")
      return parked
    })
  )
  yield* Runs.cancel(parked)
})

const make = (storage: Layer.Layer<Storage.Storage, unknown>) =>
  fill.pipe(
    Effect.provide(Layer.provideMerge(Client.layer(), TestExecutor.environment(storage))),
    Effect.provide(TestContext.TestContext),
    Effect.runPromise
  )

const folder = process.argv[2]!
// This fails if the folder exists: a format's databases are made once.
mkdirSync(folder)
await make(SqliteStorage.layer({ filename: join(folder, "sqlite.sqlite3") }))

const server = await startPostgres()
await make(PgStorage.layer({ url: server.url, schema: "stored" }))
const dump = execFileSync("pg_dump", ["--schema=stored", "--inserts", "--no-owner", server.url], { encoding: "utf8" })
writeFileSync(
  join(folder, "postgres.sql"),
  dump.split("\n").filter((line) => !/^(--|\\|$)/.test(line)).join("\n") + "\n"
)
await server.close()
