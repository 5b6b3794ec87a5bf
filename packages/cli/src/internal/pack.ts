/** Packs the copy of Perdure that is running, be it a clone's or an installed one. */
import * as Effect from "effect/Effect"
import { exec } from "node:child_process"
import { cp, mkdtemp, readFile, rm, writeFile } from "node:fs/promises"
import { createRequire } from "node:module"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { promisify } from "node:util"
import { failed, type Refusal } from "./exit.ts"
import { manifest } from "./manifest.ts"

/** It packs a copy without scripts, since npm 10 runs `prepare` whatever it is told, and only a clone can build. */
const packIn = async (folder: string): Promise<Uint8Array> => {
  const root = dirname(createRequire(import.meta.url).resolve("perdure/package.json"))
  for (const part of ["dist", "LICENSE"]) await cp(join(root, part), join(folder, part), { recursive: true })
  await writeFile(
    join(folder, "package.json"),
    JSON.stringify({ ...manifest, scripts: undefined, workspaces: undefined })
  )
  await promisify(exec)("npm pack --loglevel error --no-update-notifier --pack-destination .", { cwd: folder })
  return await readFile(join(folder, `perdure-${manifest.version}.tgz`))
}

export const packed: Effect.Effect<Uint8Array, Refusal> = Effect.tryPromise({
  try: async () => {
    const folder = await mkdtemp(join(tmpdir(), "perdure-pack-"))
    return await packIn(folder).finally(() => rm(folder, { recursive: true, force: true }))
  },
  catch: (error) => failed(`Perdure cannot be packed for the project, which takes npm. ${(error as Error).message}`)
}).pipe(Effect.uninterruptible)
