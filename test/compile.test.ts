/**
 * Type-checks what no build covers, as one program: every `ts` and `tsx` block of README.md and docs/, the examples,
 * the scripts and the type tests. They see Perdure's declarations as a user would, so build first with `npx tsc -b`.
 *
 * To check only some files or folders, list them in COMPILE:
 *
 *     COMPILE="docs/tasks.md examples/order packages/core/test/types" npx vitest run test/compile.test.ts
 */
import { execFile } from "node:child_process"
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { dirname, join, relative, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { beforeAll, describe, expect, inject, it } from "vitest"
import type {} from "./support/globalSetup.ts"
import { writeModules } from "./support/pages.ts"

const root = fileURLToPath(new URL("..", import.meta.url))
const packages = readdirSync(join(root, "packages")).map((name) => `packages/${name}`)

const EVERYTHING = ["README.md", "docs", "examples", "scripts", ...packages.map((path) => `${path}/test/types`)]
const USERS_OF_AI = ["packages/ai/src", "packages/ai/test/types", "examples/agent", "examples/bundle.ts", "docs/ai.md"]
const MISTAKES = "packages/core/test/mistakes/taskOptions.ts"

const filesIn = (path: string): Array<string> =>
  statSync(path).isDirectory()
    ? readdirSync(path).filter((name) => !/^(\.|node_modules$)/.test(name)).flatMap((name) => filesIn(join(path, name)))
    : [path]

/** The modules in some files and folders. Those of a page, and edited copies, go to the same path under `into`. */
const modulesOf = (sources: Array<string>, into: string, edit?: (code: string) => string): Array<string> =>
  sources.flatMap((path) => filesIn(resolve(root, path))).flatMap((file) => {
    const copy = join(into, relative(root, file))
    if (file.endsWith(".md")) return writeModules(file, copy, edit)
    if (!/\.tsx?$/.test(file)) return []
    if (!edit) return [file]
    mkdirSync(dirname(copy), { recursive: true })
    writeFileSync(copy, edit(readFileSync(file, "utf8")))
    return [copy]
  })

/** `ai` is version 6 here, so what uses it is checked again as copies that import version 7. */
const onVersion7 = (into: string): Array<string> =>
  modulesOf(USERS_OF_AI, into, (code) =>
    code
      .replace(/from "ai(\/test)?"/g, `from "ai-7$1"`)
      .replaceAll(`from "perdure/ai"`, `from ${JSON.stringify(join(into, "packages/ai/src/index.js"))}`))

const tsc = (project: string): Promise<string> =>
  new Promise((done) => {
    const command = [createRequire(import.meta.url).resolve("typescript/bin/tsc"), "-p", project, "--pretty", "false"]
    execFile(
      process.execPath,
      command,
      { cwd: root, maxBuffer: Infinity },
      (error, out) => done(out || `${error ?? ""}`)
    )
  })

/** Each starts with `file:line:column`. */
let errors: Array<string>

beforeAll(async () => {
  const folder = mkdtempSync(join(inject("generatedFolder"), "compile-"))
  const sources = process.env.COMPILE?.match(/[^\s,]+/g) ?? EVERYTHING.filter((path) => existsSync(join(root, path)))
  const chosen = modulesOf(sources, folder)
  expect(chosen, "There is nothing to check").not.toEqual([])

  const project = {
    extends: join(root, "tsconfig.base.json"),
    compilerOptions: { noEmit: true, composite: false, declaration: false, types: ["node"] },
    // The dashboard is an application, and has no declarations.
    references: packages.filter((path) => path !== "packages/dashboard").map((path) => ({ path: join(root, path) })),
    files: [...chosen, ...onVersion7(join(folder, "ai-7")), join(root, MISTAKES)]
  }
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(project))

  errors = (await tsc(folder))
    .replaceAll(`${relative(root, folder).replaceAll("\\", "/")}/`, "")
    .replace(/^(\S+?\.md)\/[^(]+/gm, "$1")
    .replace(/^(\S+)\((\d+),(\d+)\):/gm, "$1:$2:$3")
    .split(/\n(?! )/)
    .filter((error) => error !== "")
}, 600_000)

const expectNone = (found: Array<string>): void => {
  if (found.length > 0) expect.fail(`\n${found.join("\n")}`)
}

it("type-checks the code in the docs, the examples, the scripts and the type tests", () =>
  expectNone(errors.filter((error) => !error.startsWith("ai-7/") && !error.startsWith(MISTAKES))))

it("type-checks the AI tools, and the code that uses them, against version 7 of the SDK", () =>
  expectNone(errors.filter((error) => error.startsWith("ai-7/"))))

describe("a mistake in the options of Task.make gives one error, at its place", () => {
  const lines = readFileSync(join(root, MISTAKES), "utf8").split("\n")

  it.each([
    ["an option that does not exist", "retries: 3", /^Object literal .* 'retries' does not exist in type/],
    ["a misspelt option", "onSucess:", /'onSucess' does not exist .* Did you mean to write 'onSuccess'\?$/],
    ["an option of the wrong type", "maxAttempts:", /^Type 'string' is not assignable to type 'number'\.$/],
    ["an async function", "to })", /^Type 'Promise<string>' is missing the following properties from type 'Effect</],
    ["an Effect in place of a function", "run:", /^Type 'Effect<void, never, never>' is not .* type '\(payload: /],
    ["an output that does not fit", "Effect.succeed(to)", /Type 'string' is not assignable to type 'number'\.$/],
    ["a hook that gives no Effect", "onStart:", /Type 'void' is not assignable to type 'Effect</]
  ])("%s", (id, place, message) => {
    const index = lines.findIndex((line) => line.includes(`"${id}"`))
    const found = errors.filter((error) => error.startsWith(`${MISTAKES}:${index + 1}:`))
    expect(found).toHaveLength(1)
    const [, column, text] = /:(\d+) error TS\d+: ([^]*)/.exec(found[0]!)!
    expect(Number(column) - 1).toBe(lines[index]!.lastIndexOf(place))
    expect(text).toMatch(message)
    expect(text).not.toMatch(/overload|\bR\d\b/i)
  })
})
