/** A response names a run's successors, which the library reads apart from the run. */
import * as Effect from "effect/Effect"
import { type Client, Runs, type StorageError } from "perdure"

export type LinkedRun = Runs.Run & { readonly successorIds: ReadonlyArray<string> }

export const linked = (run: Runs.Run): Effect.Effect<LinkedRun, StorageError, Client.Client> =>
  Effect.map(Runs.successors(run), (successorIds) => ({ ...run, successorIds }))

export const linkedPage = (
  { items, nextCursor }: Runs.Page<Runs.Run>
): Effect.Effect<Runs.Page<LinkedRun>, StorageError, Client.Client> =>
  Effect.map(Runs.successors(items), (all) => ({
    items: items.map((run, at) => ({ ...run, successorIds: all[at]! })),
    nextCursor
  }))
