/** `npm run simulate:bugs`: puts each deliberate bug in a scratch copy of the source, and looks for a seed that it fails. */
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { type Bug, bugs, patched, pathOf } from "./bugs.ts"
import { simulate } from "./simulate.ts"

const SEEDS = 2000

const root = fileURLToPath(new URL("../..", import.meta.url))

/** Copies the engine with the bug in it, and the simulation with its imports pointed at that engine. */
const simulatorWith = async (bug: Bug, copy: string): Promise<typeof simulate> => {
  for (const path of ["package.json", "packages/core/src"]) {
    cpSync(join(root, path), join(copy, path), { recursive: true })
  }
  writeFileSync(pathOf(copy, bug), patched(root, bug))
  mkdirSync(join(copy, "simulation"))
  for (const name of readdirSync(join(root, "test/simulation"))) {
    const code = readFileSync(join(root, "test/simulation", name), "utf8")
    writeFileSync(
      join(copy, "simulation", name),
      code.replace(`from "perdure"`, `from "../packages/core/src/index.ts"`).replace("../../packages", "../packages")
    )
  }
  const module = await import(pathToFileURL(join(copy, "simulation/simulate.ts")).href) as { simulate: typeof simulate }
  return module.simulate
}

/** A seed counts only if it is clean without the bug. */
const hunt = (simulateWithBug: typeof simulate): string | undefined => {
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { violation } = simulateWithBug(seed)
    if (violation && !simulate(seed).violation) return `seed ${seed} breaks "${violation.rule}"`
  }
  return undefined
}

const words = process.argv.slice(2)
const chosen = bugs.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)))
if (chosen.length === 0) {
  throw new Error(`No bug has such a name. They are: ${bugs.map(({ name }) => name).join(", ")}.`)
}
// A patch that no longer fits is reported before any time is spent.
for (const bug of chosen) patched(root, bug)

const scratch = mkdtempSync(join(tmpdir(), "perdure-bugs-"))
let caught = 0
try {
  symlinkSync(join(root, "node_modules"), join(scratch, "node_modules"), "junction")
  for (const [index, bug] of chosen.entries()) {
    const verdict = hunt(await simulatorWith(bug, join(scratch, `${index}`)))
    console.log(`${bug.name}: ${verdict ?? `NOT CAUGHT in ${SEEDS} seeds`}`)
    if (verdict) caught++
  }
} finally {
  rmSync(scratch, { recursive: true })
}
// A simulation that stops in the middle of a shutdown leaves that shutdown's real timers behind.
process.stdout.write(`Caught ${caught} of ${chosen.length}.\n`, () => process.exit(caught === chosen.length ? 0 : 1))
