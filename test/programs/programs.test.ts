import { Array as Arr } from "effect"
import { fileURLToPath } from "node:url"
import { describe, expect, it } from "vitest"
import { patched } from "../simulation/bugs.ts"
import { bugs } from "./bugs.ts"
import { generate, LONG_LIVED } from "./generate.ts"
import { CLASSES, judge } from "./judge.ts"
import { RARE } from "./rare.ts"
import { Tally } from "./tally.ts"

const SEEDS = [...Arr.range(1, 140), ...Arr.range(LONG_LIVED, LONG_LIVED + 59)]

/** What the seeds must reach between them, or a change to the generator has made them test less. */
const EVENTS = [
  ...["step", "token", "child", "timer", "sleep", "all", "fork", "loop", "race", "raceFirst", "timeout", "retry"],
  ...["catch", "tapError", "ensuring", "scope", "redo", "detour", "kill", "shutdown", "replay", "task retry"],
  ...["iterate", "signal", "send", "write", "retraction"]
]

describe("generated programs", () => {
  it(`get their own records, stop or warn, in ${SEEDS.length} seeds of every class`, { timeout: 300_000 }, async () => {
    const failures: Array<string> = []
    const reached = new Set<string>()
    const tally = new Tally()
    for (const seed of SEEDS) {
      const verdict = judge(generate(seed))
      const { failure, counts } = verdict
      if (failure) failures.push(`npm run programs -- 1 ${seed} # ${failure.rule}: ${failure.detail}`)
      for (const event of counts.keys()) reached.add(event)
      tally.add(verdict)
      // A seed never leaves the event loop free, and the test runner needs it.
      await new Promise(setImmediate)
    }
    expect(EVENTS.filter((event) => !reached.has(event))).toEqual([])
    // An engine that stopped or warned at every turn would break no rule.
    expect(CLASSES.filter((name) => !(tally.share(name, "right") >= 0.25)), tally.table()).toEqual([])
    expect(failures).toEqual([])
  })

  it.each(RARE)("tell operations apart in seed %i", (seed) => {
    expect(judge(generate(seed)).failure).toBeUndefined()
  })

  it("end where a retry has made two steps follow each other", () => {
    expect(judge(generate(50643)).failure).toBeUndefined()
  })

  it.each([1, 2, 3])("give seed %i the same trace each time, whatever ran before it", (seed) => {
    const first = judge(generate(seed)).trace
    expect(judge(generate(seed + 100)).trace).not.toEqual(first)
    expect(judge(generate(seed)).trace).toEqual(first)
  })

  it.each(bugs)("have a patch that fits the engine for: $name", (bug) => {
    expect(() => patched(fileURLToPath(new URL("../..", import.meta.url)), bug)).not.toThrow()
  })
})
