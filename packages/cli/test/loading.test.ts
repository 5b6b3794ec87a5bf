import { getNames } from "@effect/cli/Command"
import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import type { Group } from "../src/internal/commandTree.ts"
import { BIN, type Shell, test } from "./binary.ts"

/** The addresses of the files that Node.js loads to run the built command. */
const loadedBy = ({ folder, output, write }: Shell, words: string) =>
  Effect.gen(function*() {
    write("loaded.txt", "")
    write(
      "hooks.mjs",
      `import { appendFileSync } from "node:fs"
      export const load = (url, context, next) => (appendFileSync("loaded.txt", url + "\\n"), next(url, context))`
    )
    write("spy.mjs", `import { register } from "node:module"; register("./hooks.mjs", import.meta.url)`)
    const printed = yield* output(words, { program: [process.execPath, "--import", "./spy.mjs", BIN] })
    return { printed, files: readFileSync(join(folder, "loaded.txt"), "utf8").match(/^file:.*/gm)! }
  })

const among = (files: ReadonlyArray<string>, pattern: RegExp) => files.filter((file) => pattern.test(file))

describe("what the perdure command loads", () => {
  test("is no package and no command for a list of commands or the version", function*(shell) {
    for (
      const [words, expected] of [
        ["--help", /Usage: perdure <command>/],
        ["runs --help", /Usage: perdure runs <command>/],
        ["--version", /^\d+\.\d+\.\d+\n$/]
      ] as const
    ) {
      const { files, printed } = yield* loadedBy(shell, words)
      expect(printed).toMatch(expected)
      expect(among(files, /\/dist\/cli\/(?!commands)/)).toEqual(files)
    }
  })

  test("is that command's file, and not the library, for a command's help", function*(shell) {
    const { files, printed } = yield* loadedBy(shell, "dev --help")
    expect(printed).toMatch(/--watch[^]*--env-file/)
    expect(among(files, /\/dist\/cli\/commands\//)).toEqual([expect.stringMatching(/serve\.js$/)])
    expect(among(files, /\/dist\/(core|sql|http)|\/tsx\//)).toEqual([])
  })

  test("is every command, and still not the library, for completions", function*(shell) {
    const { files, printed } = yield* loadedBy(shell, "--completions bash")
    expect(printed).toMatch(/--older-than/)
    expect(printed).toMatch(/--allow-unknown/)
    expect(among(files, /\/dist\/(core|sql|http)/)).toEqual([])
  })

  test("has the name that the catalog gives it", function*() {
    const check = async ({ members }: Group): Promise<void> => {
      for (const [name, member] of Object.entries(members)) {
        if ("members" in member) await check(member)
        else expect([...getNames(await member.load())]).toEqual([name])
      }
    }
    yield* Effect.promise(async () => check((await import(join(BIN, "../catalog.js"))).catalog))
  })
})
