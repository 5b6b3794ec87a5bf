import * as Effect from "effect/Effect"
import type { Operation, Service } from "../../Storage.ts"
import type { Transition } from "../transitions/transition.ts"
import { Workspace } from "../transitions/workspace.ts"
import { applyAll } from "./apply.ts"
import { LockSet } from "./load.ts"

const CONFLICT_RETRIES = 10

/**
 * Applies a command inside the application's transaction, on the caller's fiber. Sending it to the committer would
 * commit it regardless, or on SQLite wait for ever for the connection that the caller holds.
 */
export const applyJoined = <A>(storage: Service, transition: Transition<A>, now: () => number): Operation<A> => {
  const contended = new LockSet()
  return storage.transaction((transaction) =>
    Effect.gen(function*() {
      const workspace = new Workspace(now())
      const [result] = yield* applyAll(transaction, workspace, [transition], contended)
      if (!workspace.isUnchanged) yield* transaction.write(workspace.changes(undefined))
      return result as A
    })
  ).pipe(Effect.retry({ while: (error) => error.reason === "conflict", times: CONFLICT_RETRIES }))
}
