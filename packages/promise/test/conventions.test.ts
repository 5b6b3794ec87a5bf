import { Data, Effect } from "effect"
import { StorageError } from "perdure"
import {
  ACTIVE_TASK_EXECUTION_STATUSES,
  ALL_TASK_EXECUTION_STATUSES,
  childTask,
  DurableExecutionCancelledError,
  DurableExecutionError,
  DurableExecutionNotFoundError,
  DurableExecutionTimedOutError,
  DurableExecutor,
  ERRORED_TASK_EXECUTION_STATUSES,
  FINISHED_TASK_EXECUTION_STATUSES,
  InMemoryTaskExecutionsStorage,
  type TaskRunContext
} from "perdure/promise"
import { expect, it, onTestFinished } from "vitest"
import { finish, gate, onEveryStorage, reaches, timeoutMs } from "./support.ts"

const retryOptions = { maxAttempts: 2 }

it("has error classes with one tag, which can be yielded", () => {
  const errors = [
    new DurableExecutionError("a"),
    new DurableExecutionNotFoundError("a"),
    new DurableExecutionTimedOutError(),
    new DurableExecutionCancelledError()
  ]
  expect(errors.map((error) => [error.getErrorType(), error.isRetryable, error.isInternal]))
    .toEqual([
      ["generic", false, false],
      ["not_found", false, false],
      ["timed_out", true, false],
      ["cancelled", false, false]
    ])
  for (const error of errors) {
    const caught = Effect.gen(function*() {
      return yield* error
    }).pipe(Effect.catchTag("DurableExecutionError", Effect.succeed))
    expect(Effect.runSync(caught)).toBe(error)
  }
  expect(DurableExecutionError.retryable("a", { isInternal: true, cause: 0 }))
    .toMatchObject({ isInternal: true, isRetryable: true, cause: 0 })
})

it("lists the statuses", () => {
  expect(ERRORED_TASK_EXECUTION_STATUSES).toEqual(["failed", "timed_out", "finalize_failed", "cancelled"])
  expect(FINISHED_TASK_EXECUTION_STATUSES).toEqual(["completed", ...ERRORED_TASK_EXECUTION_STATUSES])
  expect(ALL_TASK_EXECUTION_STATUSES).toEqual([...ACTIVE_TASK_EXECUTION_STATUSES, ...FINISHED_TASK_EXECUTION_STATUSES])
  expect(new Set(ALL_TASK_EXECUTION_STATUSES).size).toBe(9)
})

it("shares an InMemoryTaskExecutionsStorage among executors, and refuses any other class of storage", async () => {
  const storage = new InMemoryTaskExecutionsStorage()
  const options = { id: "a", timeoutMs, run: () => 1 }
  const first = await DurableExecutor.make(storage, { logLevel: "none", enableStorageStats: true })
  const { executionId } = await first.enqueueTask(first.task(options))
  await first.shutdown()
  const [second, other] = [
    await DurableExecutor.make(storage),
    await DurableExecutor.make(new InMemoryTaskExecutionsStorage())
  ]
  onTestFinished(async () => void await Promise.all([second.shutdown(), other.shutdown()]))
  const handle = await second.getTaskExecutionHandle(second.task(options), executionId)
  await second.start()
  expect((await handle.waitAndGetFinishedExecution()).output).toBe(1)
  await expect(other.getTaskExecutionHandle(other.task(options), executionId)).rejects.toThrow("no run")
  await expect(DurableExecutor.make({ insertMany() {} } as never)).rejects.toThrow("SqliteStorage.layer")
})

