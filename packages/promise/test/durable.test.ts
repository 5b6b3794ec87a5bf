import {
  DurableExecutionError,
  DurableExecutionTimedOutError,
  type DurableExecutor,
  type TaskRunContext
} from "perdure/promise"
import { expect } from "vitest"
import { aborted, finish, gate, onEveryStorage, timeoutMs } from "./support.ts"

const runOnce = <R>(executor: DurableExecutor, run: (ctx: TaskRunContext) => Promise<R>, maxAttempts = 0) =>
  finish(
    executor,
    executor.task<undefined, Promise<unknown>>({ id: "task", timeoutMs, retryOptions: { maxAttempts }, run })
  )

/** Takes many turns of the microtask queue, as a deep stack of async functions does. */
const slowly = async <A>(promise: Promise<A>): Promise<A> => {
  const value = await promise
  for (let turn = 0; turn < 100; turn++) await undefined
  return value
}

onEveryStorage("the durable operations of an async function", (test) => {
  test("are not repeated after a restart, and no catch or finally sees the park", async ({ started }) => {
    const log: Array<string> = []
    const asked = gate<string>()
    const define = (executor: DurableExecutor) =>
      executor.task({
        id: "refund",
        timeoutMs,
        run: async (ctx) => {
          const token = await ctx.createToken<string>()
          const date = await ctx.step("ask", () => (log.push("ask"), new Date(1)))
          try {
            await ctx.sleep(1)
            const answer = ctx.waitForToken(token)
            asked.open(token.id)
            return [date, await answer]
          } catch {
            return log.push("catch")
          } finally {
            log.push("finally")
          }
        }
      })
    const first = await started()
    const { executionId } = await first.enqueueTask(define(first))
    const tokenId = await asked.opened
    await first.shutdown()
    const second = await started()
    const handle = await second.getTaskExecutionHandle(define(second), executionId)
    await second.completeToken(tokenId, "yes")
    await expect(second.completeToken(tokenId, "no")).rejects.toThrow("already")
    expect(await handle.waitAndGetFinishedExecution()).toMatchObject({ output: [new Date(1), "yes"], retryAttempts: 0 })
    expect(log).toEqual(["ask", "finally"])
  })

  test("keep the winner of a race through a replay", async ({ started }) => {
    const winners: Array<string> = []
    const decided = gate()
    const { status } = await runOnce(await started(), async (ctx) => {
      const long = slowly(ctx.step("a1", () => 1)).then(() => slowly(ctx.step("a2", () => "two steps")))
      const short = ctx.step("b", () => decided.opened.then(() => "one step"))
      winners.push(await Promise.race([long, short]))
      decided.open()
      await short
      if (ctx.attempt === 0) throw new Error("A retry is a replay.")
    }, 1)
    expect(status).toBe("completed")
    expect(winners).toEqual(["two steps", "two steps"])
  })

  test("go on past a race whose loser is still waiting", async ({ started }) => {
    const { output } = await runOnce(await started(), async (ctx) => {
      await Promise.race([slowly(ctx.sleep(5)), ctx.sleep("1 day")])
      return slowly(ctx.step("first", () => 1)).then((n) => ctx.step("second", () => n + 1))
    })
    expect(output).toBe(2)
  })

  test("do again on a retry only the step that failed, under the same key", async ({ started }) => {
    const calls: Array<string> = []
    const keys = new Set<string>()
    const { output, retryAttempts } = await runOnce(await started(), async (ctx) => {
      await ctx.step("reserve", () => calls.push("reserve"))
      const caught = await ctx.step(
        "optional",
        () => Promise.reject(new RangeError(`optional ${calls.push("optional")}`))
      )
        .catch((error) => error instanceof RangeError && error.message)
      await ctx.step("charge", ({ key }) => {
        keys.add(key)
        if (calls.push("charge") < 5) throw new Error("declined")
      }, { retryOptions: { maxAttempts: 1 } })
      return caught
    }, 1)
    expect([output, retryAttempts, keys.size]).toEqual(["optional 2", 1, 1])
    expect(calls).toEqual(["reserve", "optional", "charge", "charge", "charge"])
  })

  test("reject with this API's errors, and are not retried past one that is final", async ({ started }) => {
    const executor = await started()
    const failed = await executor.createToken()
    await executor.failToken(failed, new Error("refused"))
    const errors: Array<unknown> = []
    let charges = 0
    const execution = await runOnce(executor, async (ctx) => {
      const caught = (error: unknown) => error
      const slow = await ctx.step("slow", ({ signal }) => aborted(signal), { timeoutMs: 1 }).catch(caught)
      const lapsed = await ctx.waitForToken(await ctx.createToken({ timeout: 1 })).catch(caught)
      errors.push(slow, lapsed, await ctx.waitForToken(failed).catch(caught))
      await ctx.step("charge", () => {
        throw DurableExecutionError.nonRetryable(`declined ${++charges}`)
      }, { retryOptions: { maxAttempts: 3 } }).catch((error) => Promise.reject(errors[errors.length] = error))
    }, 3)
    expect(execution).toMatchObject({ status: "failed", retryAttempts: 0, error: { message: "declined 1" } })
    expect(errors.slice(-4).map((error: any) => error.constructor))
      .toEqual([
        DurableExecutionTimedOutError,
        DurableExecutionTimedOutError,
        DurableExecutionError,
        DurableExecutionError
      ])
    expect(errors.at(-2)).toMatchObject({ message: "refused" })
  })

  test("are refused inside a step", async ({ started }) => {
    const execution = await runOnce(await started(), (ctx) =>
      ctx.step("outer", async () => {
        await new Promise((resolve) => setTimeout(resolve, 1))
        await ctx.sleep(1)
      }), 3)
    expect(execution).toMatchObject({ retryAttempts: 0, error: { message: expect.stringContaining("inside a step") } })
  })

  test("do nothing for a function that goes on after it was cancelled", async ({ started }) => {
    const executor = await started()
    const [running, released, tried] = [gate(), gate(), gate()]
    const log: Array<string> = []
    const task = executor.task({
      id: "zombie",
      timeoutMs,
      run: async (ctx) => {
        running.open()
        await aborted(ctx.abortSignal)
        void ctx.step("at once", () => log.push("at once")).finally(() => log.push("settled"))
        await released.opened
        void ctx.step("later", () => log.push("later")).finally(() => log.push("settled"))
        tried.open()
      }
    })
    const handle = await executor.enqueueTask(task)
    await running.opened
    await handle.cancel()
    await expect.poll(() => executor.getRunningTaskExecutionIds().size, { timeout: 60_000 }).toBe(0)
    released.open()
    await tried.opened
    await executor.shutdown()
    expect(log).toEqual([])
  })
})
