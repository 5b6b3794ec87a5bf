/**
 * What a process needs to trigger and manage runs. `Executor.layer` provides it too.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { InvalidOption } from "./Errors.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { ClientTag, makeEngine } from "./internal/engine/engine.ts"
import { detached } from "./internal/runtime/asyncContext.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { Storage } from "./Storage.ts"
import type { Client, Options } from "./types/Client.ts"

export { Client, type Options } from "./types/Client.ts"

/** A client that executes nothing. */
export const layer = (options: Options = {}): Layer.Layer<Client, InvalidOption, Storage> =>
  Layer.scoped(
    ClientTag,
    Effect.suspend(() => warningOfUnknown("Client.layer", names.client, options, detached(makeEngine(options))))
  )
