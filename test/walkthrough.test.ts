/** Follows docs/walkthrough.md, with its files, its commands and what it says that they print. */
import { execFile } from "node:child_process"
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { promisify, stripVTControlCharacters } from "node:util"
import { expect, it } from "vitest"
import { blocksOf, writeModules } from "./support/pages.ts"
import { freePort } from "./support/postgres.ts"
import { scratchFolder } from "./support/scripts.ts"
import { soon, startNode } from "./support/servers.ts"

const root = fileURLToPath(new URL("..", import.meta.url))
const page = join(root, "docs/walkthrough.md")

const codeIn = (language: string): string =>
  blocksOf(page).filter((block) => block.language === language).map(({ code }) => code).join("")

/** Links the packages that the page installs, and no others, to the checkout's. */
const install = (folder: string): void => {
  writeFileSync(join(folder, "package.json"), JSON.stringify({ type: "module" }))
  const words = codeIn("sh").match(/(?<=^npm install ).*/gm)!.join(" ").split(" ")
  for (const word of words.filter((word) => !word.startsWith("--"))) {
    const name = word.endsWith(".tgz") ? "perdure" : word.replace(/@[\d.]+$/, "")
    const link = join(folder, "node_modules", name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(name === "perdure" ? root : join(root, "node_modules", name), link, "junction")
  }
}

/** Does what one of the page's `curl` commands does, and gives what that would print. */
const curl = async (command: string): Promise<string> => {
  const [, address, body] = /^curl -s (\S+)(?: --json '(.*)')?$/.exec(command)!
  const post = body === undefined ? {} : { method: "POST", body, headers: { "content-type": "application/json" } }
  return (await fetch(`http://${address}`, post)).text()
}

it("the walk-through leads from an empty folder through a crash to the dashboard and a test", async () => {
  const folder = scratchFolder()
  const values = { "3000": `${await freePort()}`, "3030": `${await freePort()}`, "$RUN": "$RUN", "$TOKEN": "$TOKEN" }
  const filled = (text: string) => text.replace(/3000|3030|\$RUN|\$TOKEN/g, (key) => values[key as keyof typeof values])
  const transcript = codeIn("console").split(/^\$ /m).slice(1)
  const next = () => {
    const [command, ...lines] = filled(transcript.shift()!).trim().split("\n")
    return { command: command!, words: command!.split(" "), printed: lines.join("\n") }
  }
  const start = async (args: ReadonlyArray<string>, printed: string) => {
    const running = startNode(args, folder)
    await soon(running.output).toContain(printed)
    return running
  }
  const untilItPrints = ({ command, printed }: ReturnType<typeof next>) => soon(() => curl(command)).toBe(printed)

  install(folder)
  writeModules(page, folder, filled)

  const serve = next()
  const first = await start(serve.words.slice(1), serve.printed)
  const claim = next()
  const claimed = await curl(claim.command)
  values.$RUN = JSON.parse(claimed).id
  expect(claimed).toBe(filled(claim.printed))
  await untilItPrints(next())
  await soon(first.output).toMatch(/Please answer at \/answers\/\w+/)
  values.$TOKEN = /answers\/(\w+)/.exec(first.output())![1]!

  expect(await first.stop("SIGKILL")).toBe("SIGKILL")
  const second = await start(serve.words.slice(1), serve.printed)
  const answer = next()
  expect(await curl(answer.command)).toBe(answer.printed)
  await untilItPrints(next())
  await soon(second.output).toContain("Paying 120 euros to Ada")
  expect(second.output()).not.toContain("Please answer")

  const dashboard = next()
  const perdure = "node_modules/perdure/dist/cli/bin.js"
  await start([perdure, ...dashboard.words.slice(2), "--port", values[3030]], dashboard.printed)
  expect(await curl(filled("curl -s 127.0.0.1:3030/"))).toContain("<title>Perdure")
  expect(await curl(filled("curl -s 127.0.0.1:3030/api/runs/$RUN/journal"))).toMatch(/"ask".*"pay"/)

  const test = next()
  const vitest = ["node_modules/vitest/vitest.mjs", ...test.words.slice(2)]
  const { stdout } = await promisify(execFile)(process.execPath, vitest, { cwd: folder })
  expect(stripVTControlCharacters(stdout)).toContain(test.printed)
  expect(transcript).toEqual([])
}, 600_000)
