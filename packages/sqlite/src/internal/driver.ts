import type * as SqlClient from "@effect/sql/SqlClient"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { Storage, StorageError } from "perdure"
import { type Driver, type Hosting, SqlStorage } from "perdure/sql"
import { makeDialect } from "./dialect.ts"
import { translate } from "./errors.ts"
import { poll } from "./polling.ts"
import { type SqliteSession, whileBusy } from "./session.ts"

export interface Settings {
  readonly prefix: string
  readonly pollInterval: number
  readonly busyTimeout: number
}

/** A client's one connection. */
export interface Database {
  readonly client: SqlClient.SqlClient
  readonly session: SqliteSession
  readonly owner: "storage" | "application"
  readonly place: string
  readonly shared: boolean
}

type Deliver = (hints: ReadonlyArray<Storage.Hint>) => void

/** Who listens through each client. `data_version` hides a connection's own writes, so they tell each other. */
const watchers = new WeakMap<SqlClient.SqlClient, Set<{ readonly driver: Driver; readonly deliver: Deliver }>>()

/** Without this turn a committer would never let I/O or timers in, and its batches would hold one command each. */
const nextTurn = Effect.async<void>((resume) => {
  const immediate = setImmediate(() => resume(Effect.void))
  return Effect.sync(() => clearImmediate(immediate))
})

/** Runs an effect while nobody else uses the connection. */
export const alone = <A, E, R>(
  { client, place }: Pick<Database, "client" | "place">,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E | StorageError, R> =>
  Effect.scopedWith((scope) => Effect.zipRight(translate(place, Scope.extend(client.reserve, scope)), effect))

export const makeDriver = (database: Database, { busyTimeout, pollInterval, prefix }: Settings): Driver => {
  const { client, owner, place, session, shared } = database
  const dialect = makeDialect(prefix)
  const peers = watchers.get(client) ?? new Set()
  watchers.set(client, peers)
  const tell = (hints: ReadonlyArray<Storage.Hint>, except?: Driver): void => {
    for (const peer of peers) if (peer.driver !== except) peer.deliver(hints)
  }

  /** Runs a statement that takes the write lock, and fails at once if it cannot. The application keeps its timeout. */
  const lockWith = (text: string): Storage.Operation<void> =>
    owner === "storage" || !shared ? session.execute(text) : Effect.acquireUseRelease(
      Effect.zipLeft(session.pragma("busy_timeout"), session.pragma("busy_timeout = 0")),
      () => session.execute(text),
      (before) => Effect.ignore(session.pragma(`busy_timeout = ${Number(before)}`))
    )

  const dataVersion = Effect.map(
    alone(database, session.query({ text: "PRAGMA data_version", params: [] })),
    ([row]) => row?.[0]
  )

  const release = session.execute("RELEASE perdure")
  const hosting: Hosting = {
    adopt: (connection) => connection === session.connection ? session : undefined,
    // The application began with a plain BEGIN. Any write takes the lock, even one that changes nothing.
    nest: (_, body) =>
      Effect.zipRight(
        whileBusy(busyTimeout, lockWith(`DELETE FROM ${dialect.table("format")} WHERE false`)),
        SqlStorage.atomically({
          begin: session.execute("SAVEPOINT perdure"),
          body: () => body,
          commit: () => release,
          rollback: () => Effect.zipRight(session.execute("ROLLBACK TO perdure"), release)
        })
      ),
    // Whoever acts on a hint has to wait for the connection, which is to say for the end of the transaction.
    announce: (_, hints) => Effect.sync(() => tell(hints))
  }

  const driver: Driver = {
    dialect,
    place,
    shared,
    read: (_, use) => whileBusy(busyTimeout, alone(database, Effect.suspend(() => use(session)))),
    transact: (_, use) =>
      Effect.flatMap(nextTurn, () => {
        let begun = false
        const attempt = SqlStorage.atomically({
          begin: lockWith("BEGIN IMMEDIATE"),
          body: () => {
            begun = true
            return use(session)
          },
          commit: () => session.execute("COMMIT"),
          rollback: () => session.execute("ROLLBACK")
        })
        return whileBusy(busyTimeout, alone(database, attempt), () => !begun)
      }),
    broadcast: (hints) => tell(hints, driver),
    watch: (deliver) => {
      const peer = { driver, deliver }
      return Effect.acquireUseRelease(
        Effect.sync(() => peers.add(peer)),
        () => shared ? poll(place, pollInterval, dataVersion, deliver) : Effect.never,
        () => Effect.sync(() => peers.delete(peer))
      )
    },
    hosting: owner === "application" ? hosting : undefined
  }
  return driver
}
