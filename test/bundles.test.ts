/** The built package as bundlers and dev servers load it. */
import { build, type Format } from "esbuild"
import { execFile } from "node:child_process"
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { describe, expect, it, onTestFinished } from "vitest"

const root = fileURLToPath(new URL("..", import.meta.url))

const folderIn = (parent: string): string => {
  mkdirSync(parent, { recursive: true })
  const folder = mkdtempSync(join(parent, "perdure-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  return folder
}

const printedBy = async (script: string, cwd: string, ...args: Array<string>): Promise<any> =>
  JSON.parse((await promisify(execFile)(process.execPath, [script, ...args], { cwd })).stdout)

const APP = `
  import { Effect, Layer } from "effect"
  import { Executor, MemoryStorage, Step, Task } from "perdure"
  import { Server } from "perdure/http"
  const Greet = Task.make({ id: "greet", run: () => Step.run("greet", Effect.succeed("hello")) })
  const Live = Server.layer({ port: 0, dashboard: process.argv[2] }).pipe(
    Layer.provideMerge(Executor.layer({ tasks: [Greet] })),
    Layer.provide(MemoryStorage.layer())
  )
  Effect.gen(function*() {
    const { url } = yield* Server.Address
    const get = (path) => Effect.promise(() => fetch(url + path).then((response) => response.text()))
    const output = yield* Greet.triggerAndWait()
    console.log(JSON.stringify({ output, runs: JSON.parse(yield* get("/api/runs")).items, page: yield* get("/") }))
  }).pipe(Effect.provide(Live), Effect.runPromise)`

const BANNER = `import { createRequire } from "node:module"; const require = createRequire(import.meta.url);`

describe.each<Format>(["cjs", "esm"])("an application that is bundled as %s", (format) => {
  it("serves the API, and the dashboard from an installed Perdure or a folder, or else says how", async () => {
    const app = folderIn(tmpdir())
    const outfile = join(app, "out/server", format === "cjs" ? "main.cjs" : "main.mjs")
    await build({
      stdin: { contents: APP, resolveDir: root },
      banner: { js: format === "esm" ? BANNER : "" },
      bundle: true,
      minify: true,
      platform: "node",
      logLevel: "error",
      format,
      outfile
    })
    // This is where the dashboard would be if the bundle were one of Perdure's own files.
    mkdirSync(join(app, "dashboard"))
    writeFileSync(join(app, "dashboard/index.html"), "the application's own page")
    expect(await printedBy(outfile, app)).toMatchObject({
      output: "hello",
      runs: [{ status: "COMPLETED" }],
      page: expect.stringContaining("`dashboard` option")
    })
    expect((await printedBy(outfile, app, join(root, "dist/dashboard"))).page).toContain("<title>Perdure")
    mkdirSync(join(app, "node_modules"))
    symlinkSync(root, join(app, "node_modules/perdure"))
    expect((await printedBy(outfile, tmpdir())).page).toContain("<title>Perdure")
  })
})

const TWO_COPIES = `
  import { Effect, Layer, Logger, ManagedRuntime } from "effect"
  import * as First from "perdure"
  import * as Second from "./core/index.js"
  const retry = { maxAttempts: 3, minDelay: 0 }
  let attempts = 0
  const task = ({ Task }, id, effect) => Task.make({ id, retry, run: () => (attempts++, effect) })
  const Plain = task(Second, "plain", Effect.succeed("hello"))
  const tasks = [
    Plain,
    task(Second, "final", Effect.fail(Second.Retry.final(new Error("declined")))),
    task(Second, "step", Second.Step.run("a", Effect.void)),
    task(First, "wait", Second.Wait.for(1)),
    task(First, "child", Plain.trigger())
  ]
  const runtime = ManagedRuntime.make(First.Executor.layer({ tasks }).pipe(
    Layer.provide(Second.MemoryStorage.layer()),
    Layer.provide(Logger.remove(Logger.defaultLogger))
  ))
  const tried = (effect) => runtime.runPromise(effect).catch(({ message }) => message)
  const seen = { trigger: await tried(Plain.trigger()) }
  for (const { id } of tasks) {
    attempts = 0
    seen[id] = [await tried(First.Task.ref(id).triggerAndWait()), attempts]
  }
  seen.read = (await tried(Second.Runs.page())).items.length
  const away = new Second.StorageError({ reason: "unavailable", message: "" })
  seen.isStorageError = [away, { ...away }, null].map((value) => value instanceof First.StorageError)
  console.log(JSON.stringify(seen))
  await runtime.dispose()`

it("works with a second loaded copy of itself, or says that there is one", async () => {
  const folder = folderIn(join(root, ".generated"))
  cpSync(join(root, "dist/core"), join(folder, "core"), { recursive: true })
  writeFileSync(join(folder, "main.js"), TWO_COPIES)
  const twice = expect.stringContaining("loaded twice")
  expect(await printedBy("main.js", folder)).toEqual({
    trigger: twice,
    plain: ["hello", 1],
    final: ["declined", 1],
    step: [twice, 1],
    wait: [twice, 1],
    child: [twice, 1],
    read: 5,
    isStorageError: [true, false, false]
  })
})
