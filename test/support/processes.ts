/** Worker processes that can be killed, frozen and shut down for real. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { build } from "esbuild"
import { fork } from "node:child_process"
import { randomUUID } from "node:crypto"
import { mkdirSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"

export interface Worker<Config> {
  readonly pid: number
  /** Ends when it has loaded its code, which takes longer than starting. */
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

/** A script as one text, which starts several times faster than its sources do. */
const bundleOf = Effect.runSync(Effect.cachedFunction((script: string) =>
  Effect.promise(() =>
    build({
      entryPoints: [script],
      bundle: true,
      write: false,
      platform: "node",
      logLevel: "error",
      external: ["better-sqlite3", "pg-native"],
      tsconfig: join(root, "tsconfig.base.json")
    })
  ).pipe(Effect.map(({ outputFiles }) => outputFiles[0]!.text))
))

/** The file is inside the checkout, where it finds the native driver. */
const bundleFile = (script: URL): Effect.Effect<string, never, Scope.Scope> =>
  Effect.gen(function*() {
    const file = join(root, ".generated", `worker-${randomUUID()}.cjs`)
    mkdirSync(dirname(file), { recursive: true })
    writeFileSync(file, yield* bundleOf(fileURLToPath(script)))
    yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(file)))
    return file
  })

/** Starts a script that calls `serve`. It is killed when the scope closes. */
export const spawnWorker = <Config extends object>(script: URL): Effect.Effect<Worker<Config>, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.gen(function*() {
      const loaded = yield* Deferred.make<void>()
      const started = yield* Deferred.make<void>()
      const exited = yield* Deferred.make<NodeJS.Signals | number>()
      const child = fork(yield* bundleFile(script), { execArgv: [], silent: true })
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
