/** Puts each deliberate bug in a scratch copy of the source, and has a test look for it there. */
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { type Bug, patched, pathOf } from "./bugs.ts"

export interface Hunt<Module> {
  readonly bugs: ReadonlyArray<Bug>
  /** The module to load on the engine that has the bug. */
  readonly module: `test/${"simulation" | "programs"}/${string}`
  readonly seeds: number
  /** Seeds to try before those. */
  readonly first?: ReadonlyArray<number>
  /** Names the rule that this seed breaks with the bug, if it breaks none without. */
  readonly finds: (withBug: Module, seed: number) => string | undefined
}

const root = fileURLToPath(new URL("../..", import.meta.url))

/** Copies the engine with the bug in it, and the tests with their imports pointed at that engine. */
const copyWith = (bug: Bug, copy: string): void => {
  const tests = ["test/simulation", "test/programs"]
  for (const path of ["package.json", "packages/core/src", ...tests]) {
    cpSync(join(root, path), join(copy, path), { recursive: true })
  }
  writeFileSync(pathOf(copy, bug), patched(root, bug))
  for (const file of tests.flatMap((path) => readdirSync(join(copy, path)).map((name) => join(copy, path, name)))) {
    writeFileSync(file, readFileSync(file, "utf8").replace(`from "perdure"`, `from "../../packages/core/src/index.ts"`))
  }
}

const search = <Module>({ first = [], seeds, finds }: Hunt<Module>, withBug: Module): string | undefined => {
  for (const seed of [...first, ...Array.from({ length: seeds }, (_, index) => index + 1)]) {
    const rule = finds(withBug, seed)
    if (rule) return `seed ${seed} breaks "${rule}"`
  }
  return undefined
}

/** Hunts the bugs whose names have a word of the command line, or all, and ends the process with the verdict. */
export const catchBugs = async <Module>(hunt: Hunt<Module>): Promise<void> => {
  const { bugs, module, seeds } = hunt
  const words = process.argv.slice(2)
  const chosen = bugs.filter(({ name }) => words.length === 0 || words.some((word) => name.includes(word)))
  if (bugs.length === 0) throw new Error("There is no bug to plant. List some in bugs.ts.")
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
      const copy = join(scratch, `${index}`)
      copyWith(bug, copy)
      const verdict = search(hunt, await import(pathToFileURL(join(copy, module)).href) as Module)
      console.log(`${bug.name}: ${verdict ?? `NOT CAUGHT in ${seeds} seeds`}`)
      if (verdict) caught++
    }
  } finally {
    rmSync(scratch, { recursive: true })
  }
  // A simulation that stops in the middle of a shutdown leaves that shutdown's real timers behind.
  process.stdout.write(`Caught ${caught} of ${chosen.length}.\n`, () => process.exit(caught === chosen.length ? 0 : 1))
}
