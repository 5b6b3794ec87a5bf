/**
 * Type-checks what no build covers: every `ts` and `tsx` block of README.md and docs/, the examples, and the type
 * tests. Each block is a module. One whose first line is a comment such as `// tasks.ts` gets that name, so that the
 * other blocks of its page can import it.
 *
 * To check only some files or folders, list them in COMPILE:
 *
 *     COMPILE="docs/tasks.md examples/order packages/core/test/types" npx vitest run test/compile.test.ts
 */
import { execFile } from "node:child_process"
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { join, relative, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { expect, it, onTestFinished } from "vitest"

const root = fileURLToPath(new URL("..", import.meta.url))

const everything = (): Array<string> =>
  ["README.md", "docs", "examples", ...readdirSync(join(root, "packages")).map((name) => `packages/${name}/test/types`)]
    .filter((path) => existsSync(join(root, path)))

const filesIn = (path: string): Array<string> =>
  statSync(path).isDirectory()
    ? readdirSync(path).filter((name) => !/^(\.|node_modules$)/.test(name)).flatMap((name) => filesIn(join(path, name)))
    : [path]

/** Each block is padded with blank lines, so that a line in it has the number that it has on the page. */
const blocksOf = (page: string): Array<{ name: string; code: string }> =>
  [...page.matchAll(/^[ \t]*(`{3,})(\w*).*\n([^]*?)^[ \t]*\1[ \t]*\r?$/gm)]
    .filter(([, , language]) => ["ts", "tsx", "typescript"].includes(language!))
    .map(({ 2: language, 3: code, index }) => {
      const line = page.slice(0, index).split("\n").length
      const name = /^\s*\/\/ ([\w.-]+\.tsx?)\s*\n/.exec(code!)?.[1] ?? `${line}.${language === "tsx" ? "tsx" : "ts"}`
      return { name, code: "\n".repeat(line) + code }
    })

/** Writes a page's blocks into a folder named as the page is, and gives their paths. */
const extract = (page: string, into: string): Array<string> => {
  const folder = join(into, relative(root, page))
  mkdirSync(folder, { recursive: true })
  return blocksOf(readFileSync(page, "utf8")).map(({ name, code }) => {
    writeFileSync(join(folder, name), code, { flag: "wx" })
    return join(folder, name)
  })
}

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

const expectToCompile = async (sources: Array<string>, options: object = {}): Promise<void> => {
  mkdirSync(join(root, ".generated"), { recursive: true })
  const folder = mkdtempSync(join(root, ".generated", "compile-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))

  const files = sources
    .flatMap((path) => filesIn(resolve(root, path)))
    .flatMap((file) => file.endsWith(".md") ? extract(file, folder) : /\.tsx?$/.test(file) ? [file] : [])
  expect(files, "There is nothing to check").not.toEqual([])

  const compilerOptions = { noEmit: true, composite: false, declaration: false, types: ["node"], ...options }
  const project = { extends: join(root, "tsconfig.base.json"), compilerOptions, files }
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(project))

  const errors = (await tsc(folder))
    .replace(/^\.generated\/[^/]+\/(.+?\.md)\/[^(]+/gm, "$1")
    .replace(/^(\S+)\((\d+),(\d+)\):/gm, "$1:$2:$3")
  if (errors !== "") expect.fail(`\n${errors}`)
}

it(
  "type-checks the code in the docs, the examples and the type tests",
  { timeout: 600_000 },
  () => expectToCompile(process.env.COMPILE?.match(/[^\s,]+/g) ?? everything())
)

it("type-checks the AI tools, and the code that uses them, against version 7 of the SDK", { timeout: 600_000 }, () => {
  const paths = {
    "ai": [join(root, "node_modules/ai-7/dist/index.d.ts")],
    "ai/test": [join(root, "node_modules/ai-7/dist/test/index.d.ts")],
    "#runtime": [join(root, "packages/core/src/internal/runtime/index.ts")],
    "perdure": [join(root, "packages/core/src/index.ts")],
    "perdure/*": [join(root, "packages/*/src/index.ts")]
  }
  return expectToCompile(["docs/ai.md", "examples/agent", "packages/ai/test/types"], { paths })
})
