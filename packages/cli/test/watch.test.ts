import { describe, expect } from "@effect/vitest"
import { Either } from "effect"
import { mkdirSync, renameSync } from "node:fs"
import { join } from "node:path"
import { Runs, Task } from "perdure"
import { eventually, test } from "./binary.ts"

const WATCH = ["dev", "tasks.mjs", "--watch", "--port", "0"]

const moduleWith = (code: string) => `
  import { Effect } from "effect"
  import { Task } from "perdure"
  export const Job = Task.make({ id: "job", run: () => Effect.void })
  ${code}`

const isAlive = (pid: string): boolean => Either.isRight(Either.try(() => process.kill(Number(pid), 0)))

describe("perdure dev --watch", () => {
  test("carries a run in flight through a broken edit to the mended code, and leaves no process", function*(shell) {
    shell.write("word.ts", `export const word: string = "old"`)
    shell.write("middle.ts", `export { word } from "./word.js"`)
    shell.write(
      "tasks.ts",
      `
      import { Effect } from "effect"
      import { Step, Task } from "perdure"
      import { word } from "./middle"
      console.log("loaded", word, process.pid)
      export const Job = Task.make({ id: "job", retry: { maxAttempts: 1 }, run: () => Effect.all([
        Step.run("first", Effect.succeed(word)),
        Step.run("second", word === "old" ? Effect.zipRight(Effect.log("hanging"), Effect.never) : Effect.succeed(word))
      ]) })`
    )
    const dev = yield* shell.start(["dev", "tasks.ts", "--watch", "--port", "0"])
    const first = yield* dev.printed(/loaded old (\d+)/)
    const run = yield* Task.ref("job").trigger()
    yield* dev.printed(/hanging/)

    shell.write("word.ts", "export const word = = 1")
    yield* dev.printed(/word\.ts:1:\d+[^]*Waiting for an edit/)
    expect(isAlive(first)).toBe(false)

    // Many editors save by renaming.
    shell.write("word.tmp", `export const word = "new"`)
    renameSync(join(shell.folder, "word.tmp"), join(shell.folder, "word.ts"))
    const second = yield* dev.printed(/loaded new (\d+)/)
    expect(yield* eventually(Runs.retrieve(run), ({ isCompleted }) => isCompleted))
      .toMatchObject({ status: "COMPLETED", output: ["old", "new"] })

    // A terminal sends Ctrl-C to both.
    process.kill(Number(second), "SIGINT")
    yield* dev.signal("SIGINT")
    expect((yield* dev.ended).code).toBe(0)
    expect(isAlive(second)).toBe(false)
  })

  test(
    "sees an import that is yet to be written, a required file and .env, and ends with its watcher",
    function*(shell) {
      shell.write("tasks.mjs", moduleWith(`import "./lib/later.cjs"`))
      shell.write("value.cjs", `module.exports = "a"`)
      const dev = yield* shell.start(WATCH)
      yield* dev.printed(/later\.cjs[^]*Waiting for an edit/)
      shell.write(".env", "APP_MARK=x")
      mkdirSync(join(shell.folder, "lib"))
      shell.write("lib/later.cjs", `console.log("sees", require("../value.cjs"), process.env.APP_MARK)`)
      yield* dev.printed(/sees a x[^]*Dashboard/)
      shell.write("value.cjs", `module.exports = "b"`)
      yield* dev.printed(/sees b x/)
      shell.write(".env", "APP_MARK=y")
      yield* dev.printed(/sees b y[^]*Dashboard/)

      // The output closes only when both processes have ended.
      yield* dev.signal("SIGKILL")
      expect((yield* dev.ended).stdout).toMatch(/sees b y[^]*Stopping/)
    }
  )

  test("ends a process that an edit has hung", function*(shell) {
    shell.write("tasks.mjs", moduleWith(`console.log("spinning", process.pid); for (;;);`))
    const dev = yield* shell.start(WATCH)
    const pid = yield* dev.printed(/spinning (\d+)/)
    yield* dev.signal("SIGTERM")
    expect((yield* dev.ended).code).toBe(0)
    expect(isAlive(pid)).toBe(false)
  })

  test("does not wait for an edit when it is misused", function*({ run }) {
    expect(yield* run(WATCH)).toMatchObject({ code: 2, stderr: "perdure: There is no file at tasks.mjs.\n" })
  })
})
