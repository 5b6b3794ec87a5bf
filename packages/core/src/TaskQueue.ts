/**
 * Queues decide how many runs execute at once, and how often they start. Every limit holds across all the
 * executors of a storage.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import type { Client } from "./Client.ts"
import type { InvalidOption, NotFound } from "./Errors.ts"
import { queueDeclarationOf } from "./internal/definitions/definition.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { withEngine } from "./internal/engine/engine.ts"
import { globalLimitOf, listQueues } from "./internal/queries/queues.ts"
import { GLOBAL_LIMIT } from "./internal/state/records.ts"
import * as queues from "./internal/transitions/queues.ts"
import * as check from "./internal/util/check.ts"
import { checked } from "./internal/util/refusal.ts"
import { noteUnknown, warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { StorageError } from "./StorageError.ts"
import type { GlobalLimit, QueueInfo, TaskQueue } from "./types/TaskQueue.ts"

export type { GlobalLimit, QueueInfo, QueueLimits, RateLimit, TaskQueue } from "./types/TaskQueue.ts"

/** Declares a queue. Throws `InvalidOption` if an option is malformed. */
export const make = (options: TaskQueue): TaskQueue => {
  noteUnknown("TaskQueue.make", names.queue, options)
  return queueDeclarationOf(options.name, options)
}

/** Every queue that has been declared, by name. Counting takes time in proportion to the unfinished runs. */
export const list: Effect.Effect<ReadonlyArray<QueueInfo>, StorageError, Client> = withEngine(listQueues)

/** The result of changing a queue. */
export type Change = Effect.Effect<void, NotFound | InvalidOption | StorageError, Client>

const control = (queue: TaskQueue | string, change: () => Parameters<typeof queues.controlQueue>[1]): Change =>
  withEngine((engine) =>
    Effect.flatMap(
      checked(() => queues.controlQueue(check.name("queue", typeof queue === "object" ? queue.name : queue), change())),
      (transition) => engine.commit(transition)
    )
  )

/** Stops runs being claimed from a queue. Those that are executing go on. A task's own queue is named by its id. */
export const pause = (queue: TaskQueue | string): Change => control(queue, () => ({ paused: true }))

/** Ends a pause. */
export const resume = (queue: TaskQueue | string): Change => control(queue, () => ({ paused: undefined }))

/** Sets a concurrency limit that outlasts deploys, until it is restored. Runs over a lower limit finish. */
export const overrideLimit = (queue: TaskQueue | string, concurrencyLimit: number): Change =>
  control(queue, () => ({ override: check.integer("concurrencyLimit", concurrencyLimit, 0) }))

/** Goes back to the limit that the code declares. */
export const restoreLimit = (queue: TaskQueue | string): Change => control(queue, () => ({ override: undefined }))

/** Sets the limit over the whole storage, or with `undefined` removes it. */
export const setGlobalLimit = (
  limit: GlobalLimit | undefined
): Effect.Effect<void, InvalidOption | StorageError, Client> =>
  withEngine((engine) =>
    Effect.flatMap(
      warningOfUnknown("A global limit", names.globalLimit, limit, checked(() => check.optional(limit, globalLimitOf))),
      (checked) => engine.commit(queues.setGlobalLimit(checked))
    )
  )

/** The limit over the whole storage, if there is one. */
export const globalLimit: Effect.Effect<GlobalLimit | undefined, StorageError, Client> = withEngine((engine) =>
  Effect.map(
    engine.record(GLOBAL_LIMIT),
    (limit) => limit && { concurrencyLimit: limit.base, burstFactor: limit.burstFactor }
  )
)
