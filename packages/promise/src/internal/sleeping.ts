/** Sleeping tasks. A tag made from the unique id lets a waker find the execution, even before it has started. */
import * as Effect from "effect/Effect"
import { createHash } from "node:crypto"
import { type Client, Compose, Runs, Validator } from "perdure"
import { DurableExecutionError, DurableExecutionNotFoundError } from "../Errors.ts"
import type { SleepingTaskOptions, WakeupOptions } from "../Task.ts"
import type { Entry } from "./catalog.ts"
import { describe } from "./errors.ts"
import { atLeast, refusal, triggerOptionsOf } from "./options.ts"
import type { Limits } from "./settings.ts"

/** A unique id can be longer than a tag. */
const tagOf = (uniqueId: unknown): string => {
  if (typeof uniqueId !== "string") throw refusal("The unique id of a sleeping task", "a string", uniqueId)
  return `sleep:${createHash("sha256").update(uniqueId).digest("base64url").slice(0, 27)}`
}

/** What the validator gives is the unique id. It is needed for the tag, so the validator runs only at the trigger. */
export const sleepingEntry = (
  { id, timeoutMs }: SleepingTaskOptions,
  validator: Validator.Validator | undefined
): Entry => {
  const task = Compose.sleeping({ id, timeout: atLeast("timeoutMs", timeoutMs, 1) })
  const item: Entry["item"] = (input, given) =>
    Effect.map(validator ? Validator.parse(validator, input) : Effect.succeed(input), (uniqueId) => {
      const { timeout, tags = [], ...options } = triggerOptionsOf(given, undefined)
      const sleep = { input, uniqueId: uniqueId as string, ...timeout === undefined ? {} : { timeout } }
      return task.item(sleep, { ...options, retry: undefined, tags: [...tags, tagOf(uniqueId)] })
    })
  return { kind: "sleeping", task: task as never, sleeper: task, item }
}

/** Gives the id of the execution that was woken. One that has ended already is left as it is. */
export const wake = (
  { task, sleeper }: Entry,
  limits: Limits,
  uniqueId: string,
  options: WakeupOptions<unknown>
): Effect.Effect<string, unknown, Client.Client> =>
  Effect.gen(function*() {
    const name = JSON.stringify(task.id)
    if (!sleeper) return yield* Effect.fail(DurableExecutionError.nonRetryable(`Task ${name} is not a sleeping task.`))
    if (options?.status !== "completed" && options?.status !== "failed") {
      return yield* Effect.fail(DurableExecutionError.nonRetryable(`status must be "completed" or "failed".`))
    }
    const [run] = (yield* Runs.page({ task: task.id, tag: tagOf(uniqueId), limit: 1 })).items
    if (!run) {
      const message = `An execution of task ${name} with the unique id ${JSON.stringify(uniqueId)} was not found.`
      return yield* Effect.fail(new DurableExecutionNotFoundError(message))
    }
    if (run.isCompleted) return run.id
    if (options.status === "completed") limits.checkOutput(options.output, `the output of task ${name}`)
    const closing = options.status === "completed"
      ? sleeper.wake(uniqueId, options.output)
      : sleeper.fail(uniqueId, { ...describe(options.error), errorType: "generic" })
    yield* Effect.catchTag(closing, "TokenClosed", () => Effect.void)
    return run.id
  })
