import {
  childTask,
  DurableExecutionError,
  DurableExecutionNotFoundError,
  type DurableExecutor,
  type Task
} from "perdure/promise"
import { expect } from "vitest"
import * as z from "zod"
import { finish, gate, onEveryStorage, reaches, timeoutMs } from "./support.ts"

const define = (executor: DurableExecutor) => ({
  double: executor.task({ id: "double", timeoutMs, run: (_, n: number) => n * 2 }),
  fails: executor.task({
    id: "fails",
    timeoutMs,
    run: (): number => {
      throw new Error("boom")
    }
  }),
  sleeping: executor.sleepingTask<string>({ id: "sleeping", timeoutMs })
})

onEveryStorage("a parent task", (test) => {
  test("runs once, and gives its output with how each child ended", async ({ started }) => {
    const executor = await started()
    const { double, fails } = define(executor)
    const family = executor.task({ id: "family", timeoutMs, run: ({ parent, root }) => [parent, root] })
    let calls = 0
    const parent = executor.parentTask({
      id: "parent",
      timeoutMs,
      runParent: async (_, n: number) => ({
        output: ++calls,
        children: [childTask(double, n), childTask(fails), childTask(family)]
      })
    })
    const { executionId, output, children } = await finish(executor, parent, 2)
    const self = { taskId: "parent", executionId }
    expect(children.map(({ taskId }) => taskId)).toEqual(["double", "fails", "family"])
    expect(output).toEqual({
      output: 1,
      children: [
        { ...children[0], status: "completed", output: 4 },
        { ...children[1], status: "failed", error: { errorType: "generic", message: "boom", isRetryable: true } },
        { ...children[2], status: "completed", output: [self, self] }
      ]
    })
    expect(calls).toBe(1)
    const child = await executor.getTaskExecutionHandle(double, children[0]!.executionId)
    expect((await child.getExecution()).output).toBe(4)
  })

  test("goes through every status, with steps, waits and a retry of its own", async ({ started }) => {
    const executor = await started()
    const { sleeping } = define(executor)
    const finalizing = gate()
    let steps = 0
    const parent = executor.parentTask({
      id: "parent",
      timeoutMs,
      retryOptions: { maxAttempts: 1 },
      runParent: async (ctx) => {
        const output = await ctx.step("count", () => ++steps)
        await ctx.sleep(1)
        if (ctx.attempt === 0) throw new Error("again")
        return { output, children: [childTask(sleeping, "key")] }
      },
      finalize: ({ output, children }) => finalizing.opened.then(() => [output, children[0].output])
    })
    const handle = await executor.enqueueTask(parent)
    await reaches(handle, "waiting_for_children")
    await executor.wakeupSleepingTaskExecution(sleeping, "key", { status: "completed", output: "woken" })
    await reaches(handle, "waiting_for_finalize")
    finalizing.open()
    expect(await handle.waitAndGetFinishedExecution()).toMatchObject({ output: [1, "woken"], retryAttempts: 1 })
  })

  test("is finalize_failed when its finalizer has used up its own retries", async ({ started }) => {
    const executor = await started()
    let tries = 0
    const parent = executor.parentTask({
      id: "parent",
      timeoutMs,
      retryOptions: { maxAttempts: 5 },
      runParent: () => ({ output: 1 }),
      finalize: {
        id: "last",
        timeoutMs,
        retryOptions: { maxAttempts: 1 },
        run: () => Promise.reject(new Error(`try ${++tries}`))
      }
    })
    const outer = executor.parentTask({
      id: "outer",
      timeoutMs,
      runParent: () => ({ output: 1, children: [childTask(parent)] })
    })
    expect(await finish(executor, parent)).toMatchObject({
      status: "finalize_failed",
      error: { message: "try 2" },
      retryAttempts: 0,
      children: [],
      finalize: { taskId: "last" }
    })
    expect((await finish(executor, outer)).output!.children[0].status).toBe("finalize_failed")
  })

  test("can have a parent as its finalizer, and can be its own child", async ({ started }) => {
    const executor = await started({ maxConcurrentTaskExecutions: 1 })
    const { double } = define(executor)
    const power: Task<number, number> = executor.parentTask({
      id: "power",
      timeoutMs,
      runParent: (_, n: number) => ({ output: 0, children: n > 1 ? [childTask(power, n - 1)] : [] }),
      finalize: {
        id: "doubling",
        timeoutMs,
        runParent: (_, { children }) => ({ output: 0, children: [childTask(double, children[0]?.output ?? 1)] }),
        finalize: ({ children }) => children[0].output!
      }
    })
    expect((await finish(executor, power, 3)).output).toBe(8)
  })

  test("takes its children with it when it is cancelled", async ({ started }) => {
    const executor = await started()
    const { sleeping } = define(executor)
    let calls = 0
    const runParent = () => ({ output: ++calls, children: [childTask(sleeping, "key")] })
    const handle = await executor.enqueueTask(executor.parentTask({ id: "parent", timeoutMs, runParent }))
    await reaches(handle, "waiting_for_children")
    await handle.cancel()
    const { status, children } = await handle.waitAndGetFinishedExecution()
    const child = await executor.getTaskExecutionHandle(sleeping, children[0]!.executionId)
    expect([status, (await child.getExecution()).status, calls]).toEqual(["cancelled", "cancelled", 1])
  })

  test("fails at once, with no child started, if a child is unknown or invalid or one too many", async ({ started }) => {
    const executor = await started({ maxChildrenPerTaskExecution: 2 })
    const strict = executor.inputSchema(z.number()).task({ id: "strict", timeoutMs, run: () => 1 })
    const good = childTask(strict, 1)
    const lists = [[good, childTask({ id: "unknown" })], [good, childTask(strict, "1" as never)], [good, good, good]]
    const parent = executor.parentTask({
      id: "parent",
      timeoutMs,
      retryOptions: { maxAttempts: 3 },
      runParent: (_, index: number) => ({ output: 1, children: lists[index]! })
    })
    for (const [index, text] of ["not found", "does not fit", "maxChildrenPerTaskExecution"].entries()) {
      const error = { message: expect.stringContaining(text), isRetryable: false }
      expect(await finish(executor, parent, index)).toMatchObject({
        status: "failed",
        error,
        retryAttempts: 0,
        children: []
      })
    }
  })
})

