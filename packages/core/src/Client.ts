/**
 * What a process needs to trigger and manage runs. `Executor.layer` provides it too.
 *
 * @module
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { InvalidOption } from "./Errors.ts"
import { ClientTag, makeEngine } from "./internal/client/engine.ts"
import * as names from "./internal/client/optionNames.ts"
import { detached } from "./internal/runtime/asyncContext.ts"
import type { DurationInput } from "./internal/util/duration.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { Storage } from "./Storage.ts"

/** The requirement of every operation on tasks, runs, tokens, queues and schedules. */
export interface Client {
  readonly _: unique symbol
}

/** The tag of the client, for passing it from one context to another. It has nothing to call. */
export const Client = ClientTag as unknown as Context.Tag<Client, Client>

/** Options of a client, and so of an executor. */
export interface Options {
  /** The most bytes that a payload, output or step result may have once serialized. Default: 3 MB. At most 64 MB. */
  readonly maxValueSize?: number | undefined
  /** The most items in a batch. Default: 1,000. At most 100,000. */
  readonly maxBatchSize?: number | undefined
  /** How long a caller waits for a storage that is away, before it gets a `StorageError`. Default: 30 seconds. */
  readonly storageTimeout?: DurationInput | undefined
}

/** A client that executes nothing. */
export const layer = (options: Options = {}): Layer.Layer<Client, InvalidOption, Storage> =>
  Layer.scoped(
    ClientTag,
    Effect.suspend(() => warningOfUnknown("Client.layer", names.client, options, detached(makeEngine(options))))
  )
