import { Effect, Stream } from "effect"
import { Runs, Step, Task } from "perdure"
import { expect, it } from "vitest"
import { describeInBrowser, eventually, textOf } from "../../../test/support/browser.ts"
import { startSite } from "../../../test/support/site.ts"
import { button, confirm, details, nextRunId, region, tableRows } from "./parts.ts"

/** 60 charges that failed in one outage, and one mail that failed for another reason. */
const afterOutage = async () => {
  let isDown = true
  const Charge = Task.make({
    id: "charge",
    run: (order: number) =>
      Step.run(
        "gateway",
        Effect.suspend(() => isDown ? Effect.fail(new Error(`HTTP 503 for order ${order}`)) : Effect.void)
      )
  })
  const Mail = Task.make({ id: "mail", run: () => Effect.fail("<b>No such address</b>") })
  const site = await startSite([Charge, Mail])
  const { runs } = await site.run(Charge.batchTrigger(
    Array.from({ length: 60 }, (_, order) => ({ payload: order, options: { tags: [`order:${1000 + order}`] } }))
  ))
  const mail = await site.run(Mail.trigger(undefined, { idempotencyKey: "welcome-ada" }))
  const count = (filter: Runs.Filter) => site.run(Runs.count(filter))
  await eventually(() => count({ status: "FAILED" })).toBe(61)
  isDown = false
  return { ...site, Charge, count, runs, mail }
}

describeInBrowser("repair in the dashboard", (open) => {
  it("shows an outage as one row, repairs it with one button, and asks before repairing a run again", async () => {
    const site = await afterOutage()
    const page = await open(`${site.url}/#/runs`)
    const dialog = page.getByRole("dialog")
    await textOf(region(page, "Selection")).toContain("61 runs")
    await textOf(tableRows(page).first().locator(".error")).toBe("<b>No such address</b>")
    await button(page, "Failures").click()
    await textOf(tableRows(page)).toMatch(/^60charge.*Error: HTTP 503 for order #.*\n1mail.*$/)

    await button(tableRows(page).first(), "Repair").click()
    await button(dialog, "Continue 60 runs").waitFor()
    expect(await site.count({})).toBe(61)
    await page.getByLabel("Runs a second").fill("2")
    await confirm(page, "Continue 60 runs")
    await textOf(dialog).toMatch(/[1-9]\d* runs? continued…/)
    await confirm(page, "Stop")
    await textOf(tableRows(page).first().locator("strong")).toMatch(/^[1-5]\d$/)

    await button(tableRows(page).first(), "Repair").click()
    await dialog.getByRole("button", { name: /^Continue [1-5]\d runs$/ }).click()
    await textOf(dialog).toMatch(/Done: \d+ runs continued\./)
    await confirm(page, "Done")
    await textOf(tableRows(page)).toMatch(/^1mail.*$/)
    await eventually(() => site.count({ status: "COMPLETED" })).toBe(60)
    expect(await site.count({})).toBe(121)

    const { id } = site.runs[7]!
    const successorIds = await site.run(Runs.successors(id))
    await page.goto(`${site.url}/#/runs?status=FAILED&search=100`)
    await eventually(() => tableRows(page).getByRole("link", { name: "Repaired" }).count()).toBe(10)
    await page.getByLabel("Hide repaired").check()
    await page.getByText("No runs match").waitFor()

    await page.goto(`${site.url}/#/runs/${id}`)
    await textOf(page.getByRole("note")).toContain(`by ${successorIds[0]} Completed`)
    await details(page).getByRole("link", { name: successorIds[0]! }).waitFor()
    await button(page, "Replay").click()
    await textOf(dialog.getByRole("alert")).toContain("repaired already")
    await confirm(page, "Replay again")
    expect((await site.run(Runs.retrieve(await nextRunId(page, id)))).sourceId).toBe(id)

    // Somebody else repairs it while this page's dialog is open, and the page does not hear of it until it submits.
    await page.route(/runs\?ids=/, async (route) => {
      const isSubmitting = await dialog.locator("[aria-disabled=true]").count().catch(() => 0)
      await (isSubmitting ? route.continue() : route.abort())
    })
    await page.goto(`${site.url}/#/runs/${site.mail.id}`)
    await button(page, "Replay").click()
    await site.run(Runs.replay(site.mail))
    await confirm(page, "Replay")
    await textOf(dialog).toContain("Somebody has just repaired this run")
    expect(await site.count({ task: "mail" })).toBe(2)
  })

  it("finds runs by key and by time, and acts on those that are selected or on all that match", async () => {
    const site = await afterOutage()
    const page = await open(`${site.url}/#/runs`)
    const [dialog, bar] = [page.getByRole("dialog"), region(page, "Selection")]
    const search = async (text: string) => {
      await page.getByRole("searchbox").fill(text)
      await page.keyboard.press("Enter")
    }
    await search("welcome-ada")
    await textOf(tableRows(page)).toMatch(/^mail.*$/)
    await search("order:105")
    await textOf(bar).toMatch(/^10 runs/)
    await page.getByLabel("Created").selectOption("Between…")
    await page.getByLabel("Before").fill("2001-01-01T00:00")
    await page.getByText("No runs match").waitFor()
    await page.getByLabel("Before").fill("2999-01-01T00:00")

    const chosen = [site.runs[51]!.id, site.runs[55]!.id]
    for (const id of chosen) await page.getByLabel(`Select ${id}`).check()
    await textOf(bar).toMatch(/^2 of 10 runs/)
    await button(bar, "Replay").click()
    await confirm(page, "Replay 2 runs")
    await confirm(page, "Done")
    const repaired = await site.run(Stream.runCollect(Runs.list({ isRepaired: true })))
    expect([...repaired].map(({ id }) => id).sort()).toEqual(chosen)

    const later = { payload: 0, options: { delay: "1h" } }
    await site.run(site.Charge.batchTrigger(Array.from({ length: 55 }, () => later)))
    await page.goto(`${site.url}/#/runs?task=charge&status=DELAYED,FAILED`)
    await button(bar, "Select all that match").click()
    await button(bar, "Cancel").click()
    await textOf(dialog).toMatch(/55 runs will be canceled.*skips 60 runs/)
    // It was not counted, so it is not canceled.
    const late = await site.run(site.Charge.trigger(0, later.options))
    await confirm(page, "Cancel 55 runs")
    await textOf(dialog).toContain("Done: 55 runs canceled, 60 skipped.")
    expect(await site.count({ status: "CANCELED" })).toBe(55)
    expect((await site.run(Runs.retrieve(late))).status).toBe("DELAYED")
  })
})
