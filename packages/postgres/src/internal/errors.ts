import * as Predicate from "effect/Predicate"
import { StorageError } from "perdure"

/**
 * `setup` is a refusal that has nothing to do with what was being written, such as of a password, a right or a missing
 * table. Somebody can mend it, so runs wait for that. Only a fault in the data itself is `rejected`.
 */
type Verdict = readonly [reason: StorageError["reason"] | "setup", advice: string]

/** What the server's log shows of a write that went by a stale copy of a row, and was then made again. */
export const STALE = "harmless: Perdure will read a row that has changed, and try again"

const unreachable: Verdict = ["unavailable", "Check that the server is running and can be reached."]

/** The first match for the server's SQLSTATE wins. Any other is `setup`. */
const known: ReadonlyArray<readonly [code: RegExp, verdict: Verdict]> = [
  [/^(23505|40001|40P01|55P03)/, ["conflict", "Another transaction was in the way."]],
  [/^53100/, ["unavailable", "Free some space on the server's disk."]],
  [/^53300/, ["unavailable", "Lower maxConnections, or raise the server's max_connections."]],
  [/^25006/, ["unavailable", "Connect to the primary server."]],
  [/^25P03/, ["unavailable", "If this process was not frozen, raise idleInTransactionTimeout."]],
  [/^57014/, ["unavailable", "If the server is only slow, raise queryTimeout."]],
  [/^26000/, ["unavailable", "Something discarded the connection's prepared statements, so it is being replaced."]],
  [/^(08|25P04|40003|53|57|58|F0)/, unreachable],
  [/^XX/, ["unavailable", "Look in the server's log."]],
  [/^28/, ["setup", "Check the user and the password."]],
  [/^3D000/, ["setup", "Check the name of the database, or create it."]],
  [/^42501/, ["setup", "Grant the right, or run PgStorage.migrate as a role that may create the tables."]],
  [/^(42P01|3F000)/, ["setup", "The tables are gone. Run the migrations."]],
  [/^25P01/, ["rejected", "This fiber has outlived the application's transaction that it was forked in."]],
  [/^25P02/, ["rejected", "An earlier statement of the application's transaction failed. Roll it back."]],
  [/^54000/, ["rejected", "Use a shorter name, key or tag."]],
  // A bad value, a broken constraint, a limit, or the word of a trigger.
  [/^(22|23|54|P0)/, ["rejected", ""]]
]

class SetupError extends StorageError {}

/** Nothing is at stake while a storage opens, so there a fault of the set-up is not waited out. */
export const whileOpening = (error: StorageError): StorageError =>
  error instanceof SetupError ? refusal(error.message, error.cause) : error

/** Perdure defers nothing to COMMIT, so what the server refuses there has broken one of the application's rules. */
export const atApplicationCommit = (error: StorageError): StorageError =>
  error instanceof SetupError || codeOf(error.cause) === "23505"
    ? refusal(`PostgreSQL refused to commit: ${(error.cause as Error).message}.`, error.cause)
    : error

const codeOf = (error: unknown): string | undefined =>
  Predicate.hasProperty(error, "code") ? String(error.code) : undefined

/** Turns anything that the driver reports into a `StorageError`. */
export type Translate = (error: unknown) => StorageError

/** The driver's errors can lead to the client and its password, so the cause is a copy of only the message and code. */
export const makeTranslate = (passwords: ReadonlyArray<string>): Translate => (error) => {
  const inner = unwrap(error)
  const code = codeOf(inner)
  const message = inner instanceof Error ? inner.message : String(inner)
  const [reason, advice] = judge(inner, code ?? "", message)
  const detail = passwords.reduce((text, secret) => secret ? text.replaceAll(secret, "<redacted>") : text, message)
  const cause = Object.assign(new Error(detail), code === undefined ? {} : { code })
  const fields = { message: `PostgreSQL failed: ${detail}. ${advice}`.trim(), cause }
  return reason === "setup"
    ? new SetupError({ ...fields, reason: "unavailable" })
    : new StorageError({ ...fields, reason })
}

/** Node.js reports a host of several addresses as an `AggregateError` with no message. */
const unwrap = (error: unknown): unknown =>
  Predicate.isTagged(error, "SqlError") && Predicate.hasProperty(error, "cause")
    ? unwrap(error.cause)
    : error instanceof AggregateError
    ? error.errors[0]
    : error

const judge = (error: unknown, code: string, detail: string): Verdict => {
  if (Predicate.hasProperty(error, "severity")) {
    if (code === "22P02" && detail.includes(STALE)) return ["conflict", ""]
    // PgBouncer gives every error of its own the code of a broken connection.
    if (code === "08P01" && /authentication failed|no such (user|database)/.test(detail)) {
      return ["setup", "Check the user, the password and the name of the database."]
    }
    // A server that has run out of transaction ids uses the code of a value that is too long.
    if (code === "54000" && /wraparound|multixact/i.test(detail)) return ["unavailable", "Vacuum the database."]
    const verdict = known.find(([pattern]) => pattern.test(code))?.[1] ?? ["setup", ""]
    // No value ends a whole session, but a bad setting of the role does.
    return verdict[0] === "rejected" && error.severity === "FATAL" ? ["setup", ""] : verdict
  }
  if (error instanceof URIError) return ["setup", "Write a % in the URL as %25."]
  if (code === "ENOENT" && /\bopen\b/.test(detail)) return ["setup", "Check the paths of the TLS files in the URL."]
  if (/SASL|password|SSL|certificate/i.test(detail)) return ["setup", "Check the password and the TLS settings."]
  // A value is too large for the driver to send.
  if (error instanceof RangeError && code !== "ERR_SOCKET_BAD_PORT") return ["rejected", ""]
  // What is neither the server's word nor a mistake in the configuration comes from the network.
  return error instanceof TypeError || error instanceof RangeError ? ["setup", ""] : unreachable
}

export const timedOut = (what: string, millis: number): StorageError =>
  new StorageError({
    reason: "unavailable",
    message: `PostgreSQL gave no ${what} in ${millis} ms. Check that the server can be reached. ` +
      "If it is only busy, raise queryTimeout or the size of the pool."
  })

export const refusal = (message: string, cause?: unknown): StorageError =>
  new StorageError({ reason: "rejected", message, cause })
