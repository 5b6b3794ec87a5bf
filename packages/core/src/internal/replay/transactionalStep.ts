import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { StorageError } from "../../StorageError.ts"
import { getRun } from "../client/results.ts"
import { applyJoined } from "../commit/join.ts"
import type { StepEntry } from "../state/entry.ts"
import { LOST } from "../transitions/fence.ts"
import { recordNotes, recordStep } from "../transitions/record.ts"
import { misuse } from "./branch.ts"
import type { StepSpec } from "./step.ts"

/** Leaves the transaction, to roll it back, with the failure that is to be recorded in its place. */
class Rollback {
  constructor(readonly entry: StepEntry) {}
}

/**
 * Runs a step inside a transaction of the application, and writes its entry in that same transaction. The fence is
 * checked there too, so an executor that has lost the run commits neither.
 */
export const recordWithin: StepSpec["record"] = (execution, { effect, toEntry }) =>
  Effect.gen(function*() {
    const { session, engine } = execution
    const { host } = engine.storage
    if (!host) {
      return yield* misuse("Step.transaction needs a storage on the application's SqlClient. Use layerFromClient.")
    }
    // What the run has noted so far must not be lost if this transaction rolls back.
    if (!session.notebook.isEmpty) yield* session.commit(recordNotes)

    const exit = yield* Effect.exit(host.enclose(Effect.gen(function*() {
      const entry = yield* Effect.flatMap(Effect.exit(effect), toEntry)
      if (entry.outcome.type !== "success") return yield* Effect.fail(new Rollback(entry))
      const result = yield* applyJoined(engine.storage, recordStep(session.fence(undefined), entry), engine.now)
      return yield* result === LOST ? Effect.fail(LOST) : Effect.void
    })))
    if (Exit.isSuccess(exit)) {
      return session.observe(yield* Effect.orDie(execution.reliably(getRun(engine, session.run.id))), undefined)
    }
    const error = Cause.squash(exit.cause)
    if (error instanceof Rollback) return session.write((fence) => recordStep(fence, error.entry))
    if (error instanceof StorageError && error.reason === "rejected") {
      const entry = yield* toEntry(Exit.die(error))
      return session.write((fence) => recordStep(fence, entry))
    }
    // Whether it committed is not known. Handing the run back fences it, and the replay finds out from the journal.
    session.host.lost(session)
    return yield* Effect.interrupt
  })
