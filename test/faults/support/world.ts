/** Tests on real time, each with a database and a ledger of its own. */
import { SqlClient } from "@effect/sql"
import { describe, it } from "@effect/vitest"
import { Context, Effect, Exit, Layer, Logger, Scope } from "effect"
import { randomBytes } from "node:crypto"
import { Client, Executor, Runs, Storage, type Task } from "perdure"
import { Ledger } from "../../support/ledger.ts"
import { applicationAt, type Place, sqlAt, storageAt } from "../../support/places.ts"
import { spawnWorker, type Worker } from "../../support/processes.ts"
import { freshFile, onPostgres, postgresUrl } from "../../support/storages.ts"
import { createPayments, type Fact, tasks, Witness } from "./tasks.ts"
import type { Config, Settings } from "./worker.ts"

export type PostgresPlace = Place & { readonly kind: "postgres" }

export const freshSqlite = Effect.map(freshFile, (filename) => ({ kind: "sqlite", filename }) as const)

/** A database and not just a schema, so that the application's tables are private as well. */
export const freshDatabaseOn = (server: string): Effect.Effect<PostgresPlace> =>
  Effect.suspend(() => {
    const name = `test_${randomBytes(8).toString("hex")}`
    return Effect.as(onPostgres(`CREATE DATABASE ${name}`, server), {
      kind: "postgres",
      url: new URL(name, server).href
    })
  })

export const freshPostgres = Effect.suspend(() => freshDatabaseOn(postgresUrl()))

/** Waits for something that has to happen, however slow the machine is. */
export const until = <E, R>(what: string, isSo: Effect.Effect<boolean, E, R> | (() => boolean)) =>
  Effect.gen(function*() {
    const deadline = Date.now() + 60_000
    while (!(Effect.isEffect(isSo) ? yield* isSo : isSo())) {
      if (Date.now() > deadline) throw new Error(`Waited in vain for ${what}`)
      yield* Effect.sleep(20)
    }
  })

export const untilStatus = (run: Runs.RunHandle, status: Runs.Status) =>
  until(`a run to be ${status}`, Effect.map(Runs.retrieve(run), (found) => found.status === status))

/** Builds a layer that stays open until the test ends, and gives the means to run effects with it. */
export const open = <A, E, R>(layer: Layer.Layer<A, E, R>) =>
  Effect.gen(function*() {
    const scope = yield* Scope.fork(yield* Effect.scope, { _tag: "Sequential" })
    const context = yield* Layer.buildWithScope(layer, scope)
    return {
      use: <B, F, S>(effect: Effect.Effect<B, F, S>) => Effect.provide(effect, context),
      close: Scope.close(scope, Exit.void)
    }
  })

/** A storage that passes each write through `around`. */
export const intercepting = (
  around: (changes: Storage.Changes, write: Storage.Operation<void>) => Storage.Operation<void>
): Layer.Layer<Storage.Storage, never, Storage.Storage> =>
  Layer.effect(
    Storage.Storage,
    Effect.map(Storage.Storage, (storage): Storage.Service => ({
      ...storage,
      transaction: (body) =>
        storage.transaction((inner) => body({ ...inner, write: (changes) => around(changes, inner.write(changes)) }))
    }))
  )

export class World<P extends Place = Place> {
  constructor(readonly place: P, readonly ledger: Ledger<Fact>, readonly logs: ReadonlyArray<string>) {}

  /** Who wrote this in the ledger, in order. */
  who(what: string): Array<string> {
    return this.ledger.read().filter((line) => line.what === what).map(({ by }) => by)
  }

  untilSeen(what: string, times = 1) {
    return until(`"${what}" to be seen ${times} times`, () => this.who(what).length >= times)
  }

  /** The id of the first token that an `Approval` makes. */
  readonly token = Effect.map(
    this.untilSeen("token"),
    () => this.ledger.read().find(({ what }) => what === "token")!.about
  )

  openGate(...names: ReadonlyArray<string>): void {
    for (const name of names) this.ledger.write({ what: "open", about: name, by: "the test" })
  }

