import { Effect } from "effect"
import { Step } from "perdure"
import {
  DurableExecutionCancelledError,
  DurableExecutionError,
  DurableExecutionNotFoundError,
  DurableExecutionTimedOutError
} from "perdure/promise"
import { expect } from "vitest"
import * as z from "zod"
import { aborted, finish, gate, onEveryStorage, reaches, timeoutMs } from "./support.ts"

onEveryStorage("a task", (test) => {
  test("returns a value, a promise or an Effect, and is defined before or after start", async ({ make }) => {
    const executor = await make()
    const value = executor.task({ id: "value", timeoutMs, run: (_, name: string) => `Hello, ${name}` })
    const handle = await executor.enqueueTask(value, "world")
    expect(await handle.getExecution()).toMatchObject({ status: "ready", retryAttempts: 0, startedAt: undefined })
    await executor.start()
    expect(await handle.waitAndGetFinishedExecution()).toEqual({
      taskId: "value",
      executionId: handle.executionId,
      status: "completed",
      input: "world",
      output: "Hello, world",
      retryAttempts: 0,
      children: [],
      createdAt: expect.any(Date),
      updatedAt: expect.any(Date),
      startedAt: expect.any(Date),
      finishedAt: expect.any(Date)
    })
    const promise = executor.task({ id: "promise", timeoutMs, run: async () => new Date(1) })
    const effect = executor.task({ id: "effect", timeoutMs, run: () => Step.run("one", Effect.succeed(1n)) })
    expect((await finish(executor, promise)).output).toEqual(new Date(1))
    expect((await finish(executor, effect)).output).toBe(1n)
  })

  test("is retried when it throws, and sees its attempt and the error before", async ({ started }) => {
    const executor = await started()
    const seen: Array<unknown> = []
    const task = executor.task({
      id: "flaky",
      timeoutMs,
      retryOptions: { maxAttempts: 2, baseDelayMs: 2, delayMultiplier: 0.5 },
      run: ({ attempt, prevError, root, parent }) => {
        seen.push([attempt, prevError?.message, root, parent])
        throw new Error(`failure ${attempt}`)
      }
    })
    const { status, error, retryAttempts } = await finish(executor, task)
    expect([status, retryAttempts]).toEqual(["failed", 2])
    expect(error).toEqual({ errorType: "generic", message: "failure 2", isRetryable: true })
    expect(seen).toEqual([undefined, "failure 0", "failure 1"].map((error, n) => [n, error, undefined, undefined]))
    expect((await finish(executor, task, undefined, { retryOptions: { maxAttempts: 0 } })).retryAttempts).toBe(0)
  })

  test("ends as the error that it throws says", async ({ started }) => {
    const executor = await started()
    const cases = [
      [DurableExecutionError.nonRetryable("a"), "failed", "generic", 0],
      [DurableExecutionError.retryable("a"), "failed", "generic", 1],
      [new DurableExecutionNotFoundError("a"), "failed", "not_found", 0],
      [new DurableExecutionTimedOutError("a"), "timed_out", "timed_out", 1],
      [new DurableExecutionCancelledError("a"), "cancelled", "cancelled", 0],
      ["a", "failed", "generic", 1]
    ] as const
    const task = executor.task({
      id: "throws",
      timeoutMs,
      retryOptions: { maxAttempts: 1 },
      run: (_, index: number) => index % 2 ? Effect.fail(cases[index]![0]) : Promise.reject(cases[index]![0])
    })
    for (const [index, [, status, errorType, retryAttempts]] of cases.entries()) {
      const error = { errorType, message: "a", isRetryable: retryAttempts > 0 }
      expect(await finish(executor, task, index)).toMatchObject({ status, error, retryAttempts })
    }
  })

  test("is aborted and retried when it times out", async ({ started }) => {
    const executor = await started()
    const signals: Array<AbortSignal> = []
    const task = executor.task({
      id: "slow",
      timeoutMs,
      retryOptions: { maxAttempts: 1 },
      run: ({ abortSignal }) => new Promise(() => signals.push(abortSignal))
    })
    const execution = await finish(executor, task, undefined, { timeoutMs: 100 })
    expect(execution).toMatchObject({ status: "timed_out", retryAttempts: 1, error: { errorType: "timed_out" } })
    expect(signals.map((signal) => signal.aborted)).toEqual([true, true])
  })

  test("is ready while it waits for its first attempt or for a retry", async ({ started }) => {
    const executor = await started()
    const task = executor.task({
      id: "later",
      timeoutMs,
      sleepMsBeforeRun: timeoutMs,
      retryOptions: { maxAttempts: 1, baseDelayMs: timeoutMs },
      run: () => Promise.reject(new Error("no"))
    })
    const delayed = await executor.enqueueTask(task)
    const retried = await executor.enqueueTask(task, undefined, { sleepMsBeforeRun: 0 })
    await expect.poll(() => retried.getExecution(), { timeout: 60_000 })
      .toMatchObject({ status: "ready", retryAttempts: 1, error: { message: "no" } })
    expect(await delayed.getExecution()).toMatchObject({ status: "ready", startedAt: undefined })
  })

  test("is aborted when it is cancelled from another executor", async ({ make, started }) => {
    const [worker, web] = [await started(), await make()]
    const [running, stopped] = [gate(), gate()]
    const [task] = [worker, web].map((executor) =>
      executor.task({
        id: "long",
        timeoutMs,
        run: ({ abortSignal }) => (running.open(), aborted(abortSignal).then(stopped.open))
      })
    )
    const { executionId } = await worker.enqueueTask(task!)
    await running.opened
    expect(worker.getRunningTaskExecutionIds()).toEqual(new Set([executionId]))
    const handle = await web.getTaskExecutionHandle(task!, executionId)
    await reaches(handle, "running")
    await handle.cancel()
    await stopped.opened
    expect(await handle.waitAndGetFinishedExecution())
      .toMatchObject({ status: "cancelled", error: { errorType: "cancelled", isRetryable: false } })
  })

  test("has its input checked, and transformed once", async ({ started }) => {
    const executor = await started()
    const run = (_: unknown, n: number) => n
    const schema = executor.inputSchema(z.number().transform((n) => n * 2)).task({ id: "schema", timeoutMs, run })
    const checked = executor.validateInput(async (n: number) => n > 0 ? n * 2 : Promise.reject(new Error("too low")))
      .task({ id: "function", timeoutMs, run })
    expect(await finish(executor, schema, 2)).toMatchObject({ input: 2, output: 4 })
    expect(await finish(executor, checked, 2)).toMatchObject({ input: 2, output: 4 })
    await expect(executor.enqueueTask(schema, "2" as never)).rejects.toThrow(DurableExecutionError)
    await expect(executor.enqueueTask(checked, 0)).rejects.toThrow("too low")
  })

  test("takes the other options of a trigger", async ({ make }) => {
    const executor = await make()
    const task = executor.task({ id: "once", timeoutMs, sleepMsBeforeRun: 1, run: () => 1 })
    for (const options of [{ idempotencyKey: "key" }, { debounce: { key: "key", delay: "1h" } }]) {
      const first = await executor.enqueueTask(task, undefined, options)
      expect((await executor.enqueueTask(task, undefined, options)).executionId).toBe(first.executionId)
    }
  })
})

