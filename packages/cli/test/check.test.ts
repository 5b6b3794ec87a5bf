import { describe, expect } from "@effect/vitest"
import { copyFileSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { Runs } from "perdure"
import { eventually, test } from "./binary.ts"

const moduleWith = (first: string) => `
  import { Effect } from "effect"
  import { Step, Task, Wait } from "perdure"
  const step = (name) => Step.run(name, Effect.sync(() => console.log("ran " + name)))
  export const Order = Task.make({ id: "order", run: () => Effect.all([${first}, Wait.for("1 day")]) })
  export const Echo = Task.make({ id: "echo", run: Effect.succeed })`

describe("perdure check", () => {
  test("tells what a deploy would do, which runs show and runs settle then deal with", function*(shell) {
    shell.write("old.mjs", moduleWith("step('charge'), Echo.trigger(1)"))
    shell.write("renamed.mjs", moduleWith("step('pay'), Echo.trigger(1)"))
    shell.write("new.mjs", moduleWith("step('charge'), Echo.trigger(2)"))
    const old = yield* shell.start(["worker", "old.mjs"])
    yield* old.printed(/Running/)
    const id = (yield* shell.output("trigger order")).trim()
    yield* eventually(Runs.retrieve(id), ({ isWaiting }) => isWaiting)
    yield* old.signal("SIGTERM")
    yield* old.ended

    expect(yield* shell.run("check old.mjs")).toEqual({
      code: 0,
      stdout: "Checked 1 run, and found nothing.\n",
      stderr: "0 of 1 run\n1 of 1 run\n"
    })
    const renamed = yield* shell.run("check renamed.mjs")
    expect(renamed.code).toBe(4)
    expect(renamed.stdout).toMatch(new RegExp(`^1 run of order may do recorded work again\n.*"charge".*\n  ${id}\n`))
    const strict = yield* shell.run("check new.mjs --replay strict --json")
    expect(JSON.parse(strict.stdout)).toMatchObject({ affected: 1, findings: [{ runId: id, type: "diverges" }] })

    // A continued run replays at once.
    yield* shell.start(["worker", "new.mjs", "--replay", "strict"])
    yield* Runs.cancel(id)
    yield* eventually(Runs.retrieve(id), ({ isCleaningUp }) => !isCleaningUp)
    expect(yield* shell.output(["runs", "show", id])).toMatch(/Doubts\n.*other arguments/)
    const next = (yield* Runs.continue(id)).id
    yield* eventually(Runs.retrieve(next), ({ divergence }) => divergence)
    expect(yield* shell.output(["runs", "show", next])).toMatch(/has diverged.*other arguments.*runs settle \w+ own/s)
    expect(yield* shell.output(["runs", "settle", next, "own"])).toContain("is settled")
    yield* eventually(Runs.retrieve(next), ({ isWaiting }) => isWaiting)
  })

  test("reads a database of format 1, and leaves every byte of it", function*(shell) {
    const [stored, copy] = [
      new URL("../../../test/compatibility/format-1/sqlite.sqlite3", import.meta.url),
      join(shell.folder, "old.db")
    ]
    copyFileSync(stored, copy)
    shell.write("tasks.mjs", moduleWith("step('new')").replace(`"order"`, `"approval"`))
    const { code, stdout } = yield* shell.run("check tasks.mjs --database old.db")
    expect([code, stdout]).toEqual([4, expect.stringMatching(/of approval may do recorded work again.*Left out/s)])
    expect(stdout).not.toContain("ran new")
    expect(readFileSync(copy).equals(readFileSync(stored))).toBe(true)
  })
})
