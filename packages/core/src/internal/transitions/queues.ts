/** Queues and tasks are records, so that every executor of a storage goes by the same settings. */
import type { NotFound } from "../../Errors.ts"
import {
  GLOBAL_LIMIT,
  type QueueDeclaration,
  type RecordFields,
  recordKey,
  type RecordOf,
  type TaskDeclaration
} from "../state/records.ts"
import { notFound } from "../util/refusal.ts"
import { Transition } from "./transition.ts"

/** An executor's declaration replaces the one before it, and keeps what an operator has set. */
export const declareQueue = (declaration: QueueDeclaration, ifNew = false): Transition<void> => {
  const key = recordKey("queue", declaration.name)
  return new Transition({ records: [key] }, (workspace) => {
    const old = workspace.record(key)
    if (old && ifNew) return
    workspace.putRecord({ ...key, ...declaration, override: old?.override, paused: old?.paused })
    workspace.hints.add("work")
  })
}

export const declareTask = (declaration: TaskDeclaration): Transition<void> => {
  const key = recordKey("task", declaration.task)
  return new Transition({ records: [key] }, (workspace) => workspace.putRecord({ ...key, ...declaration }))
}

export const controlQueue = (
  name: string,
  change: Pick<RecordOf<"queue">, "override" | "paused">
): Transition<void | NotFound> => {
  const key = recordKey("queue", name)
  return new Transition({ records: [key] }, (workspace) => {
    const queue = workspace.record(key)
    if (!queue) return notFound("queue", name)
    workspace.hints.add("work")
    return workspace.putRecord({ ...queue, ...change })
  })
}

export const setGlobalLimit = (limit: RecordFields["limit"] | undefined): Transition<void> =>
  new Transition({ records: [GLOBAL_LIMIT] }, (workspace) => {
    if (limit) workspace.putRecord({ ...GLOBAL_LIMIT, ...limit })
    else workspace.deleteRecord(GLOBAL_LIMIT)
    workspace.hints.add("work")
  })
