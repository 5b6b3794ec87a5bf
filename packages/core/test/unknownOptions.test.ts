import { expect, it } from "@effect/vitest"
import { Effect, Layer, Logger, Schema, TestClock } from "effect"
import {
  Client,
  Compose,
  Hooks,
  MemoryStorage,
  Metadata,
  Runs,
  Schedules,
  Step,
  Task,
  TaskQueue,
  Token,
  Wait
} from "perdure"
import { AiTool } from "perdure/ai"
import { AccessToken, Server } from "perdure/http"
import { HttpRetry } from "perdure/http-retry"
import { DurableExecutor } from "perdure/promise"
import { SqliteStorage } from "perdure/sqlite"
import { TestExecutor } from "perdure/testing"
import { vi } from "vitest"

/** The warnings of a program that is run with an executor of these tasks. */
const warningsOf = (program: Effect.Effect<unknown, unknown, any>, options: object = {}) =>
  Effect.suspend(() => {
    const lines: Array<string> = []
    const logger = Logger.make(({ logLevel, message }) => logLevel.label === "WARN" && lines.push(String(message)))
    return program.pipe(
      Effect.provide(TestExecutor.layer({ tasks: [], ...options })),
      Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
      Effect.map(() => lines.filter((line) => line.includes("no option")))
    ) as Effect.Effect<Array<string>, unknown>
  })

const run = () => Effect.void
const untyped = (options: object) => options as any
const naming = (...pairs: ReadonlyArray<string>) =>
  pairs.map((pair) => expect.stringMatching(new RegExp(pair.split(" ").map((name) => `\`${name}\``).join(".*"))))

it.effect("an unknown option of a definition is named with the nearest known one, Trigger.dev's included", () =>
  Effect.gen(function*() {
    const Job = Task.make(untyped({
      id: "job",
      run,
      schema: run,
      maxDuraton: 5,
      retry: { maxAttempts: 2, minTimeoutInMs: 5, randomize: true },
      schedule: { cron: "@daily", timezone: "Asia/Tokyo" },
      queue: { concurrency: 1 }
    }))
    TaskQueue.make(untyped({ name: "q", rateLimit: { limit: 1, period: 1, pre: "key" } }))
    Task.make({ id: "declared" }).implement(untyped({ run, handleError: run }))
    Compose.sequence(untyped({ id: "both", tasks: [Job], retries: 2 }))
    Hooks.layer(untyped({ onSucess: run }))
    expect(yield* warningsOf(Effect.void, { tasks: [Job], retension: "1d" })).toEqual(naming(
      "schema payload",
      "maxDuraton maxDuration",
      "retry.minTimeoutInMs retry.minDelay",
      "retry.randomize retry.jitter",
      "schedule.timezone schedule.timeZone",
      "queue.concurrency queue.concurrencyLimit",
      "rateLimit.pre rateLimit.per",
      "handleError catchError",
      "retries retry",
      "onSucess onSuccess",
      "retension retention"
    ))
  }))

it.effect("an unknown option of a call is reported once, and the call goes ahead", () =>
  Effect.gen(function*() {
    const Job = Task.make({
      id: "job",
      run: () =>
        Effect.all([
          Step.run("step", Effect.void, untyped({ timeOut: 5 })),
          Step.scope("scope", Effect.void, untyped({ redo: true, rdo: true })),
          Wait.until(new Date(5), untyped({ throwIfInThePast: true })),
          Metadata.set("a", 1, untyped({ targt: "root" }))
        ])
    })
    const program = Effect.gen(function*() {
      const handle = yield* Job.trigger(undefined, untyped({ idempotencyKeyTtl: 5, maxAttempts: 3 }))
      yield* Job.batchTrigger([{ options: untyped({ idempotencyKeyTtl: 5 }) }, untyped({ option: {} })])
      yield* Effect.zipRight(TestClock.adjust(5), Runs.result(handle))
      yield* Runs.page(untyped({ taskIdentifier: "job" }))
      yield* Token.create(untyped({ tag: "a" }))
      yield* Schedules.upsert(Job, untyped({ id: "s", cron: "@daily", timezone: "UTC" }))
      yield* Layer.build(
        Layer.provide(Client.layer(), SqliteStorage.layer(untyped({ filename: ":memory:", prefx: "a" })))
      )
    })
    const warnings = yield* warningsOf(Effect.scoped(program), { tasks: [Job] })
    const expected = naming(
      "idempotencyKeyTtl idempotencyKeyTTL",
      "maxAttempts retry",
      "option options",
      "timeOut timeout",
      "rdo redo",
      "throwIfInThePast failIfPast",
      "targt target",
      "taskIdentifier task",
      "tag tags",
      "timezone timeZone",
      "prefx prefix"
    )
    expect(warnings).toEqual(expect.arrayContaining(expected))
    expect(warnings).toHaveLength(expected.length)
  }))

it.scoped("so is one of the other entry points, which pass on none that Perdure lacks", () =>
  Effect.gen(function*() {
    const Job = Task.make({ id: "job", description: "A job", payload: Schema.Struct({}), run })
    const withPromises = async () => {
      const options = { logLevel: "info", maxConcurrentExecutions: 1, backgroundProcessIntraBatchSleepMs: 1 }
      const executor = await DurableExecutor.make(MemoryStorage.layer(), untyped(options))
      await executor.start()
      const task = executor.task({ id: "a", timeoutMs: 1000, run: () => 1 })
      await (await executor.enqueueTask(task, undefined, { timeoutMs: 500 })).waitAndGetFinishedExecution()
      await executor.shutdown()
    }
    const printed = vi.spyOn(console, "log").mockImplementation(() => {})
    yield* Effect.addFinalizer(() => Effect.sync(() => printed.mockRestore()))
    yield* Effect.promise(withPromises)
    expect(printed.mock.calls.flat()).toEqual(naming("maxConcurrentExecutions maxConcurrentTaskExecutions"))

    const executor = yield* Effect.acquireRelease(
      Effect.promise(() => DurableExecutor.make(MemoryStorage.layer())),
      (executor) => Effect.promise(() => executor.shutdown())
    )
    const program = Effect.gen(function*() {
      HttpRetry.transient(untyped({ maxwait: 1 }))
      yield* AiTool.make(Job, untyped({ triger: {} }))
      executor.task(untyped({ id: "b", timeoutMs: 1, run, retry: {}, retryOptions: { maxAttempts: 1, baseDelay: 1 } }))
      yield* Layer.build(Server.layer(untyped({ port: 0, dashboard: false, secret: "a" })))
      yield* AccessToken.make(untyped({ runs: ["a"], expirationTime: "1m" }))
    })
    expect(yield* warningsOf(Effect.scoped(program))).toEqual(naming(
      "maxwait maxWait",
      "triger trigger",
      "baseDelay baseDelayMs",
      "retry retryOptions",
      "secret secretKey",
      "expirationTime expiresIn"
    ))
  }))

it.effect("what Perdure gave can be given back with no warning", () =>
  Effect.gen(function*() {
    const Job = Task.make({ id: "job", queue: TaskQueue.make({ name: "q" }), run })
    const program = Effect.gen(function*() {
      const options = { retry: { maxAttempts: 2 } }
      yield* Schedules.upsert(Job, yield* Schedules.upsert(Job, { id: "s", cron: "@daily", options }))
      yield* Job.triggerAndWait(undefined, untyped({ holdSlot: true, leftOut: undefined }))
    })
    expect(yield* warningsOf(program, { tasks: [Job], replay: "strict" })).toEqual([])
  }))
