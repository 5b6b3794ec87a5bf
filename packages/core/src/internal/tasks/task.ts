/** The object that `Task.make` returns. Its types are in `Task.ts`, and are erased here. */
import * as Effect from "effect/Effect"
import type { BatchHandle } from "../../types/Batch.ts"
import type { Client } from "../../types/Client.ts"
import type { RunHandle } from "../../types/Run.ts"
import type { Any, BatchItem, TriggerError, TriggerOptions, WaitOptions } from "../../types/Task.ts"
import type { Item } from "../commands/prepare.ts"
import { type Behaviour, type Definition, DefinitionKey, implement } from "../definitions/definition.ts"
import * as names from "../definitions/optionNames.ts"
import { withEngine } from "../engine/engine.ts"
import { triggerAll, triggerAllAndWait } from "../operations/triggers.ts"
import { handleOf, idOf, type Reference } from "../queries/results.ts"
import { idempotencyKey } from "../state/records.ts"
import { resetKey } from "../transitions/idempotency.ts"
import * as check from "../util/check.ts"
import { checked, invalidOption } from "../util/refusal.ts"
import { noteUnknown, warningOfUnknown } from "../util/unknownOptions.ts"

export const triggerBatch = (
  items: ReadonlyArray<Item>
): Effect.Effect<BatchHandle<Array<RunHandle>>, TriggerError, Client> =>
  Effect.map(triggerAll(items, true), ({ batchId, ids }) => ({
    id: batchId!,
    runs: ids.map((id, index) => {
      const { definition } = items[index] ?? items[0]!
      return handleOf(definition.id, definition, id)
    })
  }))

export const taskOf = (
  definition: Definition,
  schemas: Partial<Pick<Any, "payload" | "success" | "error">>
): object => {
  const item = (payload: unknown, options: TriggerOptions | undefined): Item => ({ definition, payload, options })
  const itemsOf = (given: Iterable<BatchItem<unknown>>): Effect.Effect<Array<Item>, TriggerError> =>
    checked(() =>
      Array.from(given, (one) => {
        if (typeof one !== "object" || one === null) throw invalidOption("an item", "{ payload, options? }", one)
        noteUnknown("An item of a batch", names.batchItem, one)
        return item(one.payload, one.options)
      })
    )
  return {
    [DefinitionKey]: definition,
    id: definition.id,
    version: definition.declaration?.version,
    description: definition.declaration?.description,
    payload: schemas.payload,
    success: schemas.success,
    error: schemas.error,
    item,
    trigger: (payload: unknown, options?: TriggerOptions) =>
      Effect.map(
        triggerAll([item(payload, options)], false),
        ({ ids }) => handleOf(definition.id, definition, ids[0]!)
      ),
    triggerAndWait: (payload: unknown, options?: TriggerOptions & WaitOptions) =>
      Effect.flatMap(triggerAllAndWait([item(payload, options)], false, options), ([exit]) => exit!),
    batchTrigger: (items: Iterable<BatchItem<unknown>>) => Effect.flatMap(itemsOf(items), triggerBatch),
    batchTriggerAndWait: (items: Iterable<BatchItem<unknown>>, options?: WaitOptions) =>
      Effect.flatMap(
        itemsOf(items),
        (items) => warningOfUnknown("A wait", names.wait, options, triggerAllAndWait(items, true, options))
      ),
    resetIdempotencyKey: (key: string, options: { readonly run?: Reference } = {}) =>
      withEngine((engine) =>
        Effect.flatMap(
          checked(() => {
            const { run } = options
            return idempotencyKey("run", definition.id, run && check.name("run", idOf(run)), check.key("key", key))
          }),
          (record) => warningOfUnknown("resetIdempotencyKey", names.resetKey, options, engine.commit(resetKey(record)))
        )
      ),
    ...definition.implementation ? { isImplemented: true } : {
      implement: (options: Behaviour | Behaviour["run"]) => {
        noteUnknown("implement", names.behaviour, options)
        return taskOf(implement(definition, typeof options === "function" ? { run: options } : options), schemas)
      }
    }
  }
}
