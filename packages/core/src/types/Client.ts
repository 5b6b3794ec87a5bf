/** The types of `Client` that the engine uses too. */
import * as Context from "effect/Context"
import type { DurationInput } from "../internal/util/duration.ts"

/** The requirement of every operation on tasks, runs, tokens, queues and schedules. */
export interface Client {
  readonly _: unique symbol
}

/** The tag of the client, for passing it from one context to another. It has nothing to call. */
export const Client: Context.Tag<Client, Client> = Context.GenericTag<Client>("perdure/Client")

/** Options of a client, and so of an executor. */
export interface Options {
  /** The most bytes that a payload, output or step result may have once serialized. Default: 3 MB. At most 64 MB. */
  readonly maxValueSize?: number | undefined
  /** The most items in a batch. Default: 1,000. At most 100,000. */
  readonly maxBatchSize?: number | undefined
  /** How long a caller waits for a storage that is away, before it gets a `StorageError`. Default: 30 seconds. */
  readonly storageTimeout?: DurationInput | undefined
}
