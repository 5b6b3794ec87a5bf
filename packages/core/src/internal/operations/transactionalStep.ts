import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { StorageError } from "../../StorageError.ts"
import { applyJoined } from "../commit/join.ts"
import { getRun } from "../queries/results.ts"
import { misuse } from "../replay/execution/branch.ts"
import type { StepEntry } from "../state/entry.ts"
import { LOST } from "../transitions/fence.ts"
import { flushBuffer } from "../transitions/journal.ts"
import { cutOff } from "../transitions/lease.ts"
import { untilAvailable } from "../util/background.ts"
import { messageOf } from "../util/refusal.ts"
import { sleepUntil } from "../util/time.ts"
import type { StepSpec } from "./tries.ts"

/** Before a step is tried again whose transaction the database could not take. */
const PAUSE = 250

/** Leaves the transaction, to roll it back, with the failure that is to be recorded in its place. */
class Rollback {
  constructor(readonly entry: StepEntry) {}
}

/**
 * Runs a step inside a transaction of the application, and writes its entry in that same transaction. The fence is
 * checked there too, so an executor that has lost the run commits neither.
 */
export const recordWithin: StepSpec["record"] = (execution, { effect, toEntry, toWrite }, done) =>
  Effect.gen(function*() {
    const { session, engine } = execution
    const { host } = engine.storage
    if (!host) {
      return yield* misuse("Step.transaction needs a storage on the application's SqlClient. Use layerFromClient.")
    }
    // What the run has buffered so far must not be lost if this transaction rolls back.
    session.bufferReads()
    if (!session.buffer.isEmpty) yield* session.commit(flushBuffer)

    let hasBegun = false
    let isCutOff = false
    // A step that failed because its connection died has not failed: it was cut off.
    const checkConnection = Effect.catchAll(engine.storage.get({ runs: [session.run.id] }), (error) => {
      isCutOff = error.reason === "unavailable"
      return isCutOff ? error : Effect.void
    })
    const body = Effect.gen(function*() {
      hasBegun = true
      const entry = yield* Effect.flatMap(Effect.exit(effect), (exit) => toEntry(exit, false))
      if (entry.outcome.type !== "success") {
        return yield* Effect.zipRight(checkConnection, Effect.fail(new Rollback(entry)))
      }
      const record = applyJoined(engine.storage, toWrite(entry)(session.fence(undefined)), engine.now)
      const result = yield* Effect.tapError(record, () => Effect.ignore(checkConnection))
      return yield* result === LOST ? Effect.fail(LOST) : Effect.void
    })
    // Until a transaction has begun nothing is in doubt, so that is simply tried again.
    const transaction = Effect.catchIf(host.enclose(body), () => hasBegun, (error) => Effect.die(error))
    const exit = yield* Effect.exit(untilAvailable(transaction, engine.clock))
    if (Exit.isSuccess(exit)) {
      return session.observe(yield* Effect.orDie(execution.reliably(getRun(engine, session.run.id))), undefined)
    }
    const error = Cause.squash(exit.cause)
    if (error instanceof Rollback) return session.write(toWrite(error.entry))
    if (error instanceof StorageError && error.reason === "rejected") {
      const entry = yield* toEntry(Exit.die(error), false)
      return session.write(toWrite(entry))
    }
    // Whether it committed is not known. Handing the run back fences it, and the replay finds out from the journal.
    const why = `The transaction of a step was cut off: ${messageOf(error)}`
    if (error !== LOST) yield* Effect.logWarning(why)
    // A step may be what kills its connection, so that is counted. A full disk or a lock is not its doing.
    if (error !== LOST && !isCutOff) yield* sleepUntil(engine.clock, engine.now() + PAUSE)
    session.letGo(isCutOff ? (fence) => cutOff(fence, why) : undefined)
    return yield* Effect.interrupt
  }).pipe(Effect.map(done))
