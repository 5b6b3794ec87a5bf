/** `dev --watch`. Node.js cannot unload a module, so each version of the code runs in a process of its own. */
import * as Effect from "effect/Effect"
import { type ChildProcess, spawn } from "node:child_process"
import { createRequire } from "node:module"
import { relative, resolve } from "node:path"
import { createInterface } from "node:readline"
import type { Readable } from "node:stream"
import { envFiles, realEnvironment } from "./envFile.ts"
import { endsWellWhenStopped } from "./exit.ts"
import { type Report, report, reportFile, REPORTS, stampOf, WATCHED } from "./imports.ts"
import { note, safeLine } from "./terminal.ts"

const POLL = "150 millis"
/** How long a process has to answer that it is stopping. One that is in an endless loop never does. */
const ANSWER_MILLIS = 5000
/** `npm run` passes on a Ctrl-C that the terminal has sent here too, and the two count as one. */
const ECHO_MILLIS = 500

/** Whether a watcher has started this process. What this one starts in turn must not think so of itself. */
export const isWatched: boolean = process.env[WATCHED] !== undefined && process.send !== undefined
delete process.env[WATCHED]

/**
 * The watcher asks for a stop by closing the channel. Unlike a signal, that is graceful on Windows, is not taken for a
 * second Ctrl-C, and also happens when the watcher is killed.
 */
export const followWatcher: Effect.Effect<void> = Effect.sync(() => {
  const stop = () => {
    report("stopping")
    process.emit("SIGINT")
  }
  if (process.connected) process.once("disconnect", stop)
  else setImmediate(stop)
})

/** Module hooks do not see what `require` loads. */
export const reportRequired: Effect.Effect<void> = Effect.sync(() => {
  if (isWatched) Object.keys(createRequire(import.meta.url).cache).forEach(reportFile)
})

type Stamps = Map<string, string>

const hasEnded = (child: ChildProcess): boolean => child.exitCode !== null || child.signalCode !== null

/** Runs this same command until the scope closes, and adds the files that it imports to the stamps. */
const start = (stamps: Stamps) =>
  Effect.gen(function*() {
    // It reads the files of variables itself, so that an edit of one counts.
    const child = spawn(process.execPath, [...process.execArgv, "--", ...process.argv.slice(1)], {
      env: { ...realEnvironment, [WATCHED]: "1" },
      stdio: ["inherit", "inherit", "inherit", "pipe", "ipc"]
    })
    const ended = new Promise((resolve) => child.once("exit", resolve).once("error", resolve))
    const kill = () => child.kill("SIGKILL")
    let patience: NodeJS.Timeout | undefined
    createInterface({ input: child.stdio[REPORTS] as Readable }).on("line", (line) => {
      const message = JSON.parse(line) as Report
      if (message === "stopping") clearTimeout(patience)
      else if (!stamps.has(message[0])) stamps.set(...message)
    })
    let firstSignalAt: number | undefined
    const onSignal = () => Date.now() - (firstSignalAt ??= Date.now()) > ECHO_MILLIS && kill()
    process.on("SIGINT", onSignal).on("SIGTERM", onSignal)
    yield* Effect.addFinalizer(() =>
      Effect.promise(async () => {
        patience = setTimeout(kill, ANSWER_MILLIS)
        if (child.connected) child.disconnect()
        await ended
        clearTimeout(patience)
        process.off("SIGINT", onSignal).off("SIGTERM", onSignal)
      })
    )
    return child
  }).pipe(Effect.uninterruptible)

/** Takes new stamps, and gives the files whose stamps differ. Polling sees saves by renaming, and into containers. */
const restamp = (stamps: Stamps): Array<string> =>
  [...stamps].flatMap(([path, before]) => stamps.set(path, stampOf(path)).get(path) === before ? [] : [path])

/** Runs the command again after each edit, until a signal comes. */
export const watch = (module: string): Effect.Effect<void> =>
  Effect.gen(function*() {
    yield* endsWellWhenStopped
    // A file stays here once it has been imported, since a broken edit hides the imports that come after it.
    const stamps: Stamps = new Map([module, ...envFiles()].map((path) => [resolve(path), stampOf(path)]))
    const poll = Effect.delay(Effect.sync(() => restamp(stamps)), POLL)
    const runUntilEdit = (isFirst: boolean) =>
      Effect.gen(function*() {
        const child = yield* start(stamps)
        let edited = yield* Effect.repeat(poll, { until: (files) => files.length > 0 || hasEnded(child) })
        if (edited.length === 0) {
          // No edit mends a wrong option.
          if (isFirst && child.exitCode === 2) return false
          yield* note("Stopped. Waiting for an edit.")
          edited = yield* Effect.repeat(poll, { until: (files) => files.length > 0 })
        }
        yield* note(safeLine(`Restarting, since ${relative(".", edited[0]!)} has changed.`))
        return true
      }).pipe(Effect.scoped)
    for (let isFirst = true; yield* runUntilEdit(isFirst); isFirst = false) {
      // A save or a checkout may still be under way.
      yield* Effect.repeat(poll, { until: (files) => files.length === 0 })
    }
    process.exitCode = 2
  }).pipe(Effect.scoped)
