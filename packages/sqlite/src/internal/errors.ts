import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { StorageError } from "perdure"

/**
 * The first match for SQLite's code wins. `setup` is a refusal that has nothing to do with what was being written.
 * Somebody can mend it, so runs wait for that. Only a fault in the data itself is `rejected`.
 */
const known: ReadonlyArray<readonly [code: RegExp, reason: StorageError["reason"] | "setup", advice: string]> = [
  [/^SQLITE_CONSTRAINT_(PRIMARYKEY|UNIQUE)/, "conflict", "The row is already there."],
  [/^SQLITE_(CONSTRAINT|TOOBIG|MISMATCH|RANGE)/, "rejected", ""],
  [
    /^SQLITE_BUSY_SNAPSHOT/,
    "rejected",
    "Another process wrote after this transaction of the application first read. Run the whole transaction again, " +
    "or begin it with a write."
  ],
  [/^SQLITE_(BUSY|LOCKED|PROTOCOL)/, "unavailable", "Another process holds the lock. Look for a long transaction."],
  [/^SQLITE_FULL/, "unavailable", "Free some space on its disk."],
  [/^SQLITE_IOERR/, "unavailable", "Check that its disk works and has room."],
  [/^SQLITE_NOMEM/, "unavailable", "Free some memory."],
  [/^SQLITE_NOTADB/, "setup", "Check that this is the right file."],
  [/^SQLITE_CORRUPT/, "setup", "Restore it from a backup."],
  [/^SQLITE_(READONLY|CANTOPEN|PERM)/, "setup", "Check that this process may write to the file and to its folder."],
  [/^SQLITE_/, "setup", ""]
]

class SetupError extends StorageError {}

/** Nothing is at stake while a storage opens, so there a fault of the set-up is not waited out. */
export const whileOpening = (error: StorageError): StorageError =>
  error instanceof SetupError
    ? new StorageError({ reason: "rejected", message: error.message, cause: error.cause })
    : error

const codeOf = (error: unknown): string => Predicate.hasProperty(error, "code") ? String(error.code) : ""

/** Whether the same operation may succeed once another process lets go of its lock. */
export const isBusy = (error: unknown): boolean =>
  error instanceof StorageError && error.reason === "unavailable" && codeOf(error.cause).startsWith("SQLITE_BUSY")

/** Makes ours of the client's failures, and of its defects: it throws on opening a file or preparing a statement. */
export const translate = <A, E, R>(place: string, effect: Effect.Effect<A, E, R>): Effect.Effect<A, StorageError, R> =>
  Effect.catchAllCause(effect, (failure) => {
    if (Cause.isInterruptedOnly(failure)) return Effect.failCause(failure as Cause.Cause<never>)
    const error = Cause.squash(failure)
    const cause = Predicate.isTagged(error, "SqlError") && Predicate.hasProperty(error, "cause") ? error.cause : error
    const [, reason = "rejected", advice = ""] = known.find(([code]) => code.test(codeOf(cause))) ?? []
    const detail = cause instanceof Error ? cause.message : String(cause)
    const fields = { message: `SQLite failed on ${place}: ${detail}. ${advice}`.trim(), cause }
    return reason === "setup"
      ? Effect.fail(new SetupError({ ...fields, reason: "unavailable" }))
      : Effect.fail(new StorageError({ ...fields, reason }))
  })
