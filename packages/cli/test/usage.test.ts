import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { cpSync, mkdirSync, readdirSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { BIN, test } from "./binary.ts"

describe("the perdure command", () => {
  test("has help that names every command and option within 100 columns", function*({ output }) {
    const [all, one] = yield* Effect.all([output("--help"), output("runs replay -h")], { concurrency: 2 })
    expect(all.match(/(?<=^ {2})\w+( \w+)?(?= {2})/gm)!.join()).toBe(
      "init,dev,worker,check,dashboard,migrate,trigger,runs list,runs count,runs failures,runs show,runs watch," +
        "runs cancel,runs replay,runs continue,runs reschedule,runs settle,signals send,streams follow," +
        "tokens list,tokens complete,queues list,queues pause,queues resume,schedules list,prune"
    )
    expect(one).toContain("Usage: perdure runs replay [run] [payload] [options]")
    expect(one).toMatch(/-d, --database <text> +A SQLite file or a postgres:\/\/ URL/)
    expect(`${all}${one}`).not.toMatch(/.{101}|[^\P{Cc}\n]/u)
  })

  test("exits with 2 when it is misused, and says how", function*({ run }) {
    const cases = [
      ["rnus\x1b[2J list", `no command "rnus\\u001b[2J"`],
      ["trigger job --dely 5m", `no option "--dely"`],
      ["prune", "--older-than"],
      ["runs list --status DONE", "COMPLETED"],
      ["runs list -d mysql://user:hunter2@localhost/app", `starts with "mysql:"`]
    ] as const
    yield* Effect.forEach(cases, ([words, cause]) =>
      Effect.map(run(words), (result) => {
        expect(result).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(cause) })
        expect(result.stderr).not.toContain("hunter2")
      }), { concurrency: 2 })
  })

  test("makes no file for a mistyped database, unless it is told to migrate", function*({ folder, output, run }) {
    const before = readdirSync(folder)
    for (const words of ["--database typo.db runs list", "dashboard --port 0 -d typo.db"]) {
      expect(yield* run(words)).toMatchObject({ code: 1, stderr: expect.stringMatching(/no database at .*typo\.db/) })
    }
    expect(readdirSync(folder)).toEqual(before)
    yield* output("migrate --database=new.db")
    expect(yield* run("runs list -d new.db")).toEqual({ code: 0, stdout: "", stderr: "No runs.\n" })
  })

  test("says what to install when the database's driver is missing", function*({ folder, run }) {
    const root = join(BIN, "../../..")
    const installed = join(folder, "node_modules")
    for (const part of ["package.json", "dist/cli", "dist/core", "dist/sql", "dist/sqlite"]) {
      cpSync(join(root, part), join(installed, "perdure", part), { recursive: true })
    }
    for (const scope of ["@effect", "@cfworker"]) mkdirSync(join(installed, scope))
    for (
      const name of [
        "effect",
        "cron-parser",
        "@cfworker/json-schema",
        "@effect/cli",
        "@effect/platform",
        "@effect/platform-node",
        "@effect/sql"
      ]
    ) {
      symlinkSync(join(root, "node_modules", name), join(installed, name), "junction")
    }
    expect(yield* run("runs list", { program: [process.execPath, join(installed, "perdure/dist/cli/bin.js")] }))
      .toMatchObject({ code: 1, stderr: expect.stringContaining(`npm install "@effect/sql-sqlite-node@`) })
  })
})
