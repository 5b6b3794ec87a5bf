/**
 * Prints the SHA-256 of every file under a folder, in the format of `sha256sum`:
 *
 *     npx tsx examples/checksum/main.ts <folder> [state folder] > sums.txt
 *
 * Stop it with Ctrl-C or kill it, and the same command goes on where it stopped. A file that was done is not read
 * again, even if it has changed since. Progress is kept in .perdure/, or the state folder, until the job ends.
 * Symbolic links, pipes, sockets and devices are named and skipped. It exits with 1 if anything could not be read.
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Cause, Effect, Exit, Layer, Stream } from "effect"
import { createHash } from "node:crypto"
import { mkdirSync, opendirSync, realpathSync, rmSync } from "node:fs"
import { join } from "node:path"
import { Executor, Runs, type Task } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { ChecksumFile, ChecksumFolder, ChecksumFolderLive, Root } from "./tasks.ts"

const quit = (message: string): never => {
  console.error(message)
  return process.exit(2)
}

/** Checks the arguments before anything is stored. Each folder has a database of its own. */
const prepare = ([folder, state = ".perdure", ...rest]: ReadonlyArray<string>) => {
  if (!folder || folder === "--help" || rest.length > 0) {
    return quit("Usage: npx tsx examples/checksum/main.ts <folder> [state folder]")
  }
  try {
    opendirSync(folder).closeSync()
    const path = realpathSync.native(folder, "buffer")
    const name = `checksum-${createHash("sha256").update(path).digest("hex").slice(0, 16)}.db`
    mkdirSync(state, { recursive: true })
    return { path, name, filename: join(state, name) }
  } catch (error) {
    return quit(`Cannot checksum ${JSON.stringify(folder)}: ${(error as Error).message}`)
  }
}

const { path, name, filename } = prepare(process.argv.slice(2))

/** A path for people to read. A control character in it must not reach their terminal. */
const shown = (path: string): string => Buffer.from(path || ".", "latin1").toString().replace(/\p{Cc}/gu, "?")

const printSum = (path: string, sum: string): void => {
  if (process.stdout.isTTY) return console.log(`${sum}  ${shown(path)}`)
  const escaped = path.replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\r", "\\r")
  process.stdout.write(`${escaped === path ? "" : "\\"}${sum}  ${escaped}\n`, "latin1")
}

/** Every run of a task, in the order of their paths. */
const runsOf = <A, E>(task: Task.Task<string, A, E>) =>
  Runs.list({ task }).pipe(
    Stream.mapEffect((run) => run.omitted.length > 0 ? Runs.retrieve(run) : Effect.succeed(run)),
    Stream.map(({ payload, output, error }) => ({ path: payload, output, error })),
    Stream.runCollect,
    Effect.map((runs) => [...runs].sort((a, b) => a.path < b.path ? -1 : 1))
  )

let filesRead = 0
const onFileRead = Effect.sync(() => {
  if (++filesRead % 250 === 0) process.stderr.write(`Read ${filesRead} files${process.stderr.isTTY ? "\r" : "\n"}`)
})

const main = Effect.gen(function*() {
  // The key makes a second start find the run that the first one made.
  const job = yield* ChecksumFolder.trigger("", { idempotencyKey: "job", idempotencyKeyTTL: { years: 100 } })
  yield* Stream.runDrain(Runs.subscribe(job))

  const [files, folders] = yield* Effect.all([runsOf(ChecksumFile), runsOf(ChecksumFolder)])
  const summed = files.filter(({ output }) => output !== undefined)
  const skipped = folders.flatMap(({ output }) => output ?? [])
  const failed = [...files, ...folders].filter(({ error }) => error !== undefined)
  for (const { path, output } of summed) printSum(path, output!)
  yield* Effect.async((resume) => void process.stdout.write("", () => resume(Effect.void)))
  for (const path of skipped) console.error(`Skipped ${shown(path)}: not a regular file`)
  for (const { path, error } of failed) console.error(`Cannot read ${shown(path)}: ${error!.message}`)
  const counts = `${filesRead} read this time, ${skipped.length} skipped, ${failed.length} unreadable`
  console.error(`Checksummed ${summed.length} files: ${counts}.`)
  if (failed.length > 0) process.exitCode = 1
})

const Live = Executor.layer({
  tasks: [ChecksumFolderLive, ChecksumFile],
  replay: "strict",
  concurrency: 16,
  // After a kill, the files that were being read are taken up again when this runs out.
  lease: "5 seconds",
  shutdownGrace: 0,
  // The listing of one folder is one value. This has room for about a million names.
  maxValueSize: 64 * 1024 * 1024
}).pipe(
  Layer.provide(Layer.succeed(Root, { path, isOwn: (file) => file.startsWith(name), onFileRead })),
  Layer.provide(SqliteStorage.layer({ filename }))
)

// A reader such as `head` may leave before the end.
process.stdout.on("error", (error: NodeJS.ErrnoException) => error.code === "EPIPE" || quit(error.message))

NodeRuntime.runMain(Effect.provide(main, Live), {
  teardown: (exit, end) => {
    if (Exit.isSuccess(exit)) { for (const suffix of ["", "-wal", "-shm"]) rmSync(filename + suffix, { force: true }) }
    else if (!Cause.isInterruptedOnly(exit.cause)) end(2)
    else {
      console.error("\nStopped. Run the same command to go on.")
      end(130)
    }
  }
})
