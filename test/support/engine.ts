import { describe, it } from "@effect/vitest"
import { Context, Effect, Exit, Layer, Logger, Scope } from "effect"
import { Client, Executor, MemoryStorage, Runs, Storage, type Task } from "perdure"
import { TestExecutor } from "perdure/testing"
import { storages } from "./storages.ts"

/** The log lines of a test, in order. They are collected in place of being printed. */
export class Logs
  extends Context.Tag("test/Logs")<Logs, Array<{ level: string; message: string; annotations: object }>>()
{}

const collectLogs = Layer.unwrapEffect(Effect.sync(() => {
  const lines: Logs["Type"] = []
  const logger = Logger.make(({ logLevel, message, annotations }) => {
    const line = {
      level: logLevel.label,
      message: [message].flat().join(" "),
      annotations: Object.fromEntries(annotations)
    }
    if (process.env.PRINT_LOGS) console.log(line)
    lines.push(line)
  })
  return Layer.merge(Logger.replace(Logger.defaultLogger, logger), Layer.succeed(Logs, lines))
}))

type Services = Client.Client | Storage.Storage | TestExecutor.TestExecutor | Scope.Scope | Logs
type Test = (name: string, body: () => Generator<any, void, any>, timeout?: number) => void

/**
 * Declares a suite once for each storage. Each test runs on a test clock with an empty storage and a client, and
 * starts its own executors. `STORAGE=memory` runs just one.
 */
export const onEveryStorage = (subject: string, suite: (test: Test, storage: string) => void) => {
  for (const { name, fresh } of storages.filter(({ name }) => (process.env.STORAGE ?? name) === name)) {
    describe(`${subject} (${name})`, () =>
      suite((title, body, timeout) =>
        it.scoped(title, () =>
          Effect.flatMap(fresh, (storage) => {
            const world = Layer.provideMerge(Client.layer(), TestExecutor.environment(storage))
            const test = Effect.gen(body) as Effect.Effect<void, unknown, Services>
            return Effect.provide(Effect.scoped(test), Layer.provideMerge(world, collectLogs))
          }), timeout), name))
  }
}

/** Starts an executor on the test's storage, with the test executor's defaults. It stops when the test ends. */
export const startExecutor = <T extends Task.AnyImplemented>(
  options: Executor.Options<T, never>,
  extra: Layer.Layer<any, any, any> | Layer.Layer<never, any, any> = Layer.empty
) =>
  Effect.gen(function*() {
    const real = yield* Storage.Storage
    const void_ = yield* MemoryStorage.make
    const thawed = Effect.unsafeMakeLatch(true)
    let target = real
    const gated = <A, E>(use: (storage: Storage.Service) => Effect.Effect<A, E>) =>
      Effect.flatMap(thawed.await, () => use(target))
    const storage: Storage.Service = {
      ...Object.fromEntries(
        Object.keys(Storage.readThrough(real, (read) => read)).map((name) => [
          name,
          (...args: Array<unknown>) => gated((storage: any) => storage[name](...args))
        ])
      ) as unknown as Storage.Reader,
      shared: real.shared,
      host: real.host,
      listen: (origin, listener) => real.listen(origin, listener),
      transaction: (body) => gated((storage) => storage.transaction(body))
    }
    const scope = yield* Scope.fork(yield* Effect.scope, { _tag: "Sequential" })
    const layer = Executor.layer({ ...TestExecutor.defaults, ...options }).pipe(
      Layer.provide(extra),
      Layer.provide(Layer.succeed(Storage.Storage, storage))
    )
    const context = yield* Layer.buildWithScope(layer as Layer.Layer<Client.Client | Executor.Executor, unknown>, scope)
    yield* Scope.addFinalizer(scope, thawed.open)
    const stop = Scope.close(scope, Exit.void)
    return {
      /** Runs an effect with this executor's own client. */
      use: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.provide(effect, context),
      /** Shuts it down politely. */
      stop,
      /** Ends it as a dead process would: nothing more that it writes reaches the storage. */
      kill: Effect.zipRight(Effect.sync(() => void (target = void_)), stop),
      /** Holds up its calls to the storage, as a stopped process's are, until `thaw`. */
      freeze: thawed.close,
      thaw: thawed.open
    }
  })

/** The test's storage with some of its operations replaced, for `startExecutor`. */
export const changing = (change: (storage: Storage.Service) => Partial<Storage.Service>) =>
  Layer.effect(Storage.Storage, Effect.map(Storage.Storage, (storage) => ({ ...storage, ...change(storage) })))

/** A run's status, once nothing more can happen at this time. */
export const statusOf = (run: Runs.RunHandle | string) =>
  Effect.zipRight(TestExecutor.settle, Effect.map(Runs.retrieve(run), ({ status }) => status))
