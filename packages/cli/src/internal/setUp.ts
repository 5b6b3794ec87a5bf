/** Puts a module, the command's options and the database together into what an executor or a check needs. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { Executor, Storage, Task } from "perdure"
import { loadCore } from "./core.ts"
import { layerStorage, type Place, type Use } from "./database.ts"
import { failed, misused, type Refusal } from "./exit.ts"
import { isImplemented, loadModule } from "./module.ts"

export interface Target {
  readonly module: string
  readonly place: Place
  readonly use: Use
  /** What was given on the command line, which wins over the module's own options. */
  readonly flags: object
}

export interface Setup {
  readonly options: Executor.Options<Task.Implemented<unknown, unknown, unknown, never>, never>
  /** The storage, and the module's services. */
  readonly layer: Layer.Layer<Storage.Storage, unknown>
}

/** A storage that the module's layer provides takes the place of --database. */
export const setUp = ({ flags, module: path, place, use }: Target): Effect.Effect<Setup, Refusal> =>
  Effect.gen(function*() {
    const { Storage } = yield* loadCore
    const module = yield* loadModule(path)
    const tasks = module.tasks.filter(isImplemented)
    if (tasks.length === 0) {
      return yield* failed(`${path} exports no task that has code. Export what Task.make returns.`)
    }
    const given = Object.fromEntries(Object.entries(flags).filter(([, value]) => value !== undefined))
    const storage = Layer.unwrapEffect(Effect.map(Effect.serviceOption(Storage.Storage), (own) => {
      if (Option.isNone(own)) return layerStorage(place, use)
      return place.database === undefined
        ? Layer.succeed(Storage.Storage, own.value)
        : Layer.fail(misused(`The layer of ${path} provides the storage, so leave out --database.`))
    }))
    return { options: { ...module.executor, ...given, tasks }, layer: Layer.provideMerge(storage, module.layer) }
  })