  /** A worker process that has yet to start. */
  readonly spawn = Effect.map(spawnWorker<Config>(new URL("worker.ts", import.meta.url)), (worker) => ({
    ...worker,
    start: (name: string, settings: Settings & { place?: Place } = {}) =>
      worker.start({ place: this.place, ledger: this.ledger.path, name, ...settings })
  }))

  /** An executor in a process of its own. */
  worker(name: string, settings: Settings & { place?: Place } = {}) {
    return Effect.tap(this.spawn, (worker) => worker.start(name, settings))
  }

  /** Sends SIGSTOP between two commits. In the middle of one, a worker would keep SQLite's lock from everyone. */
  freeze(worker: Pick<Worker<Config>, "signal">) {
    const whileLocked = (sql: SqlClient.SqlClient) =>
      sql.withTransaction(
        Effect.all([sql`DELETE FROM payments WHERE false`, worker.signal("SIGSTOP"), Effect.sleep(50)])
      )
    return Effect.provide(Effect.flatMap(SqlClient.SqlClient, whileLocked), sqlAt(this.place))
  }

  /** An executor in this process, with a `SqlClient` and a storage of its own. */
  executor(
    name: string,
    options: Partial<Executor.Options<Task.AnyImplemented, never>> = {},
    storage: Layer.Layer<Storage.Storage | SqlClient.SqlClient> = applicationAt(this.place)
  ) {
    const executor = Executor.layer({ tasks, name, shutdownGrace: 0, ...options })
    const layer = Layer.provideMerge(
      executor,
      Layer.merge(storage, Layer.succeed(Witness, { ledger: this.ledger, name }))
    )
    return open(layer as Layer.Layer<Client.Client | Executor.Executor | SqlClient.SqlClient, Executor.StartError>)
  }

  /** The payers of the payments that have been committed. */
  readonly payments = Effect.suspend(() =>
    Effect.flatMap(SqlClient.SqlClient, (sql) => sql<{ payer: string }>`SELECT payer FROM payments ORDER BY payer`)
      .pipe(
        Effect.map((rows) => rows.map(({ payer }) => payer)),
        Effect.provide(sqlAt(this.place))
      )
  )
}

type Body<P extends Place> = (world: World<P>) => Generator<any, void, any>

/** Runs a test with a client that executes nothing. The logs of this process are collected, and not printed. */
export const inWorld = <P extends Place>(fresh: Effect.Effect<P, never, Scope.Scope>, body: Body<P>) =>
  Effect.suspend(() => {
    const logs: Array<string> = []
    const logger = Logger.map(Logger.stringLogger, (line) => {
      if (process.env.PRINT_LOGS) console.log(line)
      logs.push(line)
    })
    return Effect.gen(function*() {
      const place = yield* fresh
      yield* Effect.provide(createPayments, sqlAt(place))
      const world = new World(place, new Ledger(yield* freshFile), logs)
      const client = yield* Layer.build(Layer.provide(Client.layer(), storageAt(place)))
      const test = Effect.gen(() => body(world)) as Effect.Effect<void, unknown, Client.Client | Scope.Scope>
      yield* Effect.provide(test, Context.pick(Client.Client)(client))
    }).pipe(Effect.scoped, Effect.provide(Logger.replace(Logger.defaultLogger, logger)))
  })

export const TIMEOUT = 120_000

export const testOn = <P extends Place>(fresh: Effect.Effect<P, never, Scope.Scope>) => (name: string, body: Body<P>) =>
  it.live(name, () => inWorld(fresh, body), TIMEOUT)

/** Declares a suite for each database. `STORAGE=sqlite` runs just one. */
export const onEachDatabase = (subject: string, suite: (test: (name: string, body: Body<Place>) => void) => void) => {
  for (const [name, fresh] of Object.entries({ sqlite: freshSqlite, postgres: freshPostgres })) {
    if ((process.env.STORAGE ?? name) === name) describe(`${subject} (${name})`, () => suite(testOn<Place>(fresh)))
  }
}

export const range = (length: number): Array<number> => Array.from({ length }, (_, index) => index)

export const resultsOf = <A, E>(runs: ReadonlyArray<Runs.RunHandle<unknown, A, E>>) =>
  Effect.forEach(runs, (run) => Runs.result(run), { concurrency: "unbounded" })
