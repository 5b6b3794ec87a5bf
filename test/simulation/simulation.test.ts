import { fileURLToPath } from "node:url"
import { describe, expect, it } from "vitest"
import { bugs, patched } from "./bugs.ts"
import { simulate } from "./simulate.ts"

const SEEDS = 240

/** What the seeds must reach between them, or a change to the generator has made them test less. */
const EVENTS = [
  ...["step", "timer", "sleep", "promise", "token", "child", "batch", "fail", "all", "race", "raceFirst", "timeout"],
  ...["loop", "fork", "ensuring", "undo", "debounce", "replay", "recovery", "comparison", "lock wait", "lock conflict"],
  ...["death", "pause", "shutdown", "outage", "slowCall", "failedRead", "failedCommit", "lostAnswer", "lostHint"],
  ...["lateCommit", "late commit refused", "stale copy", "two writers"],
  ...["signal", "message left", "message refused", "no message in time", "write", "chunk read live", "retraction"],
  ...["iterate", "spent turn", "singleton", "singleton again", "singleton skipped", "alert"],
  ...["COMPLETED", "FAILED", "CANCELED", "TIMED_OUT", "EXPIRED"]
]

describe("the simulation", () => {
  it(`breaks no rule in ${SEEDS} seeds, which use every feature and fault`, { timeout: 900_000 }, async () => {
    const failures: Array<string> = []
    const reached = new Set<string>()
    for (let seed = 1; seed <= SEEDS; seed++) {
      const { violation, counts } = simulate(seed)
      if (violation) failures.push(`npm run simulate -- --seed ${seed} # ${violation.rule}: ${violation.detail}`)
      for (const event of counts.keys()) reached.add(event)
      // A seed never leaves the event loop free, and the test runner needs it.
      await new Promise(setImmediate)
    }
    expect(failures).toEqual([])
    expect(EVENTS.filter((event) => !reached.has(event))).toEqual([])
  })

  it.each([1, 2, 3, 4, 5])("gives seed %i the same trace each time, whatever ran before it", (seed) => {
    const first = simulate(seed).trace()
    expect(simulate(seed + 100).trace()).not.toEqual(first)
    expect(simulate(seed).trace()).toEqual(first)
  })

  it.each(bugs)("has a patch that fits the engine for: $name", (bug) => {
    expect(() => patched(fileURLToPath(new URL("../..", import.meta.url)), bug)).not.toThrow()
  })
})
