/**
 * One run for each folder and one for each file. A file name need not be valid UTF-8, so paths are kept as latin1
 * strings, which have one character for each byte.
 */
import { Array as Arr, Context, Effect, Schema } from "effect"
import { createHash } from "node:crypto"
import { createReadStream } from "node:fs"
import { readdir } from "node:fs/promises"
import { Step, Task } from "perdure"

/** The folder that is being checked. Every payload is a path within it. */
export class Root extends Context.Tag("Root")<Root, {
  readonly path: Buffer
  /** Whether a file of this name is the job's own database. */
  isOwn(name: string): boolean
  readonly onFileRead: Effect.Effect<void>
}>() {}

export class Unreadable extends Schema.TaggedError<Unreadable>()("Unreadable", { message: Schema.String }) {}

const BATCH_LIMIT = 1000

const reading = <A>(path: string, read: (path: Buffer, signal: AbortSignal) => Promise<A>) =>
  Effect.flatMap(Root, (root) =>
    Effect.tryPromise({
      try: (signal) => read(Buffer.concat([root.path, Buffer.from(`/${path}`, "latin1")]), signal),
      // Node's messages end with the path, as in "EACCES: permission denied, open '/a'".
      catch: (error) => new Unreadable({ message: (error as Error).message.split(",")[0]! })
    }))

const sha256 = async (path: Buffer, signal: AbortSignal): Promise<string> => {
  const hash = createHash("sha256")
  for await (const chunk of createReadStream(path, { signal })) hash.update(chunk)
  return hash.digest("hex")
}

/** It needs no step: its output is its record, and a run that is cut off reads its file again. */
export const ChecksumFile = Task.make({
  id: "checksum-file",
  payload: Schema.String,
  error: Unreadable,
  run: (path) => Effect.tap(reading(path, sha256), Effect.flatMap(Root, (root) => root.onFileRead))
})

const list = (folder: string) =>
  Effect.gen(function*() {
    const { isOwn } = yield* Root
    const entries = yield* reading(folder, (path) => readdir(path, { withFileTypes: true, encoding: "buffer" }))
    const found = { files: Arr.empty<string>(), folders: Arr.empty<string>(), others: Arr.empty<string>() }
    for (const entry of entries) {
      const name = entry.name.toString("latin1")
      if (!isOwn(name)) found[entry.isFile() ? "files" : entry.isDirectory() ? "folders" : "others"].push(name)
    }
    return found
  })

/** It is declared first so that it can call itself. Its path is empty or ends in a slash. It gives what it skipped. */
export const ChecksumFolder = Task.make({
  id: "checksum-folder",
  payload: Schema.String,
  success: Schema.Array(Schema.String),
  error: Unreadable
})

export const ChecksumFolderLive = ChecksumFolder.implement((folder) =>
  Effect.gen(function*() {
    // The listing is a step, so that a replay sees the same names even if the folder has changed.
    const { files, folders, others } = yield* Step.run("list", list(folder), { error: Unreadable })
    for (const names of Arr.chunksOf(files, BATCH_LIMIT)) {
      yield* ChecksumFile.batchTriggerAndWait(names.map((name) => ({ payload: folder + name })))
    }
    for (const names of Arr.chunksOf(folders, BATCH_LIMIT)) {
      yield* ChecksumFolder.batchTriggerAndWait(names.map((name) => ({ payload: `${folder}${name}/` })))
    }
    return others.map((name) => folder + name)
  })
)
