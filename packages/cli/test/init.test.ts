import { describe, expect } from "@effect/vitest"
import { execFileSync } from "node:child_process"
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs"
import { dirname, join } from "node:path"
import { BIN, test } from "./binary.ts"

const manifestIn = (folder: string) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"))

/** In place of `npm install`, it unpacks Perdure, and links only the packages that it and the project declare. */
const install = (project: string): void => {
  const { dependencies: { perdure: source, ...dependencies }, devDependencies } = manifestIn(project)
  const perdure = join(project, "node_modules/perdure")
  mkdirSync(perdure, { recursive: true })
  execFileSync("tar", ["-xzf", join(project, source.replace("file:", "")), "-C", perdure, "--strip-components=1"])
  const own = manifestIn(perdure)
  const peers = Object.keys(own.peerDependencies).filter((name) => !own.peerDependenciesMeta[name])
  for (
    const name of new Set([...Object.keys({ ...dependencies, ...devDependencies, ...own.dependencies }), ...peers])
  ) {
    const link = join(project, "node_modules", name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(join(BIN, "../../../node_modules", name), link, "junction")
  }
}

describe("perdure init", () => {
  test("writes a project that type-checks, passes its test and runs", function*({ folder, output, start }) {
    expect(yield* output("init")).toContain("npm install\n  npm test\n  npm run dev")
    install(folder)
    const bin = (path: string) => ({ program: [process.execPath, join("node_modules", path)], env: { NO_COLOR: "1" } })
    const script = (name: string): Array<string> => manifestIn(folder).scripts[name].split(" ").slice(1)
    yield* output(script("typecheck"), bin("typescript/bin/tsc"))
    expect(yield* output(script("test"), bin("vitest/vitest.mjs"))).toMatch(/Tests +1 passed/)
    const dev = yield* start([...script("dev"), "--port", "0"], bin("perdure/dist/cli/bin.js"))
    yield* dev.printed(/Tasks: +greet/)
    expect(yield* output(`trigger greet {"name":"Ada"} --wait`)).toBe("'Hello, Ada!'\n")
  })

  test("keeps a project's own files, and says what it lacks", function*({ folder, output, run, write }) {
    const app = join(folder, "my app")
    const own = `{ "dependencies": { "perdure": "file:p.tgz", "effect": "3" }, "devDependencies": { "vitest": "3" } }`
    mkdirSync(app)
    write("my app/package.json", own)
    const printed = yield* output(["init", "my app"])
    expect(printed).toMatch(
      /cd 'my app'\n +npm install "@effect\/sql-sqlite-node@\S+"\n +npm install --save-dev "@effect/
    )
    expect(readFileSync(join(app, "package.json"), "utf8")).toBe(own)
    expect(readdirSync(app)).toEqual([".gitignore", "package.json", "tasks.test.ts", "tasks.ts", "tsconfig.json"])

    write("tasks.ts", "mine")
    const before = readdirSync(folder)
    expect(yield* run("init")).toMatchObject({ code: 2, stderr: expect.stringContaining("tasks.ts exists") })
    expect(readdirSync(folder)).toEqual(before)
    expect(readFileSync(join(folder, "tasks.ts"), "utf8")).toBe("mine")
  })
})