onEveryStorage("sequential tasks", (test) => {
  test("pass each output on, nest, and stop at a failure", async ({ started }) => {
    const executor = await started()
    const { double, fails } = define(executor)
    const twice = executor.sequentialTasks("twice", [double, double])
    const all = executor.inputSchema(z.string().transform(Number)).sequentialTasks("all", [twice, double])
    expect(await finish(executor, all, "1")).toMatchObject({
      output: 8,
      children: [{ taskId: "twice" }, { taskId: "double" }]
    })
    expect(await finish(executor, executor.sequentialTasks("broken", [fails, double]))).toMatchObject({
      status: "finalize_failed",
      error: { message: expect.stringContaining("boom") },
      children: [{ taskId: "fails" }]
    })
    expect(() => executor.sequentialTasks("empty", [] as never)).toThrow(DurableExecutionError)
  })
})

onEveryStorage("a looping task", (test) => {
  test("repeats until done or out of attempts, and sleeps before each iteration", async ({ started }) => {
    const executor = await started()
    let count = 0
    const poll = executor.task({
      id: "poll",
      timeoutMs,
      run: (_, until: number) => ++count < until ? { isDone: false } : { isDone: true, output: count }
    })
    const loop = executor.loopingTask("loop", poll, 3, (attempt) => (attempt + 1) * 20)
    const { output, children } = await finish(executor, loop, 2)
    expect(output).toEqual({ isSuccess: true, output: 2 })
    const { createdAt, startedAt } = await (await executor.getTaskExecutionHandle(poll, children[1]!.executionId))
      .getExecution()
    expect(startedAt!.getTime() - createdAt.getTime()).toBeGreaterThanOrEqual(40)
    expect((await finish(executor, loop, 100)).output).toEqual({ isSuccess: false })
    expect(count).toBe(5)
    expect(() => executor.loopingTask("never", poll, 0)).toThrow("maxAttempts")
  })
})

onEveryStorage("a sleeping task", (test) => {
  test("is running from the start, and keeps its first outcome", async ({ make, started }) => {
    const web = await make()
    const { sleeping } = define(web)
    const id = "a long unique id ".repeat(10)
    const [handle, other] = [await web.enqueueTask(sleeping, id), await web.enqueueTask(sleeping, "other")]
    expect(await handle.getExecution()).toMatchObject({ status: "running", input: id })
    const waking = web.wakeupSleepingTaskExecution(sleeping, id, { status: "completed", output: "first" })
    define(await started())
    expect(await waking).toMatchObject({ executionId: handle.executionId, status: "completed", output: "first" })
    expect((await web.wakeupSleepingTaskExecution(sleeping, id, { status: "failed", error: "late" })).output).toBe(
      "first"
    )
    expect((await other.getExecution()).status).toBe("running")
  })

  test("fails, times out, or is not found", async ({ started }) => {
    const executor = await started()
    const { sleeping } = define(executor)
    const wake = (id: string) =>
      executor.wakeupSleepingTaskExecution(sleeping, id, { status: "failed", error: new Error("no") })
    await expect(wake("a")).rejects.toThrow(DurableExecutionNotFoundError)
    await executor.enqueueTask(sleeping, "a")
    expect(await wake("a")).toMatchObject({ status: "failed", error: { message: "no", isRetryable: false } })
    expect((await finish(executor, sleeping, "b", { timeoutMs: 5 })).error?.errorType).toBe("timed_out")
    expect((await wake("b")).status).toBe("timed_out")
  })

  test("can take its unique id from a validator", async ({ started }) => {
    const executor = await started()
    const task = executor.validateInput((order: number) => `order-${order}`).sleepingTask({ id: "paid", timeoutMs })
    await executor.enqueueTask(task, 7)
    expect(await executor.wakeupSleepingTaskExecution(task, "order-7", { status: "completed", output: 1 }))
      .toMatchObject({ input: 7, output: 1 })
  })
})
