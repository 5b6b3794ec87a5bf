/** Worker processes that can be killed, frozen and shut down for real. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { fork } from "node:child_process"
import { fileURLToPath } from "node:url"

export interface Worker<Config> {
  readonly pid: number
  /** Ends when it has loaded its modules, which takes far longer than starting. */
  readonly loaded: Effect.Effect<void>
  /** Has it build its layer, and waits until that is done. */
  start(config: Config): Effect.Effect<void>
  signal(signal: NodeJS.Signals): Effect.Effect<void>
  /** The signal that ended it, or its exit code. */
  readonly exited: Effect.Effect<NodeJS.Signals | number>
  isAlive(): boolean
  /** All that it has printed. */
  output(): string
}

const root = fileURLToPath(new URL("../..", import.meta.url))

/** Starts a script that calls `serve`. It is killed when the scope closes. */
export const spawnWorker = <Config extends object>(script: URL): Effect.Effect<Worker<Config>, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.gen(function*() {
      const loaded = yield* Deferred.make<void>()
      const started = yield* Deferred.make<void>()
      const exited = yield* Deferred.make<NodeJS.Signals | number>()
      const child = fork(script, { cwd: root, execArgv: ["--import", "tsx"], silent: true })
      const kill = (): void => void child.kill("SIGKILL")
      let output = ""
      // A frozen process would not notice that its parent has gone.
      process.setMaxListeners(process.getMaxListeners() + 1).on("exit", kill)
      for (const stream of [child.stdout!, child.stderr!]) stream.on("data", (chunk) => output += chunk)
      child.on("message", (word) => Deferred.unsafeDone(word === "loaded" ? loaded : started, Effect.void))
      child.once("exit", (code, signal) => {
        process.setMaxListeners(process.getMaxListeners() - 1).off("exit", kill)
        const tooSoon = Effect.suspend(() => Effect.dieMessage(`A worker ended before it had started:\n${output}`))
        for (const stage of [loaded, started]) Deferred.unsafeDone(stage, tooSoon)
        Deferred.unsafeDone(exited, Effect.succeed(signal ?? code!))
      })
      return {
        pid: child.pid!,
        loaded: Deferred.await(loaded),
        start: (config) => Effect.all([loaded, Effect.sync(() => child.send(config)), started], { discard: true }),
        signal: (signal) => Effect.sync(() => void child.kill(signal)),
        exited: Deferred.await(exited),
        isAlive: () => child.exitCode === null && child.signalCode === null,
        output: () => output
      } satisfies Worker<Config>
    }),
    (worker) => Effect.zipRight(worker.signal("SIGKILL"), worker.exited)
  )

/** The main of a worker: keeps a layer open until SIGTERM, as an application would. */
export const serve = <Config, A, E>(layerFor: (config: Config) => Layer.Layer<A, E>): void => {
  process.once("disconnect", () => process.exit(1)).once("message", (config) => {
    const layer = Layer.tap(layerFor(config as Config), () => Effect.sync(() => process.send!("started")))
    NodeRuntime.runMain(Layer.launch(layer), { disablePrettyLogger: true })
  })
  process.send!("loaded")
}
