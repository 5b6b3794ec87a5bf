/**
 * A storage for tests.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { MemoryStorage, Storage } from "perdure"

/** Keeps executions in this process. Executors that are made with one instance share them, and it outlives each. */
export class InMemoryTaskExecutionsStorage {
  /** The same storage, for the Effect API. */
  readonly layer: Layer.Layer<Storage.Storage> = Layer.succeed(Storage.Storage, Effect.runSync(MemoryStorage.make))
}
