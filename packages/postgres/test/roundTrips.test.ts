import { describe, expect, it } from "@effect/vitest"
import { Array as Arr, Effect, Layer } from "effect"
import { Client, Executor, Runs, Step, Storage, Task } from "perdure"
import { PgStorage } from "perdure/postgres"
import { pgbouncer, poolerFor } from "../../../test/support/pgbouncer.ts"
import { proxyTo } from "../../../test/support/proxy.ts"
import { commit, everything, open, outcome, run } from "../../../test/support/rows.ts"
import { freshSchema, onPostgres } from "../../../test/support/storages.ts"

/** Upkeep goes by real time, and now and then adds a trip to one of the samples. */
const median = (samples: ReadonlyArray<number>) => samples.toSorted((a, b) => a - b)[samples.length >> 1]

const countTrips = (through: (url: string) => Effect.Effect<string, never, any>) =>
  Effect.gen(function*() {
    const { schema, url } = yield* freshSchema
    const proxy = yield* proxyTo(yield* through(url))
    const samples: Record<string, Array<number>> = { start: [], step: [], end: [] }
    // Hints go after the commit, and nothing waits for them.
    const lap = () => proxy.questions.splice(0).filter((question) => !question.includes("pg_notify")).length
    const note = (what: string) => Effect.sync(() => void samples[what]!.push(lap()))
    const Lone = Task.make({
      id: "lone",
      run: () => Effect.all([note("start"), Step.run("pay", Effect.void), note("step")], { discard: true })
    })
    const storage = PgStorage.layer({ url: proxy.url, schema, listen: false, pollInterval: "1 hour" })
    // Whoever waits for the result has a connection of their own, so that only the executor's trips are counted.
    const caller = yield* Layer.build(Layer.provide(Client.layer(), PgStorage.layer({ url, schema })))
    const once = Effect.flatMap(Lone.trigger(), (run) => Effect.provide(Runs.result(run), caller))
    yield* Effect.provide(
      Effect.repeatN(Effect.zipRight(once, note("end")), 20),
      Layer.provide(Executor.layer({ tasks: [Lone] }), storage)
    )
    expect(Object.values(samples).map(median)).toEqual([1, 1, 1])
  })

it.scopedLive("a lone run's start, step and end each take one round trip", () => countTrips(Effect.succeed))

describe.skipIf(!pgbouncer && !process.env.CI)("through PgBouncer in transaction mode", () => {
  it.scopedLive("a lone run's start, step and end each take one round trip", () => countTrips(poolerFor))
})

it.scopedLive("a busy executor commits with two writers, and keeps to its limit and each run's order", () =>
  Effect.gen(function*() {
    let [running, most] = [0, 0]
    const Busy = Task.make({
      id: "busy",
      run: (number: number) =>
        Effect.acquireUseRelease(
          Effect.sync(() => most = Math.max(most, ++running)),
          () => Effect.forEach([1, 2, 3], (step) => Step.run("add", Effect.succeed(number + step))),
          () => Effect.sync(() => running--)
        )
    })
    const numbers = Arr.range(1, 500)
    yield* Effect.gen(function*() {
      const { runs } = yield* Busy.batchTrigger(numbers.map((payload) => ({ payload })))
      expect(yield* Effect.forEach(runs, (run) => Runs.result(run))).toEqual(numbers.map((n) => [n + 1, n + 2, n + 3]))
      expect(most).toBeLessThanOrEqual(100)
      expect(yield* (yield* Storage.Storage).findRecords("receipt", everything)).toHaveLength(2)
    }).pipe(Effect.provide(Layer.provideMerge(Executor.layer({ tasks: [Busy] }), PgStorage.layer(yield* freshSchema))))
  }))

it.scoped("a transaction that cannot begin does not blame what was sent along with its beginning", () =>
  Effect.gen(function*() {
    const { schema, url } = yield* freshSchema
    const shadow = (body: string) =>
      onPostgres(`CREATE OR REPLACE FUNCTION ${schema}.pg_backend_pid() RETURNS int LANGUAGE plpgsql AS $$${body}$$`)
    yield* onPostgres(`CREATE SCHEMA ${schema}`)
    yield* shadow("BEGIN RETURN pg_catalog.pg_backend_pid(); END")
    const storage = yield* open(PgStorage.layer({ url: `${url}?options=-csearch_path%3D${schema},pg_catalog`, schema }))
    const insert = outcome(commit(storage, { runs: { inserted: [run("a")] } }))
    yield* shadow("BEGIN RAISE 'No.'; END")
    expect(yield* insert).toBe("unavailable")
    yield* shadow("BEGIN RETURN 0; END")
    expect(yield* insert).toBe("success")
  }))
