import * as Data from "effect/Data"

/**
 * The storage could not do what was asked. `reason` tells the engine what to do next:
 *
 * - `conflict`: another transaction was in the way. The engine tries again at once.
 * - `unavailable`: the database is away, busy or full, or refuses a login or a right. The engine backs off and tries
 *   again. A caller that sees this has waited for `storageTimeout`, and its write may still have been committed.
 * - `rejected`: the fault is in what was asked, so trying again will not help. It ends the run that asked.
 */
export class StorageError extends Data.TaggedError("StorageError")<{
  readonly reason: "conflict" | "unavailable" | "rejected"
  readonly message: string
  readonly cause?: unknown
}> {}
