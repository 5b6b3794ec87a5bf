/** Runs the built command in a folder of its own, which has no node_modules and no package.json. */
import { it } from "@effect/vitest"
import { Effect, Layer, Logger, Schedule, type Scope } from "effect"
import { spawn, spawnSync } from "node:child_process"
import { writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { Client } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { bundled } from "../../../test/support/bundled.ts"
import { freshFile } from "../../../test/support/storages.ts"

export const BIN = fileURLToPath(new URL("../../../dist/cli/bin.js", import.meta.url))

/** util-linux's `script` gives a command a terminal. */
export const lacksTerminal = !spawnSync("script", ["--version"]).stdout?.includes("util-linux") && !process.env.CI

export const NOISE = "\x1b[2J\x07\u009b1m\r\u202e"
export const UNSAFE = /[^\P{Cc}\n]|\u202e/u

export interface Launch {
  readonly input?: string | Uint8Array
  readonly env?: Record<string, string>
  /** Leaves standard input open, for `type`. */
  readonly isTyped?: boolean
  /** What to run in place of the command. */
  readonly program?: ReadonlyArray<string>
}

export const eventually = <A, E, R>(effect: Effect.Effect<A, E, R>, passes: (value: A) => unknown) =>
  Effect.repeat(effect, {
    until: (value) => Boolean(passes(value)),
    schedule: Schedule.passthrough(Schedule.spaced(20))
  })

/** A command that serves, packs or loads a module looks for files where it is installed. The rest run from a bundle. */
const NEEDS_INSTALL = /^(init|dev|worker|dashboard|--module)$|\.[cm]?[jt]sx?$/

const shellIn = (database: string, bundle: string) => {
  const folder = dirname(database)
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("PERDURE_")))

  const start = (words: ReadonlyArray<string>, launch: Launch = {}) =>
    Effect.acquireRelease(
      Effect.sync(() => {
        const script = words.some((word) => NEEDS_INSTALL.test(word)) ? BIN : bundle
        const { env, input, isTyped, program = [process.execPath, script] } = launch
        const child = spawn(program[0]!, [...program.slice(1), ...words], {
          cwd: folder,
          env: { ...inherited, PERDURE_DATABASE: database, ...env },
          stdio: [input === undefined && !isTyped ? "ignore" : "pipe", "pipe", "pipe"]
        })
        const result = { stdout: "", stderr: "", code: undefined as number | null | undefined }
        if (!isTyped) child.stdin?.end(input)
        child.stdout!.setEncoding("utf8").on("data", (text) => result.stdout += text)
        child.stderr!.setEncoding("utf8").on("data", (text) => result.stderr += text)
        const closed = new Promise<typeof result>((resolve) =>
          child.on("close", (code) => resolve(Object.assign(result, { code })))
        )
        const all = () => result.stdout + result.stderr
        return {
          signal: (signal: NodeJS.Signals) => Effect.sync(() => child.kill(signal)),
          type: (text: string) => Effect.sync(() => child.stdin!.write(text)),
          ended: Effect.promise(() => closed),
          /** Waits for output that matches, and gives the match's first group. */
          printed: (pattern: RegExp) =>
            eventually(Effect.sync(all), (text) => pattern.test(text) || result.code !== undefined).pipe(
              Effect.flatMap((text) =>
                Effect.orDieWith(Effect.fromNullable(pattern.exec(text)), () => new Error(text))
              ),
              Effect.map(([whole, first]) => first ?? whole)
            )
        }
      }),
      (process) => Effect.zipRight(process.signal("SIGKILL"), process.ended)
    )

  const run = (words: string | ReadonlyArray<string>, launch?: Launch) =>
    Effect.scoped(
      Effect.flatMap(start(typeof words === "string" ? words.split(" ") : words, launch), ({ ended }) => ended)
    )

  return {
    folder,
    start,
    run,
    /** Starts a command on a pseudo-terminal. Its words are given as to a shell. */
    onTerminal: (words: string) =>
      start([], {
        program: ["script", "-qec", `"${process.execPath}" "${bundle}" ${words}`, "/dev/null"],
        env: { TERM: "xterm" },
        isTyped: true
      }),
    /** Runs a command that must succeed, and gives what it printed. */
    output: (words: string | ReadonlyArray<string>, launch?: Launch) =>
      Effect.flatMap(
        run(words, launch),
        ({ code, stderr, stdout }) => code === 0 ? Effect.succeed(stdout) : Effect.dieMessage(stderr)
      ),
    write: (name: string, content: string | Uint8Array) => writeFileSync(join(folder, name), content)
  }
}

export type Shell = ReturnType<typeof shellIn>

/** The test has a client on the SQLite file that `PERDURE_DATABASE` names to the command. */
export const test = (name: string, body: (shell: Shell) => Generator<any, void, any>) =>
  it.scopedLive(
    name,
    () =>
      Effect.flatMap(
        Effect.zip(freshFile, Effect.promise(() => bundled(BIN))),
        ([filename, bundle]) =>
          Effect.scoped(Effect.gen(() => body(shellIn(filename, bundle))) as Effect.Effect<void, unknown, Scope.Scope>)
            .pipe(
              Effect.provide(Layer.provideMerge(Client.layer(), SqliteStorage.layer({ filename }))),
              Effect.provide(Logger.remove(Logger.defaultLogger))
            )
      ),
    300_000
  )
