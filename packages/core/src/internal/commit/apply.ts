import * as Effect from "effect/Effect"
import type { Transaction } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import { Transition } from "../transitions/transition.ts"
import type { Workspace } from "../transitions/workspace.ts"
import { Loader, type LockSet } from "./load.ts"

interface Pending {
  transition: Transition<unknown>
  /** Which command's result it gives. A consequence gives none. */
  readonly index: number
}

const CONSEQUENCE = -1

/** Applies all that has what it needs, and gives back what must wait for the loader. */
const applyReady = (
  workspace: Workspace,
  queue: Array<Pending>,
  loader: Loader,
  results: Array<unknown>
): Array<Pending> => {
  const blocked: Array<Pending> = []
  for (const pending of queue) {
    let result: unknown = pending.transition
    while (result instanceof Transition && !loader.request(result.needs)) result = result.apply(workspace)
    if (result instanceof Transition) blocked.push({ transition: result, index: pending.index })
    else if (pending.index !== CONSEQUENCE) results[pending.index] = result
    if (workspace.consequences.length === 0) continue
    for (const transition of workspace.consequences.splice(0)) queue.push({ transition, index: CONSEQUENCE })
  }
  return blocked
}

/**
 * Applies commands and their consequences in rounds: read what all of them need, apply them, and repeat.
 *
 * Only the first round waits for locks, and takes them in the storage's fixed order. A later round finds its rows
 * by following others, a parent from its child or a child from its parent, so waiting there could deadlock. It
 * fails with a conflict instead, and leaves the rows that it wanted in `contended` for the next try to lock first.
 */
export const applyAll = Effect.fnUntraced(function*(
  transaction: Transaction,
  workspace: Workspace,
  commands: ReadonlyArray<Transition<unknown>>,
  contended: LockSet
): Effect.fn.Return<Array<unknown>, StorageError> {
  const results = new Array<unknown>(commands.length)
  let queue = commands.map((transition, index): Pending => ({ transition, index }))
  let loader = new Loader(workspace)
  // Reading for every command before applying any keeps them in the order in which they came.
  for (const command of commands) loader.request(command.needs)
  if (!contended.isEmpty) loader.request(contended.toKeys())
  for (let isFirst = true; queue.length > 0; isFirst = false) {
    if (!isFirst) contended.add(loader.locks.toKeys())
    yield* loader.load(transaction, isFirst)
    loader = new Loader(workspace)
    queue = applyReady(workspace, queue, loader, results)
  }
  return results
})
