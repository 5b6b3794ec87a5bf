/**
 * Batches that mix tasks, and streams of any length. For a batch of one task, see `task.batchTrigger`.
 *
 * @module
 */
import * as Arr from "effect/Array"
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import type { Client } from "./Client.ts"
import type { NotFound, RunError } from "./Errors.ts"
import { type Item as AnyItem, MAX_BATCH_BYTES } from "./internal/commands/prepare.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { withEngine } from "./internal/engine/engine.ts"
import { readRuns } from "./internal/engine/watcher.ts"
import { triggerAllAndWait } from "./internal/operations/triggers.ts"
import { getBatch } from "./internal/queries/runList.ts"
import { triggerBatch } from "./internal/tasks/task.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { RunHandle } from "./Runs.ts"
import type { StorageError } from "./StorageError.ts"
import type { TriggerError, WaitOptions } from "./Task.ts"
import type { BatchHandle, Item } from "./types/Batch.ts"

export type { BatchHandle, Item } from "./types/Batch.ts"

/** The handles of a list of items, each with its own types. */
export type Handles<Items> = {
  readonly [K in keyof Items]: HandleOf<Items[K]>
}

/** The results of a list of items, each with its own types. */
export type Exits<Items> = { -readonly [K in keyof Items]: ExitOf<Items[K]> }

type HandleOf<T> = T extends Item<infer I, infer A, infer E> ? RunHandle<I, A, E> : never
type ExitOf<T> = T extends Item<unknown, infer A, infer E> ? Exit.Exit<A, E | RunError> : never

const erased = (items: ReadonlyArray<Item>): ReadonlyArray<AnyItem> => items as ReadonlyArray<AnyItem>

/** Stores a run for each item, or for none if any is refused. */
export const trigger = <const Items extends ReadonlyArray<Item>>(
  items: Items
): Effect.Effect<BatchHandle<Handles<Items>>, TriggerError, Client> => triggerBatch(erased(items)) as never

/** Triggers the items, and when all their runs have ended gives their results in the same order. */
export const triggerAndWait = <const Items extends ReadonlyArray<Item>>(
  items: Items,
  options?: WaitOptions
): Effect.Effect<Exits<Items>, TriggerError, Client> =>
  warningOfUnknown("A wait", names.wait, options, triggerAllAndWait(erased(items), true, options)) as never

/**
 * Triggers a stream of any length, one full batch at a time. If it fails part-way, the batches before stay
 * triggered, so give the items idempotency keys if it may be run again.
 */
export const triggerStream = <E, R>(
  items: Stream.Stream<Item, E, R>
): Effect.Effect<{ readonly count: number; readonly batchIds: ReadonlyArray<string> }, E | TriggerError, R | Client> =>
  withEngine(({ settings }) => {
    const summary = { count: 0, batchIds: [] as Array<string> }
    const triggerSome = (some: ReadonlyArray<Item>): Effect.Effect<void, TriggerError, Client> =>
      Effect.matchEffect(trigger(some), {
        onSuccess: ({ id, runs }) =>
          Effect.sync(() => {
            summary.count += runs.length
            summary.batchIds.push(id)
          }),
        onFailure: (error) =>
          error._tag === "TooLarge" && error.limit === MAX_BATCH_BYTES
            ? Effect.forEach(Arr.split(some, 2), triggerSome, { discard: true })
            : Effect.fail(error)
      })
    return Stream.grouped(items, settings.maxBatchSize).pipe(
      Stream.runForEach((chunk) => triggerSome(Chunk.toReadonlyArray(chunk))),
      Effect.as(summary)
    )
  })

/** A batch, and how far its runs have got. */
export interface Batch {
  readonly id: string
  readonly createdAt: Date
  /** In the order of the items. An item that was a repeat has the id of the run that it repeated. */
  readonly runIds: ReadonlyArray<string>
  /** How many of its items' runs have ended. */
  readonly finished: number
  readonly isCompleted: boolean
}

/** Reads a batch. `Runs.list({ batch })` gives its runs. */
export const retrieve = (batch: BatchHandle<unknown> | string): Effect.Effect<Batch, NotFound | StorageError, Client> =>
  withEngine((engine) =>
    Effect.gen(function*() {
      const { id, createdAt, runIds } = yield* getBatch(engine, batch)
      const runs = yield* readRuns(engine.reader, new Set(runIds))
      const finished = runIds.filter((id) => !runs.has(id) || runs.get(id)!.outcome).length
      return { id, createdAt: new Date(createdAt), runIds, finished, isCompleted: finished === runIds.length }
    })
  )
