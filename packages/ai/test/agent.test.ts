import { spawn } from "node:child_process"
import { once } from "node:events"
import { join } from "node:path"
import type { Page } from "playwright-core"
import { expect, it, onTestFinished } from "vitest"
import { describeInBrowser, textOf } from "../../../test/support/browser.ts"
import { bundled } from "../../../test/support/bundled.ts"
import { scratchFolder } from "../../../test/support/scripts.ts"

const start = (args: ReadonlyArray<string>, env: Record<string, string> = {}) => {
  const child = spawn(process.execPath, args, {
    cwd: new URL("../../..", import.meta.url),
    env: { ...process.env, NODE_ENV: undefined, ...env },
    stdio: ["ignore", "pipe", "inherit"]
  })
  const closed = once(child, "close")
  const kill = async () => void (child.kill("SIGKILL"), await closed)
  onTestFinished(kill)
  let printed = ""
  child.stdout.on("data", (text) => printed += text)
  return { kill, printed: () => printed }
}

const say = async (page: Page, text: string) => {
  await page.getByLabel("Message").fill(text)
  await page.getByRole("button", { name: "Send" }).click()
}

const shown = (page: Page) => textOf(page.getByRole("listitem"))

describeInBrowser("the agent example", (open) => {
  it("streams, waits for an approval, and survives a reload and a worker killed in mid-sentence", async () => {
    const file = join(scratchFolder(), "agent.db")
    const server = start(["--import", "tsx", "examples/agent/main.ts", file], { PORT: "0" })
    const worker = await bundled("examples/agent/worker.ts")
    const first = start([worker, file], { HANG_AT: "card" })
    await expect.poll(server.printed, { timeout: 120_000 }).toContain("http:")
    const url = /http:\S+/.exec(server.printed())![0]
    const page = await open(url)

    await say(page, "Refund order 42")
    const asked = "Refund order 42\nI can refund order 42, once you have approved it.\n"
    await shown(page).toBe(`${asked}Refund order 42?RejectApprove`)
    await page.reload()
    await page.getByRole("button", { name: "Approve" }).click()

    const half = `${asked}Order 42 is refunded.\nThat is done. The money will be back on your `
    await shown(page).toBe(half)
    await page.reload()
    await shown(page).toBe(half)
    await first.kill()
    await say(page, "<b>Thanks</b>")
    const second = start([worker, file])
    await shown(page).toBe(
      `${half}card in three days.\n<b>Thanks</b>\nThat is message 2. I can refund an order for you.`
    )
    expect([first, second].map(({ printed }) => printed().match(/(?<=^Paid for model call )\d|WARN|ERROR/gm)))
      .toEqual([["1", "2"], ["2", "3"]])

    const stranger = await open(url)
    await say(stranger, "Refund order 7")
    await stranger.getByRole("button", { name: "Reject" }).click()
    await shown(stranger).toMatch(
      /^Refund order 7\n.*\nOrder 7 is not refunded.\nVery well. I have left it as it was.$/
    )
  }, 300_000)
})
