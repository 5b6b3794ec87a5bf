/** `npm run simulate:bugs`: puts each deliberate bug in a scratch copy of the source, and looks for a seed that it fails. */
import { spawnSync } from "node:child_process"
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { type Bug, bugs, patched, pathOf } from "./bugs.ts"
import { simulate } from "./simulate.ts"

const SEEDS = 2000

const root = fileURLToPath(new URL("../..", import.meta.url))

/** A seed counts only if it is clean without the bug. */
const hunt = (copy: string, from: number): string | undefined => {
  if (from > SEEDS) return undefined
  const command = ["--import", "tsx", "test/simulation/main.ts", `${SEEDS - from + 1}`, "--from", `${from}`, "--bail"]
  const { status, stdout, stderr } = spawnSync(process.execPath, command, { cwd: copy, encoding: "utf8" })
  if (status === 0) return undefined
  const [, seed, rule] = /^Seed (\d+) breaks (".*?")/m.exec(stdout) ?? []
  if (!seed) throw new Error(`The simulation did not run.\n${stdout}${stderr}`)
  return simulate(Number(seed)).violation ? hunt(copy, Number(seed) + 1) : `seed ${seed} breaks ${rule}`
}

const isCaught = (copy: string, bug: Bug): boolean => {
  const path = pathOf(copy, bug)
  const original = readFileSync(path)
  writeFileSync(path, patched(copy, bug))
  const verdict = hunt(copy, 1)
  writeFileSync(path, original)
  console.log(`${bug.name}: ${verdict ?? `NOT CAUGHT in ${SEEDS} seeds`}`)
  return verdict !== undefined
}

const copy = mkdtempSync(join(tmpdir(), "perdure-bugs-"))
try {
  for (const path of ["package.json", "tsconfig.json", "tsconfig.base.json", "packages/core/src", "test/simulation"]) {
    cpSync(join(root, path), join(copy, path), { recursive: true })
  }
  symlinkSync(join(root, "node_modules"), join(copy, "node_modules"), "junction")
  const caught = bugs.filter((bug) => isCaught(copy, bug)).length
  console.log(`Caught ${caught} of ${bugs.length}.`)
  process.exitCode = caught === bugs.length ? 0 : 1
} finally {
  rmSync(copy, { recursive: true })
}
