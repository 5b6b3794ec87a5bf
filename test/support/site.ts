/** A server for browser tests, with an executor on the same storage. */
import { Context, Effect, Layer, Logger, ManagedRuntime } from "effect"
import { Client, Executor, MemoryStorage, Runs, type Task } from "perdure"
import { Server } from "perdure/http"
import { onTestFinished } from "vitest"
import { eventually } from "./browser.ts"

const start = async <A, E>(layer: Layer.Layer<A, E>) => {
  const runtime = ManagedRuntime.make(Layer.provideMerge(layer, Logger.replace(Logger.defaultLogger, Logger.none)))
  onTestFinished(() => runtime.dispose())
  const { context } = await runtime.runtime()
  return { context, run: runtime.runPromise, stop: runtime.dispose }
}

/** The server has a client of its own, so it knows none of the task code. All of it stops with the test. */
export const startSite = async (tasks: ReadonlyArray<Task.AnyImplemented>, options: Server.LayerOptions = {}) => {
  const storage = Layer.succeedContext((await start(MemoryStorage.layer())).context)
  const engine: Layer.Layer<Client.Client, unknown, any> = tasks.length > 0
    ? Executor.layer({ tasks, name: "worker-1", shutdownGrace: 0 })
    : Client.layer()
  const { run, stop } = await start(
    engine.pipe(Layer.provide([storage, Server.layerLinks(options)])) as Layer.Layer<Client.Client, unknown>
  )
  const listen = (port: number) =>
    start(Server.layer({ ...options, port }).pipe(Layer.provide(Client.layer()), Layer.provide(storage)))
  let server = await listen(0)
  const { port, url } = Context.get(server.context, Server.Address)
  return {
    url,
    run,
    /** Waits until a run has this status. */
    reaches: (id: string, status: Runs.Status) =>
      eventually(() => run(Effect.map(Runs.retrieve(id), (run) => run.status))).toBe(status),
    stopExecutor: stop,
    stopServer: () => server.stop(),
    restartServer: async () => void (server = await listen(port))
  }
}
