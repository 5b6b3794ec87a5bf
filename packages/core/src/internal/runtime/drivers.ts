/** What the SQL storages need of a driver, and its `Connection` does not offer. */

/**
 * The `pg` client under a reserved connection. `Connection` itself has no way to give up on a dead socket, name a
 * statement or hear a notification, and answers an interruption by cancelling a process id that a pooler made up.
 */
export const pgClientOf = (connection: object): unknown => (connection as { pg?: object }).pg

const STATEMENT_METHODS = ["execute", "executeRaw", "executeValues", "executeUnprepared"] as const

/** Wraps each method of a connection that runs a statement, in place, since a client has no hook for that. */
export const wrapStatements = <Run>(
  connection: Record<(typeof STATEMENT_METHODS)[number], unknown>,
  wrap: (run: Run) => Run
): void => {
  for (const method of STATEMENT_METHODS) connection[method] = wrap(connection[method] as Run)
}
