import { Effect, Schema } from "effect"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { Metadata, Runs, RunStream, Signal, Step, Task, Token, Wait } from "perdure"
import { AccessToken } from "perdure/http"
import type { Page } from "playwright-core"
import { build, type Rollup } from "vite"
import { beforeAll, expect, it } from "vitest"
import { describeInBrowser, eventually } from "../../../test/support/browser.ts"
import { startSite } from "../../../test/support/site.ts"
import type { Props } from "./page/probe.tsx"

const at = (path: string): string => fileURLToPath(new URL(path, import.meta.url))

const secretKey = "a-secret-key-for-the-tests"

const Job = Task.make({
  id: "job",
  run: (tokenId: string) => Effect.zipRight(Metadata.set("stage", "née 🕰".repeat(20_000)), Wait.forToken(tokenId))
})

const Message = Signal.make({ name: "message", schema: Schema.String })
const Reply = RunStream.make<string>({ name: "the/reply" })

/** It echoes each message. Its answer to "fail" is a draft, which a second try takes back once `retry` is opened. */
const chatting = (retry: Effect.Latch) => {
  let tries = 0
  const answer = (text: string) =>
    Effect.suspend(() =>
      text === "fail" && tries++ === 0
        ? Effect.all([Reply.write("draft"), retry.await, Effect.fail("cut")], { discard: true })
        : Reply.write(text)
    )
  const turn = Effect.flatMap(
    Wait.forSignal(Message),
    (text) => Step.run("answer", answer(text), { retry: { maxAttempts: 2, minDelay: 0 } })
  )
  return Task.make({ id: "chat", signals: [Message], run: () => Effect.forever(turn) })
}

const send = (page: Page, ...calls: Array<ReadonlyArray<unknown>>) =>
  page.evaluate((calls) => Promise.all(calls.map((call) => (window as any).send(...call))), calls)

const render = (page: Page, props: Props | null) => page.evaluate((props) => (window as any).render(props), props)

const stateOf = async (page: Page) => JSON.parse((await page.locator("pre").textContent())!)

const shown = (page: Page) => eventually(() => stateOf(page))

it("bundles nothing but its own files and React", async () => {
  const [{ output: [chunk] }] = await build({
    configFile: false,
    logLevel: "error",
    build: {
      write: false,
      lib: { entry: at("../src/index.ts"), formats: ["es"] },
      rollupOptions: { external: /^[a-z][^:]/ }
    }
  }) as [Rollup.RollupOutput]
  expect(chunk.imports).toEqual(["react"])
  expect(chunk.moduleIds.filter((id) => !id.includes("/packages/react/src/"))).toEqual([])
})

