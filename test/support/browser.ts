/** A headless Chromium, for pages on this machine. */
import { existsSync } from "node:fs"
import { basename, delimiter, join } from "node:path"
import { type Browser, chromium, type Locator, type Page } from "playwright-core"
import { afterAll, beforeAll, describe, expect, onTestFinished } from "vitest"

const onPath = ["chromium", "chromium-browser", "google-chrome", "chrome.exe"]
  .flatMap((name) => (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, name)))

const executablePath = process.env.CHROMIUM || onPath.find((path) => existsSync(path))

/** These keep Chromium from calling home. */
const args = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync"
]

const PATIENCE = 30_000

/** Opens a loopback address in a new profile. The test fails if the page throws, breaks its CSP or asks another host. */
export type Open = (url: string) => Promise<Page>

const openIn = async (browser: Browser, url: string): Promise<Page> => {
  const page = await browser.newPage({
    viewport: { width: 1280, height: 720 },
    locale: "en-US",
    reducedMotion: "reduce"
  })
  const faults: Array<string> = []
  page.setDefaultTimeout(PATIENCE)
  page.on("pageerror", (error) => faults.push(String(error.stack)))
  page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()))
  page.on("request", (request) => request.url().startsWith("http://127.0.0.1:") || faults.push(request.url()))
  onTestFinished(async () => {
    await page.close()
    expect(faults).toEqual([])
  })
  await page.goto(url)
  return page
}

/** Tests that share a browser. With none installed they are left out, unless CI is set. */
export const describeInBrowser = (name: string, body: (open: Open) => void): void => {
  const isLeftOut = executablePath === undefined && !process.env.CI
  if (isLeftOut) {
    const file = basename(expect.getState().testPath ?? "")
    process.stderr.write(`Leaving out the browser tests of ${file}: put chromium on PATH, or its path in CHROMIUM.\n`)
  }
  describe.skipIf(isLeftOut)(name, { timeout: 120_000 }, () => {
    let browser: Browser | undefined
    beforeAll(async () => {
      if (executablePath === undefined) throw new Error("CI is set, and no Chromium is on PATH or in CHROMIUM.")
      browser = await chromium.launch({ executablePath, args })
    })
    afterAll(() => browser?.close())
    body((url) => openIn(browser!, url))
  })
}

/** An assertion that is tried until it holds. */
export const eventually = <A>(read: () => A | Promise<A>) => expect.poll(read, { timeout: PATIENCE })

/** An assertion on all the text of whatever a locator finds, which is tried until it holds. */
export const textOf = (locator: Locator) => eventually(async () => (await locator.allTextContents()).join("\n"))
