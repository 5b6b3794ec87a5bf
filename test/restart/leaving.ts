/** Shuts down with work in every state, and then does nothing to make the process end. */
import { Effect, Layer, Schedule, Stream } from "effect"
import { Executor, MemoryStorage, Runs, Step, Task, Token, Wait } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"

const [kind, place, schema] = process.argv.slice(2)
const storage = kind === "memory"
  ? MemoryStorage.layer()
  : kind === "sqlite"
  ? SqliteStorage.layer({ filename: place! })
  : PgStorage.layer({ url: place!, schema })

const states = {
  EXECUTING: Step.run("long", Effect.sleep("1 hour"), { timeout: "2 hours" }),
  WAITING: Effect.timeout(Effect.flatMap(Token.create({ timeout: "1 day" }), Wait.forToken), "1 hour"),
  DELAYED: Effect.fail("again later")
}

const Linger = Task.make({
  id: "linger",
  retry: { maxAttempts: 2, minDelay: "1 hour" },
  maxDuration: "1 day",
  run: (state: keyof typeof states) => Effect.gen(function*() {
    yield* states[state]
  })
})
const Nightly = Task.make({ id: "nightly", schedule: "0 3 * * *", run: () => Effect.void })

const main = Effect.forEach(["EXECUTING", "WAITING", "DELAYED"] as const, (state) =>
  Effect.gen(function*() {
    const run = yield* Linger.trigger(state)
    yield* Effect.forkScoped(Effect.all([Runs.result(run), Stream.runDrain(Runs.subscribe(run))], { concurrency: 2 }))
    yield* Effect.repeat(Runs.retrieve(run), { until: ({ status }) => status === state, schedule: Schedule.spaced(10) })
  }))

const options = { tasks: [Linger, Nightly], lease: "1 hour", warmFor: "1 hour", retention: "1 day", shutdownGrace: 50 }
await Effect.runPromise(Effect.provide(Effect.scoped(main), Layer.provide(Executor.layer(options), storage)))

await new Promise(setImmediate)
console.log(JSON.stringify({ timers: process.getActiveResourcesInfo().filter((name) => name === "Timeout").length }))