describeInBrowser("the React hooks", (open) => {
  let folder: string
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "perdure-react-"))
    const alias = { "perdure/react": at("../src/index.ts") }
    await build({ root: at("page"), logLevel: "error", resolve: { alias }, build: { outDir: folder, minify: false } })
    return () => rmSync(folder, { recursive: true })
  })

  /** A run that waits for a token, and a page whose server holds the probe in place of the dashboard. */
  const setUp = async () => {
    const site = await startSite([Job], { secretKey, dashboard: folder })
    const token = await site.run(Token.create())
    const { id: runId } = await site.run(Job.trigger(token.id))
    const accessToken = await site.run(AccessToken.make({ secretKey, runs: [runId] }))
    const forToken = { tokenId: token.id, accessToken: token.publicAccessToken }
    return { site, token, forRun: { runId, accessToken }, forToken, page: await open(site.url) }
  }

  it("follows a run to its end, through a server that restarts", async () => {
    const { site, token, forRun, page } = await setUp()
    await render(page, forRun)
    await shown(page).toMatchObject({ run: { status: "WAITING", metadata: { stage: "née 🕰".repeat(20_000) } } })
    await site.stopServer()
    await shown(page).toMatchObject({ run: { status: "WAITING" }, runError: "Unreachable" })
    await site.run(Token.complete(token, { ok: true }))
    await site.restartServer()
    await shown(page).toMatchObject({ run: { isSuccess: true, output: { ok: true } } })
    expect(await stateOf(page)).not.toHaveProperty("runError")
  })

  it("reports a refusal, drops the state of the run before, and goes on with a better access token", async () => {
    const { site, token, forRun, page } = await setUp()
    await render(page, forRun)
    await shown(page).toHaveProperty("run.id", forRun.runId)
    const { id: runId } = await site.run(Job.trigger(token.id))
    await render(page, { ...forRun, runId })
    await shown(page).toEqual({ runId, isCompleting: false, runError: "Forbidden" })
    await render(page, {
      runId,
      accessToken: await site.run(AccessToken.make({ secretKey, runs: [runId], expiresIn: 1 }))
    })
    await shown(page).toHaveProperty("runError", "Unauthorized")
    await render(page, { runId, accessToken: await site.run(AccessToken.make({ secretKey, runs: [runId] })) })
    await shown(page).toHaveProperty("run.id", runId)
    expect(await stateOf(page)).not.toHaveProperty("runError")
  })

  it("gives its connection back when it is disabled, and when it unmounts", async () => {
    const { forRun, page } = await setUp()
    let connections = 0
    page.on("request", () => connections++).on("requestfailed", () => connections--)
    for (const next of [{ ...forRun, enabled: false }, null]) {
      await render(page, forRun)
      await shown(page).toHaveProperty("run.status", "WAITING")
      await eventually(() => connections).toBe(1)
      await render(page, next)
      await eventually(() => connections).toBe(0)
    }
  })

  it("completes a token, and says when that came too late", async () => {
    const { site, token, forToken, page } = await setUp()
    await render(page, forToken)
    await shown(page).toHaveProperty("token.status", "WAITING")
    await page.getByRole("button").click()
    await shown(page).toMatchObject({ token: { status: "COMPLETED" }, wasTaken: true, isCompleting: false })
    expect((await site.run(Token.retrieve(token))).value).toBe("from the page")
    await page.getByRole("button").click()
    await shown(page).toMatchObject({ token: { status: "COMPLETED" }, wasTaken: false, tokenError: "TokenClosed" })
  })

  it("sees a token that somebody else completes", async () => {
    const { site, token, forToken, page } = await setUp()
    await render(page, { ...forToken, pollInterval: 50 })
    await shown(page).toHaveProperty("token.status", "WAITING")
    await site.run(Token.complete(token, "from elsewhere"))
    await shown(page).toHaveProperty("token.value", "from elsewhere")
  })

  const setUpChat = async () => {
    const retry = Effect.unsafeMakeLatch()
    const Chat = chatting(retry)
    const site = await startSite([Chat], { secretKey, dashboard: folder })
    const newChat = async () => {
      const { id: run } = await site.run(Chat.trigger())
      const scope = { signals: [{ run, name: Message.name }], streams: [{ run, name: Reply.name }] }
      return { chatId: run, accessToken: await site.run(AccessToken.make({ secretKey, ...scope })) }
    }
    return { site, retry, chat: await newChat(), other: await newChat(), page: await open(site.url) }
  }

  it("resumes a stream at its cursor, and applies a retraction that came while it was away", async () => {
    const { site, retry, chat, page } = await setUpChat()
    await render(page, chat)
    await shown(page).toHaveProperty("chunks", [])
    await send(page, ["née\n\n🕰"], ["fail"])
    await shown(page).toHaveProperty("chunks", ["née\n\n🕰", "draft"])
    await site.stopServer()
    await shown(page).toMatchObject({ chunks: { length: 2 }, streamError: "Unreachable" })
    retry.unsafeOpen()
    const resumed = page.waitForResponse(/streams\/.*\?after=/)
    await site.restartServer()
    await resumed
    await shown(page).toEqual({ chunks: ["née\n\n🕰", "fail"], isEnded: false, isSending: false })
    await site.run(Runs.cancel(chat.chatId))
    await shown(page).toHaveProperty("isEnded", true)
    expect(await send(page, ["late"])).toEqual([false])
    await shown(page).toHaveProperty("sendError", "InvalidRunStatus")
  })

  it("sends in order, once for a key, and only to the run that its access token names", async () => {
    const { chat, other, page } = await setUpChat()
    let requests = 0
    await page.route(/signals/, (route) => setTimeout(() => route.continue(), requests++ === 0 ? 100 : 0))
    await render(page, chat)
    await shown(page).toHaveProperty("chunks", [])
    const once = ["b", { idempotencyKey: "k" }]
    expect(await send(page, ["a"], once, once, [1], ["c"])).toEqual([true, true, true, false, true])
    await shown(page).toMatchObject({ chunks: ["a", "b", "c"], isSending: false, sendError: "InvalidValue" })

    await render(page, { ...chat, chatId: other.chatId })
    await shown(page).toEqual({ chunks: [], isEnded: false, isSending: false, streamError: "Forbidden" })
    expect(await send(page, ["x"])).toEqual([false])
    await render(page, other)
    await shown(page).not.toHaveProperty("streamError")
    await send(page, ["y"])
    await shown(page).toEqual({ chunks: ["y"], isEnded: false, isSending: false })
  })

  it("cannot complete a token with the access token of a run", async () => {
    const { site, token, forRun, page } = await setUp()
    await render(page, { ...forRun, tokenId: token.id })
    await page.getByRole("button").click()
    await shown(page).toMatchObject({ wasTaken: false, tokenError: "Forbidden" })
    expect((await site.run(Token.retrieve(token))).status).toBe("WAITING")
  })
})
