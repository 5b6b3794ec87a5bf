import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { dirname } from "node:path"
import { beforeAll } from "vitest"
import { runChaos } from "../../scripts/chaos/chaos.ts"
import type { Evidence } from "../../scripts/chaos/evidence.ts"
import { figuresOf, judge, type Promised } from "../../scripts/chaos/judge.ts"
import { freshFile, hasPostgres } from "../support/storages.ts"

const broken = (evidence: Evidence) => judge(evidence).filter(({ violations }) => violations.length > 0)

const find = <Type extends Evidence["lines"][number]["type"]>({ lines }: Evidence, type: Type) =>
  lines.find((line) => line.type === type) as typeof lines[number] & { type: Type }

const withLine = (evidence: Evidence, line: Evidence["lines"][number]) => ({ lines: [...evidence.lines, line] })

const withRuns = ({ runs }: Evidence, taskId: string, change: object) => ({
  runs: runs.map((run) => run.taskId === taskId ? { ...run, ...change } : run)
})

/** For each promise, a way to falsify the evidence that the judge has to notice. */
const forgeries: Record<Promised, (evidence: Evidence) => Partial<Evidence>> = {
  "no acknowledged run is lost": ({ runs }) => ({ runs: runs.filter(({ taskId }) => taskId !== "digest") }),
  "no run is stuck": (it) => withRuns(it, "ship", { isCompleted: false }),
  "every output is right": (it) => withRuns(it, "order", { output: "something else" }),
  "no job gets a second run": (it) => withLine(it, { ...find(it, "enter"), run: "another" }),
  "no step starts again after its record": (it) => withLine(it, { ...find(it, "start"), askedAt: Date.now() }),
  "a step has one result, from an execution that ended": (it) => withLine(it, { ...find(it, "seen"), execution: "x" }),
  "every transactional step is applied exactly once": ({ postings }) => ({ postings: [...postings, postings[0]!] }),
  "a run that fails or is canceled undoes its steps, the last first": ({ lines }) => ({
    lines: lines.filter((line) => line.type !== "undo" || line.step !== "reserve")
  }),
  "no limit is exceeded": ({ lines }) => ({
    lines: lines.toSorted((a, b) => Number(a.type === "end") - Number(b.type === "end"))
  }),
  "no delay or timer ends early": ({ lines }) => ({
    lines: lines.map((line) => line.type === "start" && line.step === "after timer" ? { ...line, at: 0 } : line)
  }),
  "runs start in the order of their priorities": ({ rounds }) => ({
    rounds: rounds.map((round) => ({ ...round, ranked: round.ranked.toReversed() }))
  }),
  "a debounced run gets the last payload that was merged into it": (it) => withRuns(it, "digest", { output: "0.0" }),
  "no change to metadata is lost": (it) => withRuns(it, "order", { metadata: {} }),
  "a singleton key has one run, whoever starts it": (it) => withRuns(it, "relay", { output: ["another"] }),
  "every message is taken once, in the order of its sender": (it) => withRuns(it, "chat", { untakenMessages: 1 }),
  "a reader is left with what the run and its recorded steps wrote, in order": ({ rounds }) => ({
    rounds: rounds.map((round) => ({
      ...round,
      chats: round.chats.map((chat) => ({ ...chat, events: chat.events.toReversed() }))
    }))
  }),
  "the schedule misses no tick": (it) =>
    withLine(it, { ...find(it, "enter"), job: `tick ${Math.ceil(Date.now() / 1000) + 2}` }),
  "no worker dies by itself": () => ({ deaths: ["out of memory"] }),
  "no password is logged": () => ({ password: "secret", logs: "postgres://app:secret@db" })
}

for (const database of (["sqlite", "postgres"] as const).filter((name) => (process.env.STORAGE ?? name) === name)) {
  describe.runIf(database === "sqlite" || hasPostgres)(`a short chaos run (${database})`, () => {
    let evidence: Evidence
    beforeAll(async () => {
      const run = Effect.flatMap(freshFile, (file) => runChaos({ database, size: 60, seed: 1, folder: dirname(file) }))
      evidence = await Effect.runPromise(Effect.scoped(run))
    }, 300_000)

    it("keeps every promise through each kind of fault", () => {
      expect(broken(evidence)).toEqual([])
      expect(figuresOf(evidence)).toMatchObject({
        "workflows": 60,
        "chats": 6,
        "SIGKILLs": 1,
        "SIGSTOPs": 2,
        "restarts of PostgreSQL": database === "postgres" ? 1 : 0
      })
    })

    it("would have noticed the breach of any of them", () => {
      for (const [promise, forge] of Object.entries(forgeries)) {
        expect(broken({ ...evidence, ...forge(evidence) }).map((verdict) => verdict.promise)).toContain(promise)
      }
    })
  })
}
