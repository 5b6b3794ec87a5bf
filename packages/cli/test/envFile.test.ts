import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { existsSync, mkdirSync } from "node:fs"
import { join } from "node:path"
import { BIN, type Shell, test } from "./binary.ts"

/** Gives the variables that start with APP_, as a module sees them while it loads. */
const seenBy = ({ run, write }: Shell, words: ReadonlyArray<string>, env: Record<string, string> = {}) => {
  write(
    "show.mjs",
    `console.log(JSON.stringify(Object.entries(process.env).filter(([name]) => name.includes("APP_"))))`
  )
  return Effect.map(run(["check", "show.mjs", ...words], { env }), ({ stderr, stdout }) => ({
    stderr,
    variables: Object.fromEntries(JSON.parse(stdout))
  }))
}

describe("files of variables", () => {
  test("reach the module, under the real environment, and named ones take the place of .env", function*(shell) {
    shell.write(".env", "APP_A=file\nAPP_B=file\nAPP_C=file")
    shell.write("one.env", "APP_A=one\nAPP_D=one")
    shell.write("two.env", "APP_A=two")
    expect((yield* seenBy(shell, [], { APP_B: "real", APP_C: "" })).variables)
      .toEqual({ APP_A: "file", APP_B: "real", APP_C: "" })
    expect((yield* seenBy(shell, ["--env-file", "one.env", "--env-file=two.env"])).variables)
      .toEqual({ APP_A: "two", APP_D: "one" })
  })

  test("give the command its own settings", function*({ folder, output, write }) {
    const env = { PERDURE_DATABASE: undefined as never }
    write(".env", "PERDURE_DATABASE=default.db")
    write("other.env", Buffer.from("\ufeffPERDURE_DATABASE=other.db\r\n", "utf16le"))
    yield* output("migrate", { env })
    yield* output("--env-file other.env migrate", { env })
    expect(["default.db", "other.db"].map((name) => existsSync(join(folder, name)))).toEqual([true, true])
  })

  test("are read as editors save them, and a doubtful line of .env is named and left out", function*(shell) {
    const lines = [
      "\ufeffAPP_FIRST=é",
      "  # APP_COMMENT=1",
      "a stray line",
      "export APP_SPACED\t=  two words # why",
      `APP_QUOTED="a#b\\nc" # why`,
      "APP_LINES='one",
      "${two}'",
      "APP_EMPTY= # none",
      "APP_CUT=hunter#2",
      "APP_REFERS=${HOME}/x",
      `APP_OPEN="hunter`,
      `APP_LAST="z"`
    ]
    shell.write(".env", lines.join("\r\n"))
    const { stderr, variables } = yield* seenBy(shell, [])
    expect(variables).toEqual({
      APP_FIRST: "é",
      APP_SPACED: "two words",
      APP_QUOTED: "a#b\nc",
      APP_LINES: "one\n${two}",
      APP_EMPTY: "",
      APP_LAST: "z"
    })
    expect(stderr.match(/(?<=Line )\d+(?= of \.env)/g)).toEqual(["3", "9", "10", "11"])
    expect(stderr).not.toContain("hunter")
  })

  test("stop the command if one that is named is missing or doubtful", function*({ folder, run, write }) {
    mkdirSync(join(folder, ".env"))
    expect(yield* run("runs list")).toEqual({ code: 0, stdout: "", stderr: "No runs.\n" })
    write("bad.env", "A=1\nB: 2")
    expect(yield* run("runs list --env-file bad.env"))
      .toMatchObject({ code: 2, stderr: expect.stringContaining("Line 2 of bad.env is not NAME=value") })
    expect(yield* run("runs list --env-file"))
      .toMatchObject({ code: 2, stderr: expect.stringContaining("needs the name of a file") })
    // Node.js looks for the option among a script's words too, up to a `--`, and may be the first to refuse.
    for (const program of [[process.execPath, BIN], [process.execPath, "--", BIN]]) {
      const { code, stderr } = yield* run("runs list --env-file typo.env", { program })
      expect(code).toBeOneOf([2, 9])
      expect(stderr).toMatch(/typo\.env: (not found|ENOENT)/)
    }
  })
})
