/**
 * Installs Perdure as the README says, in empty folders outside the checkout, and uses it there as a new user would.
 * It checks a packed tarball, and the git URL of what has been committed.
 */
import assert from "node:assert/strict"
import { spawn, spawnSync } from "node:child_process"
import { once } from "node:events"
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"

const root = fileURLToPath(new URL("..", import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), "perdure-install-"))
const readme = readFileSync(join(root, "README.md"), "utf8")
const example = /```ts\n([^]*?)```/.exec(readme)![1]!
const companions = /^npm install \S+\.tgz (.+)$/m.exec(readme)![1]!.split(" ")

// What npm tells a script about this project must not reach the installs in other folders.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local|config_loglevel)/.test(name))
)

const attempt = (cwd: string, command: string, ...args: Array<string>): { status: number | null; output: string } => {
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, env, encoding: "utf8" })
  return { status, output: stdout + stderr }
}

const run = (cwd: string, command: string, ...args: Array<string>): string => {
  const { status, output } = attempt(cwd, command, ...args)
  assert.equal(status, 0, `${command} ${args.join(" ")} failed:\n${output}`)
  return output
}

const newProject = (name: string): string => {
  const folder = join(scratch, name)
  mkdirSync(folder)
  writeFileSync(join(folder, "package.json"), JSON.stringify({ name: "app", private: true, type: "module" }))
  return folder
}

const checkExample = (app: string): void => {
  writeFileSync(join(app, "main.ts"), example)
  const tsc = join(root, "node_modules/typescript/bin/tsc")
  run(app, process.execPath, tsc, "main.ts", "--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022")
  assert.match(run(app, process.execPath, "main.js"), /o1 has shipped/)
}

const checkCommand = async (app: string): Promise<void> => {
  const perdure = join(app, "node_modules/.bin/perdure")
  assert.match(run(app, perdure, "runs", "list", "--database", "app.db"), /order\s+.*COMPLETED|COMPLETED\s+.*order/i)
  const dashboard = spawn(perdure, ["dashboard", "--database", "app.db", "--port", "0"], { cwd: app, env })
  try {
    const address = await new Promise<string>((resolve, reject) => {
      let output = ""
      const read = (chunk: Buffer): void => {
        const found = /http:\/\/(127\.0\.0\.1|localhost):\d+\S*\s/.exec(output += chunk)
        if (found) resolve(found[0].trim())
      }
      for (const stream of [dashboard.stdout, dashboard.stderr]) stream.on("data", read)
      dashboard.once("exit", () => reject(new Error(`The dashboard ended:\n${output}`)))
    })
    const page = await fetch(address)
    const script = /<script[^>]+src="([^"]+)"/.exec(await page.text())![1]!
    assert.match((await fetch(new URL(script, page.url))).headers.get("content-type")!, /javascript/)
  } finally {
    if (dashboard.kill()) await once(dashboard, "exit")
  }
}

/** With all else deleted, the core can load nothing but Effect and its three small dependencies. */
const checkCoreAlone = (app: string): void => {
  const bare = newProject("bare")
  for (
    const name of ["perdure", "effect", "fast-check", "pure-rand", "cron-parser", "luxon", "@cfworker/json-schema"]
  ) {
    cpSync(join(app, "node_modules", name), join(bare, "node_modules", name), { recursive: true })
  }
  run(bare, process.execPath, "--input-type=module", "--eval", `import "perdure"; import "perdure/promise"`)
}

const checkWrongMajor = (tarball: string): void => {
  const app = newProject("effect-4")
  const refused = attempt(app, "npm", "install", "--ignore-scripts", tarball, "effect@4")
  assert.notEqual(refused.status, 0)
  assert.match(refused.output, /peer effect@"\^3/)
  run(app, "npm", "install", "--ignore-scripts", "--legacy-peer-deps", tarball, "effect@4")
  assert.match(
    attempt(app, process.execPath, "--input-type=module", "--eval", `import "perdure"`).output,
    /needs-effect-3/
  )
  assert.match(attempt(app, join(app, "node_modules/.bin/perdure"), "--help").output, /npm install effect@3/)
}

const checkInstall = async (name: string, source: string): Promise<string> => {
  const app = newProject(name)
  run(app, "npm", "install", source, ...companions)
  checkExample(app)
  await checkCommand(app)
  console.log(`Installed from a ${name}: the example and the command work.`)
  return app
}

try {
  const tarball = join(
    scratch,
    run(root, "npm", "pack", "--pack-destination", scratch).match(/^perdure-\S+\.tgz$/m)![0]
  )
  checkCoreAlone(await checkInstall("tarball", tarball))
  checkWrongMajor(tarball)
  console.log("The core loads no driver, and Effect 4 is refused clearly.")
  await checkInstall("git-url", `git+${pathToFileURL(root).href.replace(/\/$/, "")}`)
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