onEveryStorage("what a task throws", (test) => {
  test("is not retried if it is a plain DurableExecutionError, thrown or yielded", async ({ started }) => {
    const executor = await started()
    const task = executor.task({
      id: "declines",
      timeoutMs,
      retryOptions,
      run: (_, isYielded: boolean) => {
        if (!isYielded) throw new DurableExecutionError("declined")
        return Effect.gen(function*() {
          return yield* new DurableExecutionError("declined")
        })
      }
    })
    for (const isYielded of [false, true]) {
      expect(await finish(executor, task, isYielded))
        .toMatchObject({ status: "failed", retryAttempts: 0, error: { message: "declined", isRetryable: false } })
    }
  })

  test("is retried if it says so, though its cause is not retryable", async ({ started }) => {
    const executor = await started()
    const run = () => Promise.reject(DurableExecutionError.retryable("a", { cause: new DurableExecutionError("b") }))
    expect((await finish(executor, executor.task({ id: "a", timeoutMs, retryOptions, run }))).retryAttempts).toBe(2)
  })

  test("is not taken for an error of Perdure's by its tag, in a step or outside", async ({ started }) => {
    const executor = await started()
    const seen: Array<unknown> = []
    const task = executor.task({
      id: "own",
      timeoutMs,
      retryOptions: { maxAttempts: 1 },
      run: async (ctx, tag: string) => {
        const error = new (Data.TaggedError(tag)<{ message: string; row: number }>)({ message: "mine", row: 7 })
        await ctx.step("read", () => Promise.reject(error)).catch(({ _tag, row }) => seen.push([_tag, row]))
        throw error
      }
    })
    for (const tag of ["NotFound", "RunCanceled", "StepTimedOut", "TokenFailed", "TooLarge", "DurableExecutionError"]) {
      const { status, error, retryAttempts } = await finish(executor, task, tag)
      expect([status, retryAttempts, seen.at(-1)]).toEqual(["failed", 1, [tag, 7]])
      expect(error).toEqual({ errorType: "generic", message: "mine", isRetryable: true })
    }
  })

  test("is internal if it is a fault of the storage", async ({ started }) => {
    const executor = await started()
    const run = () => Effect.fail(new StorageError({ reason: "unavailable", message: "away" }))
    expect((await finish(executor, executor.task({ id: "a", timeoutMs, run }))).error)
      .toEqual({ errorType: "generic", message: "away", isRetryable: true, isInternal: true })
  })

  test("makes a finalize_failed error retryable if it was, though nothing is retried", async ({ started }) => {
    const executor = await started()
    const run = (_: unknown, isRetryable: boolean) => Promise.reject(new DurableExecutionError("a", { isRetryable }))
    const sequence = executor.sequentialTasks("sequence", [executor.task({ id: "part", timeoutMs, run })])
    const parent = executor.parentTask({
      id: "parent",
      timeoutMs,
      retryOptions,
      runParent: (_, output: boolean) => ({ output }),
      finalize: ({ output }) => run(undefined, output)
    })
    for (const isRetryable of [false, true]) {
      for (const task of [sequence, parent]) {
        expect(await finish(executor, task, isRetryable))
          .toMatchObject({ status: "finalize_failed", retryAttempts: 0, error: { isRetryable } })
      }
    }
  })
})

onEveryStorage("an attempt", (test) => {
  test("fires its abortSignal when it ends, before the next begins, and not when it waits", async ({ started }) => {
    const executor = await started()
    const log: Array<string> = []
    let last!: TaskRunContext
    const task = executor.task({
      id: "upload",
      timeoutMs,
      retryOptions,
      run: async (ctx) => {
        last = ctx
        if (ctx.attempt === 2) return
        ctx.abortSignal.addEventListener("abort", () => log.push(`abort ${ctx.attempt}`))
        await ctx.sleep(20)
        log.push(`woke ${ctx.attempt}`)
        throw new Error("again")
      }
    })
    expect((await finish(executor, task)).status).toBe("completed")
    expect(log).toEqual(["woke 0", "abort 0", "woke 1", "abort 1"])
    expect(last.abortSignal.aborted).toBe(true)
  })

  test("leaves no rejection unhandled when an operation fails before it is awaited", async ({ started }) => {
    const unhandled: Array<unknown> = []
    const note = (error: unknown) => unhandled.push(error)
    process.on("unhandledRejection", note)
    onTestFinished(() => void process.off("unhandledRejection", note))
    const executor = await started()
    const task = executor.task({
      id: "profile",
      timeoutMs,
      run: async (ctx) => {
        const early = [ctx.step("orders", () => Promise.reject(new Error("down"))), ctx.sleep("soon")]
        await ctx.step("user", () => new Promise((resolve) => setTimeout(resolve, 50)))
        await ctx.step("avatar", () => 1)
        return (await Promise.allSettled(early)).map(({ status }) => status)
      }
    })
    expect((await finish(executor, task)).output).toEqual(["rejected", "rejected"])
    expect(unhandled).toEqual([])
  })
})

