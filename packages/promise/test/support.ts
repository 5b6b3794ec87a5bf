import { Effect, Exit, type Layer, Scope } from "effect"
import type { Storage } from "perdure"
import {
  DurableExecutor,
  type DurableExecutorOptions,
  type Task,
  type TaskEnqueueOptions,
  type TaskExecutionHandle,
  type TaskExecutionStatus
} from "perdure/promise"
import { describe, expect, it } from "vitest"
import { storages } from "../../../test/support/storages.ts"

/** Long enough that a slow machine never reaches it. */
export const timeoutMs = 600_000

/** Drops a run from memory at every wait, so that it has to be replayed. */
export const replaying = { engine: { replayAtEveryWait: true, shutdownGrace: 0 } }

export interface World {
  /** Makes an executor on the test's storage, and does not start it. It is shut down when the test ends. */
  readonly make: (options?: DurableExecutorOptions) => Promise<DurableExecutor>
  readonly started: (options?: DurableExecutorOptions) => Promise<DurableExecutor>
  readonly storage: Layer.Layer<Storage.Storage>
}

/** Declares a suite once for each storage, on the real clock. */
export const onEveryStorage = (
  subject: string,
  suite: (test: (name: string, body: (world: World) => Promise<void>) => void) => void
) => {
  for (const { name, fresh } of storages.filter(({ name }) => (process.env.STORAGE ?? name) === name)) {
    describe(`${subject} (${name})`, () =>
      suite((title, body) =>
        it(title, async ({ onTestFinished }) => {
          const scope = Effect.runSync(Scope.make())
          onTestFinished(() => Effect.runPromise(Scope.close(scope, Exit.void)))
          const storage = await Effect.runPromise(Scope.extend(fresh, scope))
          const make: World["make"] = async (options) => {
            const executor = await DurableExecutor.make(storage, { logLevel: "none", ...replaying, ...options })
            Effect.runSync(Scope.addFinalizer(scope, Effect.promise(() => executor.shutdown())))
            return executor
          }
          const started: World["started"] = async (options) => {
            const executor = await make(options)
            await executor.start()
            return executor
          }
          await body({ make, started, storage })
        })
      ))
  }
}

export const finish = async <Input, Output>(
  executor: DurableExecutor,
  task: Task<Input, Output>,
  input?: Input,
  options?: TaskEnqueueOptions
) => (await executor.enqueueTask(task as Task<unknown, Output>, input, options)).waitAndGetFinishedExecution()

export const reaches = (handle: TaskExecutionHandle, status: TaskExecutionStatus) =>
  expect.poll(async () => (await handle.getExecution()).status, { timeout: 60_000, interval: 10 }).toBe(status)

/** A promise that the test resolves. */
export const gate = <A = void>() => {
  let open!: (value: A) => void
  const opened = new Promise<A>((resolve) => open = resolve)
  return { open, opened }
}

export const aborted = (signal: AbortSignal) =>
  new Promise<void>((resolve) => signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve()))
