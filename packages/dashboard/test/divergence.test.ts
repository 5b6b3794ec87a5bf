import { Effect } from "effect"
import { Step, Task } from "perdure"
import { it } from "vitest"
import { describeInBrowser, textOf } from "../../../test/support/browser.ts"
import { Doubtful, HOSTILE_STEP } from "../../../test/support/doubtful.ts"
import { startSite } from "../../../test/support/site.ts"
import { button, confirm, header, region } from "./parts.ts"

/** Its retry finds a scope around a step that had none, which stops a run however lenient its executor. */
const Rescoped = Task.make({
  id: "rescoped",
  retry: { maxAttempts: 2, minDelay: 1 },
  run: (_, { attempt }) => {
    const step = Step.run(HOSTILE_STEP, Effect.succeed(`done in attempt ${attempt}`))
    return attempt === 1 ? Effect.zipRight(step, Effect.fail("again")) : Step.scope("new", step)
  }
})

describeInBrowser("the page of a run in doubt", (open) => {
  for (const [label, output] of [["Settle as new", "attempt 2"], ["Settle as its own", "attempt 1"]] as const) {
    it(`says why it has diverged, and offers "${label}"`, async () => {
      const site = await startSite([Rescoped])
      const { id } = await site.run(Rescoped.trigger())
      const page = await open(`${site.url}/#/runs/${id}`)
      const why = region(page, "Why it is not moving")
      await textOf(why).toMatch(/has diverged.*<b>tell<\/b>.*deploy a fix or roll back, cancel it/)
      await page.screenshot({ path: "/tmp/edge-1.png" })
      await button(why, label).click()
      await page.screenshot({ path: "/tmp/edge-2.png" })
      await confirm(page, "Settle")
      await textOf(header(page)).toContain("Completed")
      await textOf(region(page, "Output")).toContain(output)
    })
  }

  it("shows the guess that it went on with", async () => {
    const site = await startSite([Doubtful])
    const { id } = await site.run(Doubtful.trigger())
    const page = await open(`${site.url}/#/runs/${id}`)
    await textOf(page.getByRole("note")).toContain(HOSTILE_STEP)
    await page.screenshot({ path: "/tmp/edge-3.png" })
  })
})