onEveryStorage("a child", (test) => {
  test("knows its place under its parent", async ({ started }) => {
    const executor = await started()
    const placeOf = ({ parent }: TaskRunContext) =>
      `${parent!.indexInParentChildren} ${parent!.isOnlyChildOfParent} ${parent!.isFinalizeOfParent}`
    const child = executor.task({ id: "child", timeoutMs, run: (ctx, _: unknown) => placeOf(ctx) })
    const parent = executor.parentTask({
      id: "parent",
      timeoutMs,
      runParent: (_, length: number) => ({ output: 0, children: Array.from({ length }, () => childTask(child)) }),
      finalize: { id: "last", timeoutMs, run: (ctx, { children }) => [...children.map((c) => c.output), placeOf(ctx)] }
    })
    expect((await finish(executor, parent, 3)).output)
      .toEqual(["0 false false", "1 false false", "2 false false", "0 false true"])
    expect((await finish(executor, parent, 1)).output).toEqual(["0 true false", "0 false true"])
    expect((await finish(executor, parent, 0)).output).toEqual(["0 false true"])
    expect((await finish(executor, executor.sequentialTasks("row", [child, child]))).output).toBe("1 false false")
  })

  test("has the size limits to itself", async ({ started }) => {
    const executor = await started()
    const echo = executor.task({ id: "echo", timeoutMs, run: (_, text: string) => text })
    const twice = executor.task({ id: "twice", timeoutMs, run: (_, text: string) => text + text })
    const text = "x".repeat(1_700_000)
    const runParent = () => ({ output: 0, children: [childTask(echo, text), childTask(echo, text)] })
    const { output } = await finish(executor, executor.parentTask({ id: "parent", timeoutMs, runParent }))
    expect(output!.children.map((child) => child.output?.length)).toEqual([text.length, text.length])
    await expect(executor.enqueueTask(echo, text + text)).rejects.toMatchObject({ cause: { _tag: "TooLarge" } })
    expect((await finish(executor, twice, text)).error?.message).toContain("maxSerializedOutputDataSize")
  })

  test("reaches a finalizer with its siblings, though no one value could hold them", async ({ started }) => {
    const executor = await started({ engine: { maxValueSize: 5000, replayAtEveryWait: true } })
    const page = executor.task({
      id: "page",
      timeoutMs,
      run: (_, letter: string) => letter === "" ? Promise.reject(new Error("blank")) : letter.repeat(4000)
    })
    const book = executor.parentTask({
      id: "book",
      timeoutMs,
      runParent: () => ({ output: "title", children: ["a", "", "b"].map((letter) => childTask(page, letter)) }),
      finalize: ({ output, children }) => [
        output,
        ...children.map((child) => [child.taskId, child.output?.slice(3998) ?? child.error?.message])
      ]
    })
    expect((await finish(executor, book)).output).toEqual(["title", ["page", "aa"], ["page", "blank"], ["page", "bb"]])
  })
})

onEveryStorage("an executor", (test) => {
  test("refuses an enqueue that asks to join a transaction", async ({ started }) => {
    const executor = await started()
    const mail = executor.task({ id: "mail", timeoutMs, run: () => 1 })
    const options = { taskExecutionsStorageTransaction: {} } as never
    await expect(executor.enqueueTask(mail, undefined, options)).rejects.toThrow("taskExecutionsStorageTransaction")
    const runParent = () => ({ output: 0, children: [childTask(mail, undefined, options)] })
    expect(await finish(executor, executor.parentTask({ id: "parent", timeoutMs, runParent }))).toMatchObject({
      error: { message: expect.stringContaining("taskExecutionsStorageTransaction") },
      children: []
    })
  })

  test("shows how a task was defined, how far a parent has got, and how many are running", async ({ started }) => {
    const executor = await started()
    const { open, opened } = gate()
    const sleeping = executor.sleepingTask({ id: "sleeping", timeoutMs: timeoutMs + 1 })
    const parent = executor.parentTask({
      id: "parent",
      timeoutMs,
      retryOptions,
      runParent: () => ({ output: 0, children: [childTask(sleeping, "key")] }),
      finalize: () => opened
    })
    expect([parent, sleeping]).toEqual([
      { id: "parent", taskType: "parentTask", timeoutMs, retryOptions },
      { id: "sleeping", taskType: "sleepingTask", timeoutMs: timeoutMs + 1, retryOptions: { maxAttempts: 0 } }
    ])
    const handle = await executor.enqueueTask(parent)
    await reaches(handle, "waiting_for_children")
    const { waitingForChildrenStartedAt, waitingForFinalizeStartedAt } = await handle.getExecution()
    expect([waitingForChildrenStartedAt, waitingForFinalizeStartedAt]).toEqual([expect.any(Date), undefined])
    await executor.wakeupSleepingTaskExecution(sleeping, "key", { status: "completed", output: 1 })
    await reaches(handle, "waiting_for_finalize")
    await expect.poll(() => executor.getRunningTaskExecutionsCount(), { timeout: 60_000 }).toBe(1)
    open()
    expect(await handle.waitAndGetFinishedExecution())
      .toMatchObject({ waitingForChildrenStartedAt, waitingForFinalizeStartedAt: expect.any(Date) })
  })
})
