import { Data, Effect } from "effect"
import { Metadata, Runs, Step, Task, TaskQueue, Token, Wait } from "perdure"
import { expect, it } from "vitest"
import { describeInBrowser, eventually, textOf } from "../../../test/support/browser.ts"
import { startSite } from "../../../test/support/site.ts"
import { button, confirm, details, header, nextRunId, outline, region, timelineRow } from "./parts.ts"

class Declined extends Data.TaggedError("Declined")<{ readonly message: string; readonly code: number }> {}

const Approval = Task.make({
  id: "approval",
  run: (payload: unknown) =>
    Effect.map(Effect.flatMap(Token.create(), Wait.forToken), (answer) => ({ payload, answer }))
})

const Echo = Task.make({ id: "echo", run: (payload: unknown) => Step.run("echo it", Effect.succeed(payload)) })

const holds = "Why it is not moving"

describeInBrowser("a run's page", (open) => {
  it("follows a run live, with its steps, metadata, logs and output", async () => {
    const [first, second] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch()]
    const Job = Task.make({
      id: "job",
      run: () =>
        Effect.gen(function*() {
          yield* Step.run("fetch", first.await)
          yield* Metadata.set("stage", "halfway")
          yield* Step.run("store", Effect.zipRight(second.await, Effect.log("stored it")))
          return "all done"
        })
    })
    const site = await startSite([Job])
    const { id } = await site.run(Job.trigger())
    const page = await open(`${site.url}/#/runs/${id}`)
    // On a slow machine, a step that is held open shows as in flight.
    const recorded = async () => (await outline(page)).filter((row) => !row.endsWith("try 1, Executing"))
    await eventually(recorded).toEqual(["job, Executing"])

    first.unsafeOpen()
    await eventually(recorded).toEqual(["job, Executing", "  fetch, Completed"])
    await textOf(region(page, "Metadata")).toContain("halfway")

    await button(page, "Logs").click()
    await page.getByText("No logs").waitFor()
    second.unsafeOpen()
    await textOf(page.getByRole("option")).toContain("stored it")
    await textOf(header(page)).toContain("Completed")
    await textOf(region(page, "Output")).toContain("all done")
  })

  it("names the token that holds a run, and approves it", async () => {
    const site = await startSite([Approval])
    const run = await site.run(Approval.trigger(1))
    await site.reaches(run.id, "WAITING")
    const page = await open(`${site.url}/#/runs/${run.id}`)
    await textOf(region(page, holds)).toContain((await site.run(Token.page())).items[0]!.id)

    await button(page, "Complete token").click()
    await page.getByLabel("Value").fill("{ approved }")
    await confirm(page, "Complete token")
    await textOf(page.getByRole("alert")).toContain("The value is not JSON")
    await page.getByLabel("Value").fill(`{ "approved": true }`)
    await confirm(page, "Complete token")

    await textOf(header(page)).toContain("Completed")
    expect(await site.run(Runs.result(run))).toEqual({ payload: 1, answer: { approved: true } })
    expect(await region(page, holds).count()).toBe(0)
  })

  it("names a delay, a paused queue and a missing executor, and reschedules", async () => {
    const site = await startSite([Echo])
    await site.run(TaskQueue.pause("echo"))
    const { id } = await site.run(Echo.trigger(1, { delay: "2h" }))
    const page = await open(`${site.url}/#/runs/${id}`)
    await textOf(region(page, holds)).toMatch(/Delayed until .*\(in 2h\)/)
    await button(page, "Reschedule").click()
    await confirm(page, "Reschedule")
    await textOf(region(page, holds)).toContain("paused")

    const stray = await site.run(Task.make({ id: "retired" }).trigger())
    await page.goto(`${site.url}/#/runs/${stray.id}`)
    await textOf(region(page, holds)).toContain(`No live executor has task "retired"`)
  })

  it("cancels a run once that is confirmed, and replays it with an edited payload", async () => {
    const site = await startSite([Approval])
    const { id } = await site.run(Approval.trigger({ amount: 1, due: new Date(0) }))
    await site.reaches(id, "WAITING")
    const page = await open(`${site.url}/#/runs/${id}`)
    await button(page, "Cancel").click()
    await confirm(page, "Back")
    expect((await site.run(Runs.retrieve(id))).status).toBe("WAITING")
    await button(page, "Cancel").click()
    await confirm(page, "Cancel run")
    await textOf(header(page)).toContain("Canceled")

    await button(page, "Replay").click()
    const editor = page.getByRole("textbox", { name: "Payload" })
    await editor.fill((await editor.inputValue()).replace(`"amount": 1`, `"amount": 2`))
    await confirm(page, "Replay")
    const replayed = await site.run(Runs.retrieve(await nextRunId(page, id)))
    expect(replayed).toMatchObject({ sourceId: id, payload: { amount: 2, due: new Date(0) } })
    await textOf(header(page)).toContain("Waiting")
  })

  it("shows a failure with its stack, and continues from a step or from where it stopped", async () => {
    const done: Array<string> = []
    let isBroken = true
    const step = (name: string) => Step.run(name, Effect.sync(() => void done.push(name)))
    const charge = Effect.suspend(() => isBroken ? new Declined({ message: "No funds", code: 51 }) : Effect.void)
    const Order = Task.make({
      id: "order",
      run: () => Effect.all([step("load"), step("reserve"), Step.run("charge", charge)])
    })
    const site = await startSite([Order])
    const { id } = await site.run(Order.trigger())
    const page = await open(`${site.url}/#/runs/${id}`)
    await textOf(region(page, "Error")).toMatch(/Declined.*No funds[^]*"code": 51[^]*Stack[^]*run\.test\.ts/)

    isBroken = false
    await timelineRow(page, "reserve").click()
    await button(page, "Continue from this step").click()
    await confirm(page, "Continue")
    await nextRunId(page, id)
    await eventually(() => outline(page))
      .toEqual(["order, Completed", "  load, kept, Completed", "  reserve, Completed", "  charge, Completed"])
    expect(done).toEqual(["load", "reserve", "reserve"])

    await page.goBack()
    await button(page, "Continue").click()
    await confirm(page, "Continue again")
    await site.reaches(await nextRunId(page, id), "COMPLETED")
    expect(done).toEqual(["load", "reserve", "reserve"])
  })

  it("groups operations by attempt, and unfolds children", async () => {
    let tries = 0
    const flaky = Effect.delay(Effect.suspend(() => tries++ === 0 ? Effect.fail("not yet") : Effect.void), 5)
    const Parent = Task.make({
      id: "parent",
      retry: { maxAttempts: 2, minDelay: 10 },
      run: () =>
        Effect.zipRight(Step.run("flaky", flaky), Echo.batchTriggerAndWait([{ payload: "a" }, { payload: "b" }]))
    })
    const site = await startSite([Parent, Echo])
    const { id } = await site.run(Parent.trigger())
    await site.reaches(id, "COMPLETED")
    const page = await open(`${site.url}/#/runs/${id}`)
    await timelineRow(page, "echo").last().click()
    await textOf(region(page, "Payload")).toContain(`"b"`)
    await page.keyboard.press("ArrowRight")
    await eventually(() => outline(page)).toEqual([
      "parent, Completed",
      "  Attempt 1, Failed",
      "    flaky, Failed",
      "  Attempt 2, Completed",
      "    flaky, Completed",
      "    Wait for 2 runs, Completed",
      "      echo, Completed",
      "      echo, Completed",
      "        echo it, Completed"
    ])
    await page.keyboard.press("Enter")
    expect((await site.run(Runs.retrieve(await nextRunId(page, id)))).payload).toBe("b")
  })

  it("counts a folded batch by status, and finds its failures, even beyond the newest 500 children", async () => {
    const Item = Task.make({ id: "item", run: (n: number) => n % 250 === 0 ? Effect.fail(`bad ${n}`) : Effect.void })
    const items = Array.from({ length: 500 }, (_, payload) => ({ payload }))
    const Parent = Task.make({
      id: "parent",
      run: () => Effect.zipRight(Item.batchTriggerAndWait(items), Echo.batchTriggerAndWait(items.slice(0, 2)))
    })
    const site = await startSite([Parent, Item, Echo])
    const { id } = await site.run(Parent.trigger())
    await site.reaches(id, "COMPLETED")
    const page = await open(`${site.url}/#/runs/${id}`)
    await timelineRow(page, "Wait for 500 runs, Completed, 2 failed, 497 completed, 1 not read").waitFor()
    await page.getByTitle("2 failed").click()
    await eventually(() => outline(page)).toEqual(["    item, Failed", "    item, Failed"])
    await page.getByText("#251").click()
    await textOf(region(page, "Error")).toContain("bad 250")
  })

  it("counts a batch that a continued run has kept", async () => {
    const items = Array.from({ length: 13 }, (_, payload) => ({ payload }))
    const run = () => Effect.zipRight(Echo.batchTriggerAndWait(items), Effect.fail("no"))
    const Parent = Task.make({ id: "parent", run })
    const site = await startSite([Parent, Echo])
    const first = await site.run(Parent.trigger())
    await site.reaches(first.id, "FAILED")
    const page = await open(`${site.url}/#/runs/${(await site.run(Runs.continue(first))).id}`)
    await timelineRow(page, "13 completed").waitFor()
  })

  it("draws only what is in view of 5,000 steps, and reaches any of them", async () => {
    const resultOf = (index: number) => `result ${index} ${"x".repeat(index === 4999 ? 50_000 : 0)} end`
    const steps = Array.from({ length: 5000 }, (_, index) => Step.run(`row ${index}`, Effect.succeed(resultOf(index))))
    const Long = Task.make({ id: "long", run: () => Effect.all(steps, { discard: true }) })
    const site = await startSite([Long])
    const run = await site.run(Effect.tap(Long.trigger(), Runs.result))
    const page = await open(`${site.url}/#/runs/${run.id}`)
    await timelineRow(page, "row 0,").click()
    await page.keyboard.press("End")
    await timelineRow(page, "row 4999").waitFor()
    expect(await page.getByRole("treeitem").count()).toBeLessThan(60)
    await details(page).getByRole("button", { name: "Show all" }).click()
    await textOf(region(page, "Output")).toContain(resultOf(4999))

    await page.getByRole("searchbox").fill("row 2500")
    await eventually(() => outline(page)).toEqual(["  row 2500, Completed"])
  })

  it("says that the server is away, and catches up when it is back", async () => {
    const site = await startSite([Approval])
    const { id } = await site.run(Approval.trigger(1))
    const page = await open(`${site.url}/#/runs/${id}`)
    await timelineRow(page, "Wait for token").waitFor()
    await site.stopServer()
    await textOf(page.getByRole("alert")).toContain("This may be out of date")
    await site.run(Runs.cancel(id))
    await site.restartServer()
    await textOf(header(page)).toContain("Canceled")
    await textOf(page.getByRole("alert")).toBe("")
  })
})