onEveryStorage("an executor", (test) => {
  test("stops a wait when its signal aborts, and leaves the execution alone", async ({ make }) => {
    const executor = await make()
    const handle = await executor.enqueueTask(executor.task({ id: "a", timeoutMs, run: () => 1 }))
    for (const signal of [AbortSignal.timeout(5), AbortSignal.abort()]) {
      await expect(handle.waitAndGetFinishedExecution({ signal })).rejects.toThrow(DurableExecutionCancelledError)
    }
    await executor.start()
    expect((await handle.waitAndGetFinishedExecution()).output).toBe(1)
    expect(executor.getStorageMetrics()).toContainEqual(expect.objectContaining({ processName: "transaction" }))
  })

  test("lets executions finish and enqueue at shutdown, and then refuses everything", async ({ started }) => {
    const define = (executor: Awaited<ReturnType<typeof started>>) => {
      const next = executor.task({ id: "next", timeoutMs, run: () => "went on" })
      const first = executor.task({
        id: "first",
        timeoutMs,
        run: async ({ shutdownSignal }) => {
          running.open()
          await aborted(shutdownSignal)
          return (await executor.enqueueTask(next)).executionId
        }
      })
      return { first, next }
    }
    const running = gate()
    const old = await started({ engine: { shutdownGrace: timeoutMs } })
    const { first, next } = define(old)
    const handle = await old.enqueueTask(first)
    const delayed = await old.enqueueTask(next, undefined, { sleepMsBeforeRun: timeoutMs })
    const waiting = expect(delayed.waitAndGetFinishedExecution()).rejects.toThrow("shut down")
    await running.opened
    await Promise.all([old.shutdown(), old.shutdown(), waiting])
    await expect(old.enqueueTask(next)).rejects.toThrow("shut down")
    await expect(old.start()).rejects.toThrow("shut down")
    expect(() => old.task({ id: "late", timeoutMs, run: () => 1 })).toThrow("shut down")
    expect(old.getRunningTaskExecutionIds().size).toBe(0)

    const executor = await started()
    define(executor)
    const { output } = await (await executor.getTaskExecutionHandle(first, handle.executionId)).getExecution()
    const followed = await executor.getTaskExecutionHandle(next, output!)
    expect((await followed.waitAndGetFinishedExecution()).output).toBe("went on")
  })

  test("runs a task that is defined after start, though nothing is enqueued through it", async ({ make, started }) => {
    const [web, worker] = [await make(), await started()]
    const options = { id: "a", timeoutMs, run: () => 1 }
    const handle = await web.enqueueTask(web.task(options))
    worker.task(options)
    expect((await handle.waitAndGetFinishedExecution()).output).toBe(1)
  })

  test("keeps to maxConcurrentTaskExecutions", async ({ started }) => {
    const executor = await started({ maxConcurrentTaskExecutions: 2, backgroundProcessIntraBatchSleepMs: 50 })
    const { open, opened } = gate()
    const task = executor.task({ id: "a", timeoutMs, run: () => opened })
    const handles = [
      await executor.enqueueTask(task),
      await executor.enqueueTask(task),
      await executor.enqueueTask(task)
    ]
    await reaches(handles[1]!, "running")
    expect((await handles[2]!.getExecution()).status).toBe("ready")
    open()
    await reaches(handles[2]!, "completed")
  })

  test("keeps inputs and outputs to their own limits", async ({ started }) => {
    const executor = await started({ maxSerializedInputDataSize: 10, maxSerializedOutputDataSize: 20 })
    const retryOptions = { maxAttempts: 3 }
    const task = executor.task({ id: "a", timeoutMs, retryOptions, run: (_, text: string) => text.repeat(3) })
    expect((await finish(executor, task, "123456")).status).toBe("completed")
    await expect(executor.enqueueTask(task, "ééééé")).rejects.toThrow("maxSerializedInputDataSize")
    expect(await finish(executor, task, "1234567")).toMatchObject({
      status: "failed",
      retryAttempts: 0,
      error: { message: expect.stringContaining("maxSerializedOutputDataSize") }
    })
  })

  test("uses its serializer, and loses no error to it", async ({ started }) => {
    const executor = await started({ serializer: { serialize: JSON.stringify, deserialize: JSON.parse } })
    const date = executor.task({ id: "date", timeoutMs, run: () => new Date(0) })
    const fails = executor.task({
      id: "fails",
      timeoutMs,
      run: () => Effect.fail(new DurableExecutionNotFoundError("a"))
    })
    const hangs = executor.task({ id: "hangs", timeoutMs: 1, run: () => Effect.never })
    expect((await finish(executor, date)).output).toBe("1970-01-01T00:00:00.000Z")
    expect((await finish(executor, fails)).error).toEqual({ errorType: "not_found", message: "a", isRetryable: false })
    expect((await finish(executor, hangs)).status).toBe("timed_out")
  })

  test("refuses bad definitions, options and ids", async ({ make }) => {
    const executor = await make()
    const options = { id: "a", timeoutMs, run: () => 1 }
    const task = executor.task(options)
    const other = executor.task({ ...options, id: "other" })
    expect(() => executor.task(options)).toThrow("already exists")
    const bad = [
      { id: "" },
      { timeoutMs: 0 },
      { timeoutMs: undefined },
      { run: 1 },
      { retryOptions: { maxAttempts: -1 } }
    ]
    for (const change of [...bad, { sleepMsBeforeRun: NaN }]) {
      expect(() => executor.task({ ...options, id: "b", ...change as object })).toThrow(DurableExecutionError)
    }
    await expect(executor.enqueueTask({ id: "unknown" })).rejects.toThrow(DurableExecutionNotFoundError)
    await expect(executor.enqueueTask(task, undefined, { timeoutMs: -1 })).rejects.toThrow("timeoutMs")
    await expect(executor.getTaskExecutionHandle(task, "nothing")).rejects.toThrow(DurableExecutionNotFoundError)
    const { executionId } = await executor.enqueueTask(task)
    await expect(executor.getTaskExecutionHandle(other, executionId)).rejects.toThrow(DurableExecutionNotFoundError)
    for (
      const change of [{ logLevel: "loud" }, { maxConcurrentTaskExecutions: 0 }, { maxSerializedInputDataSize: 1e9 }]
    ) {
      await expect(make(change as never)).rejects.toThrow(DurableExecutionError)
    }
  })
})
