import { Effect } from "effect"
import { Metadata, Runs, Step, Task, Token, Wait } from "perdure"
import { expect, it } from "vitest"
import { describeInBrowser, eventually, textOf } from "../../../test/support/browser.ts"
import { startSite } from "../../../test/support/site.ts"
import { button, details, header, region, tableRows, timelineRow } from "./parts.ts"

const Patient = Task.make({
  id: "patient",
  run: () => Effect.zipRight(Step.run("prepare", Effect.succeed("prepared")), Wait.for("1 day"))
})

describeInBrowser("the dashboard", (open) => {
  it("can be worked by keyboard alone", async () => {
    const site = await startSite([Patient])
    const trigger = (tag: string) => site.run(Patient.trigger(undefined, { tags: [tag] }))
    const [wanted] = [await trigger("grr"), await trigger("grr"), await trigger("other")]
    const page = await open(site.url)
    const press = async (...keys: Array<string>) => {
      for (const key of keys) await page.keyboard.press(key)
    }
    await textOf(header(page)).toContain("Overview")
    await press("?")
    await textOf(page.getByRole("dialog")).toContain("Go to runs")
    await press("Escape")
    await page.getByRole("dialog").waitFor({ state: "detached" })
    await press("g", "r")
    await eventually(() => tableRows(page).count()).toBe(3)
    await press("/", "g", "r", "r", "Enter")
    await eventually(() => tableRows(page).count()).toBe(2)
    await press("j", "ArrowDown", "Enter")

    await timelineRow(page, "Wait, 1d").waitFor()
    await press("j")
    await textOf(details(page)).toContain("prepared")
    await press("x")
    await page.getByRole("dialog").waitFor()
    await press("Tab", "Enter")
    await site.reaches(wanted.id, "CANCELED")
    await page.getByRole("dialog").waitFor({ state: "detached" })
    expect(await page.evaluate(() => document.activeElement!.ariaLabel)).toBe("Timeline")

    // Alone, the `r` would have opened the dialog for a replay.
    await press("g", "r")
    await textOf(header(page)).toMatch(/^Runs/)
  })

  it("takes a key from the moment that its rows are on the page", async () => {
    const site = await startSite([Patient])
    await site.run(Patient.trigger())
    const page = await open(`${site.url}/#/runs?tag=none`)
    await page.getByText("No runs match").waitFor()
    const focused = await page.evaluate(() =>
      new Promise((resolve) => {
        new MutationObserver(() => {
          if (!document.querySelector("tbody tr")) return
          document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "j", bubbles: true }))
          resolve(document.activeElement!.tagName)
        }).observe(document.body, { childList: true, subtree: true })
        location.hash = "#/runs"
      })
    )
    expect(focused).toBe("TR")
  })

  it("shows markup as text, wherever a user's words appear", async () => {
    const markup = `<img src=x onerror="document.title='x'"><u>u</u>`
    const Marked = Task.make({
      id: markup,
      run: (text: string) =>
        Effect.gen(function*() {
          yield* Metadata.set(text, text)
          yield* Step.run(text, Effect.annotateLogs(Effect.log(text), text, text))
          yield* Token.create({ tags: [text] })
          return yield* Effect.fail(new Error(text))
        })
    })
    const site = await startSite([Marked])
    const { id } = await site.run(Marked.trigger(markup, { tags: [markup] }))
    await site.reaches(id, "FAILED")
    const page = await open(`${site.url}/#/runs/${id}`)
    const elements = () => page.locator("img, u").count()
    for (const part of [header(page), page.locator(".tag"), region(page, "Error"), page.getByRole("treeitem").nth(1)]) {
      await textOf(part).toContain(markup)
    }
    for (const name of ["Payload", "Metadata"]) await textOf(region(page, name)).toContain(JSON.stringify(markup))
    expect(await elements()).toBe(0)

    await button(page, "Logs").click()
    await page.getByRole("option").first().click()
    for (const name of ["Message", "Annotations"]) await textOf(region(page, name)).toContain(markup)
    expect(await elements()).toBe(0)

    for (const section of ["Overview", "Runs", "Tasks", "Tokens", "Queues", "Executors"]) {
      await page.getByRole("navigation").getByRole("link", { name: section }).click()
      await textOf(page.getByRole("heading", { level: 1 })).toBe(section)
      await textOf(tableRows(page)).toContain(markup)
      expect(await elements()).toBe(0)
    }
  })

  it("asks for the secret key, under a prefix, and forgets it on signing out", async () => {
    const secretKey = "a-secret-key-for-the-tests"
    const site = await startSite([Patient], { secretKey, prefix: "/ops/jobs" })
    const { id } = await site.run(Patient.trigger())
    const page = await open(`${site.url}#/runs/${id}`)
    await page.getByLabel("Secret key").fill("not-the-key-of-this-server")
    await button(page, "Sign in").click()
    await page.getByRole("alert").waitFor()
    await page.getByLabel("Secret key").fill(secretKey)
    await button(page, "Sign in").click()
    await timelineRow(page, "prepare").waitFor()

    await page.reload()
    await site.run(Runs.cancel(id))
    await textOf(header(page)).toContain("Canceled")
    await button(page, "Sign out").click()
    await page.reload()
    await page.getByLabel("Secret key").waitFor()
  })

  it("follows the system's theme until the user chooses one", async () => {
    const page = await open((await startSite([])).url)
    const isDark = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 128)
    await page.emulateMedia({ colorScheme: "dark" })
    expect(await isDark()).toBe(true)
    await page.emulateMedia({ colorScheme: "light" })
    expect(await isDark()).toBe(false)
    await button(page, "Theme: system").click()
    await page.reload()
    await button(page, "Theme: dark").waitFor()
    expect(await isDark()).toBe(true)
  })

  it("explains an empty database, a wrong address and a server that is away", async () => {
    const site = await startSite([])
    const page = await open(site.url)
    const expected = {
      "": "No runs yet",
      tasks: "No tasks yet",
      tokens: "No tokens yet",
      queues: "No queues yet",
      schedules: "No schedules yet",
      "runs/%": "There is no such run",
      "runs?status=ASLEEP": "This could not be loaded",
      nowhere: "There is no such page"
    }
    for (const [path, words] of Object.entries(expected)) {
      await page.goto(`${site.url}/#/${path}`)
      await textOf(page.getByRole("main")).toContain(words)
    }
    await site.stopServer()
    await page.getByRole("link", { name: "Queues" }).click()
    await textOf(page.getByRole("alert")).toContain("The server does not answer")
    await site.restartServer()
    await page.getByText("No queues yet").waitFor()
  })
})
