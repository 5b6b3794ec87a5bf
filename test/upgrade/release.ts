/** Builds a script against the source of the first release, which comes from the repository's history. */
import { build } from "esbuild"
import { execFileSync, spawnSync } from "node:child_process"
import { existsSync, mkdirSync, mkdtempSync, renameSync } from "node:fs"
import { basename, join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"

export const RELEASE = "eb56989"

const root = fileURLToPath(new URL("../..", import.meta.url))
const folder = join(root, ".generated", `release-${RELEASE}`)

/** A shallow clone lacks the commit. */
export const hasRelease = (): boolean =>
  existsSync(folder) || spawnSync("git", ["cat-file", "-e", `${RELEASE}^{commit}`], { cwd: root }).status === 0

const unpack = (): void => {
  const sources = ["core", "sql", "sqlite", "postgres"].map((name) => `packages/${name}/src`)
  const input = execFileSync("git", ["archive", RELEASE, "tsconfig.base.json", ...sources], {
    cwd: root,
    maxBuffer: 2 ** 26
  })
  mkdirSync(join(root, ".generated"), { recursive: true })
  const unfinished = mkdtempSync(`${folder}-`)
  execFileSync("tar", ["-x"], { cwd: unfinished, input })
  try {
    renameSync(unfinished, folder)
  } catch (error) {
    // Another test may have unpacked it meanwhile.
    if (!existsSync(folder)) throw error
  }
}

/** Gives a script that has the release's Perdure in it, and imports everything else from the present node_modules. */
export const onRelease = async (script: URL): Promise<URL> => {
  if (!existsSync(folder)) unpack()
  const outfile = join(folder, `${basename(fileURLToPath(script), ".ts")}.mjs`)
  await build({
    entryPoints: [fileURLToPath(script)],
    outfile,
    bundle: true,
    packages: "external",
    format: "esm",
    platform: "node",
    logLevel: "error",
    tsconfig: join(folder, "tsconfig.base.json")
  })
  return pathToFileURL(outfile)
}
