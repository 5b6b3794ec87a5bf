/**
 * A storage in the memory of this process, for tests and for work that need not outlive it.
 *
 * It gives the same answers as the SQL storages, and starts no timer, so it works under `TestClock`.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { makeStore } from "./internal/memory/store.ts"
import * as Storage from "./Storage.ts"

/** Makes an empty storage. Give the same one to several executors, or to one after another, to share its runs. */
export const make: Effect.Effect<Storage.Service> = Effect.suspend(() => Storage.withMutex(makeStore()))

/** A storage that is empty each time the layer is built. */
export const layer = (): Layer.Layer<Storage.Storage> => Layer.effect(Storage.Storage, make)
