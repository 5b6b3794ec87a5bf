import { Effect, Schema } from "effect"
import { Runs, Schedules, Task, TaskQueue, Token } from "perdure"
import { expect, it } from "vitest"
import { describeInBrowser, eventually, textOf } from "../../../test/support/browser.ts"
import { startSite } from "../../../test/support/site.ts"
import { button, confirm, header, nextRunId, tableRows } from "./parts.ts"

const Greet = Task.make({
  id: "mail/greet",
  payload: Schema.Struct({ name: Schema.String }),
  queue: { name: "mail & post", concurrencyLimit: 5 },
  run: ({ name }) => Effect.succeed(`Hello, ${name}`)
})

const Broken = Task.make({ id: "broken", run: () => Effect.fail(new Error("Out of paper")) })

describeInBrowser("the dashboard's pages", (open) => {
  it("lists runs as they come, and keeps its filters in the address", async () => {
    const site = await startSite([Greet, Broken])
    const page = await open(`${site.url}/#/runs`)
    await page.getByText("No runs yet").waitFor()
    await site.run(Effect.all([Greet.trigger({ name: "Ada" }, { tags: ["org:a&b"] }), Broken.trigger()]))
    await textOf(tableRows(page)).toMatch(/^broken.*Failed.*\nmail\/greet.*Completed.*$/)

    await page.getByLabel("Status").selectOption("Any failure")
    await page.getByLabel("Created").selectOption("Last 1h")
    await page.reload()
    await textOf(tableRows(page)).toMatch(/^broken.*$/)
    await page.getByLabel("Task").selectOption("mail/greet")
    await page.getByRole("link", { name: "Clear the filters" }).click()
    await page.getByRole("link", { name: "org:a&b" }).click()
    await textOf(tableRows(page)).toMatch(/^mail\/greet.*$/)
    expect(await page.getByRole("searchbox").inputValue()).toBe("org:a&b")
  })

  it("turns pages by cursor", async () => {
    const site = await startSite([Greet])
    const items = Array.from({ length: 120 }, (_, index) => ({
      payload: { name: "" },
      options: { tags: [`n${index}`] }
    }))
    await site.run(Greet.batchTrigger(items))
    const page = await open(`${site.url}/#/runs?period=1h`)
    const tags = (first: number, count: number) => Array.from({ length: count }, (_, at) => `n${first - at}`).join("\n")
    const shown = () => textOf(tableRows(page).locator(".tag"))
    await shown().toBe(tags(119, 50))
    await button(page, "Older").click()
    await shown().toBe(tags(69, 50))
    await page.keyboard.press("]")
    await shown().toBe(tags(19, 20))
    expect(await button(page, "Older").isDisabled()).toBe(true)
    await button(page, "Newer").click()
    await shown().toBe(tags(69, 50))
  })

  it("counts and charts what has finished, and lists the latest failures", async () => {
    const site = await startSite([Greet, Broken])
    await site.run(Effect.all([Greet.triggerAndWait({ name: "Ada" }), Effect.exit(Broken.triggerAndWait())]))
    await site.run(Greet.trigger({ name: "Bo" }, { delay: "1h" }))
    await site.stopExecutor()
    const page = await open(site.url)
    await textOf(page.locator(".figures b")).toBe("1\n1\n0\n0\n0\n1")
    await textOf(tableRows(page)).toContain("Error: Out of paper")
    await page.getByText("No executor is running").waitFor()
    expect(await page.getByRole("img", { name: "Throughput" }).locator("i").count()).toBe(2)
  })

  it("triggers a task, and keeps the form when the server refuses it", async () => {
    const site = await startSite([Greet])
    const page = await open(`${site.url}/#/tasks`)
    await page.getByRole("link", { name: "Trigger" }).click()
    await page.getByLabel("name", { exact: true }).fill("Ada")
    await page.getByLabel("Tags").fill("one, two")
    await page.getByLabel("Singleton key").fill("ada")
    await page.getByLabel("Delay").fill("soon")
    await button(page, "Trigger").click()
    await textOf(page.getByRole("alert")).toContain("delay")
    await page.getByLabel("Delay").clear()
    await button(page, "Trigger").click()
    const id = await nextRunId(page)
    expect(await site.run(Runs.result(id))).toBe("Hello, Ada")
    expect((await site.run(Runs.retrieve(id))).tags).toEqual(["one", "two"])
    expect((await site.run(Runs.retrieve(id))).singletonKey).toBe("ada")
  })

  it("completes one token and fails another", async () => {
    const site = await startSite([])
    const [yes, no] = await site.run(Effect.all([Token.create({ tags: ["yes"] }), Token.create()]))
    const page = await open(`${site.url}/#/tokens?tag=yes`)
    await tableRows(page).getByText("Waiting").click()
    await page.getByLabel("Value").fill("42")
    await button(page, "Complete token").click()
    await textOf(header(page)).toContain("Completed")
    expect((await site.run(Token.retrieve(yes))).value).toBe(42)

    await page.goto(`${site.url}/#/tokens/${no.id}`)
    await button(page, "Fail").click()
    await page.getByLabel("Error").fill(`"too dear"`)
    await button(page, "Fail token").click()
    await textOf(page.getByRole("region", { name: "Error" })).toContain("too dear")
    expect((await site.run(Token.retrieve(no))).status).toBe("FAILED")
  })

  it("pauses and resumes a queue, and overrides and restores its limit", async () => {
    const site = await startSite([Greet])
    const page = await open(`${site.url}/#/queues`)
    const queue = () => eventually(async () => (await site.run(TaskQueue.list))[0])
    await button(page, "Pause").click()
    await queue().toMatchObject({ isPaused: true })
    await button(page, "Resume").click()
    await button(page, "Limit").click()
    await page.getByLabel("Concurrency limit").fill("0")
    await confirm(page, "Set limit")
    await queue().toMatchObject({ isPaused: false, concurrencyLimit: 0 })
    await textOf(tableRows(page)).toContain("overridden")
    await button(page, "Limit").click()
    await confirm(page, "Restore what the code declares")
    await queue().toMatchObject({ concurrencyLimit: 5, isOverridden: false })
  })

  it("sets and removes the global limit", async () => {
    const site = await startSite([Greet])
    const page = await open(`${site.url}/#/queues`)
    await button(page, "Set global limit").click()
    await page.getByLabel("Concurrency limit").fill("5")
    await page.getByLabel("Burst factor").fill("1.5")
    await confirm(page, "Set limit")
    await page.getByText("5 runs at once in any one queue, and 7 in all").waitFor()
    expect(await site.run(TaskQueue.globalLimit)).toEqual({ concurrencyLimit: 5, burstFactor: 1.5 })
    await button(page, "Set global limit").click()
    await confirm(page, "Remove the global limit")
    await page.getByText("There is no global limit").waitFor()
  })

  it("tells runs apart by their whole ids and their tags, on a phone too", async () => {
    const site = await startSite([Greet])
    const { id } = await site.run(Greet.trigger({ name: "Ada" }, { tags: ["order:17"] }))
    const page = await open(`${site.url}/#/runs`)
    for (const width of [1280, 390]) {
      await page.setViewportSize({ width, height: 720 })
      await eventually(() => tableRows(page).innerText()).toContain(id)
      expect(await tableRows(page).innerText()).toContain("order:17")
    }
  })

  it("creates, edits, pauses and deletes a schedule", async () => {
    const site = await startSite([Greet])
    const page = await open(`${site.url}/#/schedules`)
    const schedules = () => eventually(() => site.run(Schedules.list))
    await button(page, "New schedule").click()
    await page.getByLabel("Name").fill("new year")
    await page.getByLabel("Task").selectOption("mail/greet")
    await page.getByLabel("Payload").fill(`{ "name": "all" }`)
    await page.getByLabel("Cron").fill("whenever")
    await confirm(page, "Save")
    await textOf(page.getByRole("alert")).toContain("cron")
    await page.getByLabel("Cron").fill("0 0 1 1 *")
    await confirm(page, "Save")

    await button(page, "Edit").click()
    await page.getByLabel("Time zone").fill("Asia/Tokyo")
    await confirm(page, "Save")
    await button(page, "Pause").click()
    await schedules()
      .toMatchObject([{
        id: "new year",
        cron: "0 0 1 1 *",
        timeZone: "Asia/Tokyo",
        payload: { name: "all" },
        isPaused: true
      }])
    await button(page, "Delete").click()
    await confirm(page, "Delete schedule")
    await schedules().toEqual([])
  })

  it("keeps what code gave a schedule's runs when the schedule is edited", async () => {
    const Dated = Task.make({ id: "dated", run: (_: Date) => Effect.void })
    const site = await startSite([Dated])
    const kept = { payload: new Date(5), options: { concurrencyKey: "ada" } }
    await site.run(Schedules.upsert(Dated, { id: "s", cron: "@yearly", ...kept }))
    const page = await open(`${site.url}/#/schedules`)
    await button(page, "Edit").click()
    await page.getByLabel("Cron").fill("@monthly")
    await confirm(page, "Save")
    await eventually(() => site.run(Schedules.retrieve("s"))).toMatchObject({ cron: "@monthly", ...kept })
  })

  it("lists the executors that are live", async () => {
    const site = await startSite([Greet, Broken])
    const page = await open(`${site.url}/#/executors`)
    await textOf(tableRows(page)).toMatch(/worker-1.*0 \/ 100.*mail\/greet/)
    await site.stopExecutor()
    await page.getByText("No executor is running").waitFor()
  })
})
