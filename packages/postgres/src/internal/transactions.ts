import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import type { Storage, StorageError } from "perdure"
import { SqlStorage } from "perdure/sql"
import { refusal } from "./errors.ts"
import type { Result } from "./flight.ts"
import type { PgSession } from "./session.ts"

/** Server settings, by name. */
export type Locals = Readonly<Record<string, string>>

/**
 * Every statement is written for one index, and these leave the planner no other way, whatever its statistics say. An
 * index scan also marks the dead entries that it meets, which a bitmap scan would visit again each time. With the plan
 * settled there is no point in planning for each set of parameters.
 */
export const planner: Locals = {
  enable_seqscan: "off",
  enable_bitmapscan: "off",
  enable_sort: "off",
  enable_incremental_sort: "off",
  enable_hashjoin: "off",
  enable_mergejoin: "off",
  enable_material: "off",
  enable_memoize: "off",
  max_parallel_workers_per_gather: "0",
  jit: "off",
  plan_cache_mode: "force_generic_plan"
}

const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`

/** One statement that sets them all until the transaction ends. */
export const setLocal = (locals: Locals): string =>
  `SELECT ${Object.entries(locals).map(([name, value]) => `set_config('${name}', ${literal(value)}, true)`).join(", ")}`

export const BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"

/** A connection must never go back to the pool in the middle of a transaction. */
export const orDiscard = <A>(session: PgSession, operation: Storage.Operation<A>): Storage.Operation<A> =>
  Effect.onError(operation, () => Effect.sync(session.discard))

/** The server answers the COMMIT of a failed transaction with a rollback, and no error. */
export const checkCommitted = (result: Result | undefined): Storage.Operation<void> =>
  result?.command === "COMMIT"
    ? Effect.void
    : refusal("PostgreSQL rolled the transaction back, because a statement in it failed. Let that failure through.")

/** Runs `body` in a transaction that others' statements can join, so it begins at once. */
export const inTransaction = <A, E, R>(
  session: PgSession,
  locals: Locals,
  body: () => Effect.Effect<A, E, R>,
  atCommit: (error: StorageError) => StorageError = identity
): Effect.Effect<A, E | StorageError, R> =>
  SqlStorage.atomically({
    begin: orDiscard(session, session.script(`${BEGIN}; ${setLocal(locals)}`)),
    body,
    commit: () =>
      Effect.flatMap(Effect.mapError(session.script("COMMIT"), atCommit), ([result]) => checkCommitted(result)),
    rollback: () => orDiscard(session, session.execute("ROLLBACK"))
  })

/** Runs `body` under a savepoint and with settings that end with it. Releasing a savepoint would not undo them. */
export const inSavepoint = <A, E>(
  session: PgSession,
  locals: Locals,
  body: Effect.Effect<A, E>
): Effect.Effect<A, E | StorageError> => {
  const names = Object.keys(locals)
  const current = `SELECT ${names.map((name) => `current_setting('${name}')`).join(", ")}`
  return SqlStorage.atomically({
    begin: Effect.map(
      session.script(`${current}; SAVEPOINT perdure; ${setLocal(locals)}`),
      ([before]): Locals => Object.fromEntries(names.map((name, at) => [name, String(before!.rows[0]![at])]))
    ),
    body: () => body,
    commit: (before: Locals) => session.execute(`${setLocal(before)}; RELEASE SAVEPOINT perdure`),
    rollback: () => session.execute("ROLLBACK TO SAVEPOINT perdure; RELEASE SAVEPOINT perdure")
  })
}
