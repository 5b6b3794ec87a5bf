import { spawn } from "node:child_process"
import { once } from "node:events"
import { createInterface } from "node:readline"
import { beforeAll, expect, it } from "vitest"
import { describeInBrowser, textOf } from "../../../test/support/browser.ts"

describeInBrowser("the approval example", (open) => {
  let url: string
  beforeAll(async () => {
    const server = spawn(process.execPath, ["--import", "tsx", "examples/approval/main.ts"], {
      cwd: new URL("../../..", import.meta.url),
      env: { ...process.env, PORT: "0", NODE_ENV: undefined },
      stdio: ["ignore", "pipe", "inherit"]
    })
    const exited = once(server, "exit")
    const firstLine = once(createInterface(server.stdout), "line")
    const [line] = await Promise.race([firstLine, exited.then(() => expect.fail("The example ended at once"))])
    url = /http:\S+/.exec(line)![0]
    return async () => void (server.kill() && await exited)
  }, 180_000)

  it.each([
    { decision: "Approve", outcome: "Paid 5 people.", progress: "100" },
    { decision: "Reject", outcome: "Rejected. Nobody was paid.", progress: "50" }
  ])("shows progress, and goes on after $decision", async ({ decision, outcome, progress }) => {
    const page = await open(url)
    await page.getByRole("button", { name: "Start" }).click()
    await page.getByText("Pay $26,600?").waitFor()
    expect(await page.getByRole("progressbar").getAttribute("value")).toBe("50")
    await page.getByRole("button", { name: decision }).click()
    await textOf(page.getByRole("status")).toBe(outcome)
    expect(await page.getByRole("progressbar").getAttribute("value")).toBe(progress)
    expect(await page.getByRole("button").count()).toBe(0)
  })
})
