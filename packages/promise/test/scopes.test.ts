import type { DurableExecutor } from "perdure/promise"
import { expect } from "vitest"
import { finish, gate, onEveryStorage, timeoutMs } from "./support.ts"

onEveryStorage("scopes and patches in an async function", (test) => {
  test("let one helper run side by side", async ({ started }) => {
    const executor = await started()
    const task = executor.task({
      id: "all",
      timeoutMs,
      run: (ctx) =>
        Promise.all(["a", "b", "c"].map((id) =>
          ctx.scope(id, async () => {
            const first = await ctx.step("charge", () => id)
            await ctx.sleep(1)
            return first + await ctx.step("charge", () => id)
          })
        ))
    })
    expect(await finish(executor, task)).toMatchObject({ status: "completed", output: ["aa", "bb", "cc"] })
  })

  test("stop an execution when one is put around a recorded step, which the execution shows", async ({ started }) => {
    const executor = await started()
    const task = executor.task({
      id: "rescoped",
      timeoutMs,
      retryOptions: { maxAttempts: 1 },
      run: async (ctx) => {
        const charge = () => ctx.step("charge", () => 1)
        await (ctx.attempt === 0 ? charge() : ctx.scope("new", charge))
        if (ctx.attempt === 0) throw new Error("503")
      }
    })
    const handle = await executor.enqueueTask(task)
    await expect.poll(async () => (await handle.getExecution()).divergence, { timeout: 60_000 })
      .toEqual({ canSettle: true, message: expect.stringContaining("charge") })
  })

  test("do a scope with redo again, and nothing outside it", async ({ started }) => {
    const executor = await started()
    const log: Array<string> = []
    const task = executor.task({
      id: "stay",
      timeoutMs,
      retryOptions: { maxAttempts: 1 },
      run: async (ctx) => {
        await ctx.step("before", () => log.push("before"))
        await ctx.scope("stay", async () => {
          await ctx.step("book", () => log.push("book"))
          await ctx.step("use", () => ctx.attempt === 0 ? Promise.reject(new Error("503")) : undefined)
        }, { redo: true })
      }
    })
    expect([(await finish(executor, task)).status, log]).toEqual(["completed", ["before", "book", "book"]])
  })

  test("keep a patch from an execution that had passed it", async ({ started }) => {
    const asked = gate<string>()
    const define = (executor: DurableExecutor, isNew: boolean) =>
      executor.task({
        id: "order",
        timeoutMs,
        run: async (ctx) => {
          const isPatched = isNew && await ctx.patched("no approval")
          if (isPatched) return "patched"
          const token = await ctx.createToken<string>()
          asked.open(token.id)
          return ctx.waitForToken(token)
        }
      })
    const first = await started()
    const { executionId } = await first.enqueueTask(define(first, false))
    const tokenId = await asked.opened
    await first.shutdown()
    const second = await started()
    const task = define(second, true)
    await second.completeToken(tokenId, "approved")
    const old = await (await second.getTaskExecutionHandle(task, executionId)).waitAndGetFinishedExecution()
    expect([old, await finish(second, task)]).toMatchObject([{ output: "approved" }, { output: "patched" }])
  })
})
