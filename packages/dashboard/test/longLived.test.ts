import { Deferred, Effect, Schema } from "effect"
import { Runs, RunStream, Signal, Step, Task, Token, Wait } from "perdure"
import { describe, expect, it } from "vitest"
import { describeInBrowser, eventually, textOf } from "../../../test/support/browser.ts"
import { startSite } from "../../../test/support/site.ts"
import { extended, NO_CHUNKS } from "../src/run/tail.ts"
import { button, confirm, details, header, outline, region, timelineRow } from "./parts.ts"

const Say = Signal.make({ name: "say", schema: Schema.Struct({ text: Schema.String }) })
const Reply = RunStream.make({ name: "reply", schema: Schema.String })

describeInBrowser("a long-lived run in the dashboard", (open) => {
  it("shows a loop's last turns, sends it a signal, and shows the messages that it never took", async () => {
    const Chat = Task.make({
      id: "chat",
      run: () =>
        Step.iterate("turn", "nothing", {
          while: (last) => last !== "bye",
          body: () => Effect.flatMap(Wait.forSignal(Say), ({ text }) => Step.run("answer", Effect.succeed(text)))
        })
    })
    const site = await startSite([Chat])
    const run = await site.run(Chat.trigger(undefined, { singleton: { key: "ada" } }))
    for (let turn = 1; turn <= 14; turn++) await site.run(Say.send(run, { text: `text ${turn}` }))
    const page = await open(`${site.url}/#/runs/${run.id}`)
    const holds = region(page, "Why it is not moving")
    await textOf(holds).toContain(`Waiting for signal "say"`)
    await timelineRow(page, "turn #6").click()
    await eventually(async () => (await outline(page)).slice(2, 6))
      .toEqual(["  turn #5", "    Wait for, say, Completed", "    answer, Completed", "  turn #6"])
    await textOf(region(page, "State at its start")).toContain("text 5")

    await button(holds, "Send it").click()
    await confirm(page, "Send")
    await textOf(page.getByRole("dialog").getByRole("alert")).toContain("text")
    await page.getByLabel("text", { exact: true }).fill("hello")
    await confirm(page, "Send")
    // The oldest turn leaves, and the selection stays on its own.
    await eventually(async () => (await outline(page))[2]).toBe("  turn #6")
    await textOf(details(page).getByRole("heading").first()).toBe("turn #6")
    expect(await site.run(Runs.journal(run))).toContainEqual(
      expect.objectContaining({ name: "answer", output: "hello" })
    )

    await site.run(Signal.make({ name: "other" }).send(run, "<i>too late</i>"))
    await site.run(Say.send(run, { text: "bye" }))
    await textOf(page.getByRole("note")).toContain("It ended with 1 message that it never took")
    expect(await button(page, "Send signal").count()).toBe(0)
    await button(page, "Show messages").click()
    await textOf(region(page, "Untaken messages")).toMatch(/other.*"<i>too late<\/i>"/)
  })

  it("ends a step's backoff, shows the step in flight, and follows its stream through a retry and a restart", async () => {
    const mayEnd = Effect.runSync(Deferred.make<void>())
    let tries = 0
    const answer = Effect.suspend(() =>
      ++tries === 1
        ? Effect.zipRight(Reply.write("A false start"), Effect.fail("HTTP 429"))
        : Effect.all([Reply.write("<b>Hello"), mayEnd, Reply.write(", world")])
    )
    const Ask = Task.make({
      id: "ask",
      run: () => Step.run("model", Effect.asVoid(answer), { retry: { maxAttempts: 2, minDelay: "1h" } })
    })
    const site = await startSite([Ask])
    const { id } = await site.run(Ask.trigger())
    const page = await open(`${site.url}/#/runs/${id}`)
    const [holds, stream] = [region(page, "Why it is not moving"), region(page, "Stream")]
    await textOf(holds).toContain("Its last try failed: HTTP 429.")
    await button(page, "Streams").click()
    await textOf(stream).toBe("A false start")
    await button(holds, "Retry now").click()
    await textOf(stream).toBe("<b>Hello")

    await button(page, "Timeline").click()
    const step = timelineRow(page, "model, try 2, Executing")
    await step.click()
    const { executorId } = await site.run(Runs.retrieve(id))
    await textOf(holds).toMatch(new RegExp(`Try 2 of step "model" has been in flight since .* ${executorId}`))
    await textOf(details(page)).toContain(`Executor${executorId}`)
    await textOf(step.locator(".length")).not.toBe(await step.locator(".length").textContent())
    // The last stretch of the axis is the step's, and has not been shortened.
    const rightOf = (element: Element) => Math.round(element.getBoundingClientRect().right)
    const bands = await page.locator(".band").evaluateAll((all) =>
      all.map((band) => band.getBoundingClientRect().right)
    )
    expect(Math.max(0, ...bands)).toBeLessThan(await step.locator("i").evaluate(rightOf) - 5)

    await button(page, "Streams").click()
    await textOf(stream).toBe("<b>Hello")
    await site.stopServer()
    await site.run(Deferred.succeed(mayEnd, undefined))
    await site.restartServer()
    await textOf(stream).toBe("<b>Hello, world")
    await button(page, "Chunks").click()
    await textOf(stream).toBe(`"<b>Hello"\n", world"\n`)
  })

  it("completes tokens from forms, and asks first about a bad value that would close one", async () => {
    const schema = Schema.Struct({ approved: Schema.Boolean, note: Schema.optional(Schema.String) })
    const site = await startSite([])
    const [strict, lax] = await site.run(
      Effect.all([Token.create({ schema, validate: true }), Token.create({ schema })])
    )
    const page = await open(`${site.url}/#/tokens/${strict.id}`)
    await button(page, "Complete token").click()
    await textOf(page.getByRole("alert")).toContain("approved")
    expect(await button(page, "Complete token anyway").count()).toBe(0)
    await page.getByLabel("approved").selectOption("true")
    await button(page, "Complete token").click()
    await textOf(header(page)).toContain("Completed")
    expect((await site.run(Token.retrieve(strict))).value).toEqual({ approved: true })

    await page.goto(`${site.url}/#/tokens/${lax.id}`)
    await button(page, "Complete token").click()
    await textOf(page.getByRole("alert")).toContain("has not been sent")
    expect((await site.run(Token.retrieve(lax))).status).toBe("WAITING")
    await button(page, "Complete token anyway").click()
    await textOf(header(page)).toContain("Completed")
  })
})

describe("the tail of a stream", () => {
  const chunks = (count: number, value: string) =>
    Array.from({ length: count }, (_, index) => ({ type: "chunk", cursor: `0-${index}`, value }) as const)

  it("keeps only the end, by count and by size, and says so", () => {
    expect(extended(NO_CHUNKS, chunks(5000, "a")).isCut).toBe(false)
    const many = extended(NO_CHUNKS, chunks(6000, "a"))
    expect([many.chunks.length, many.chunks[0]!.cursor, many.isCut]).toEqual([5000, "0-1000", true])
    expect(extended(NO_CHUNKS, chunks(9, "a".repeat(200_000))).chunks.map(({ cursor }) => cursor)).toEqual([
      "0-7",
      "0-8"
    ])
  })
})
