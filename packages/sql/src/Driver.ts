import type { Connection } from "@effect/sql/SqlConnection"
import type * as Effect from "effect/Effect"
import type { Storage, StorageError } from "perdure"
import type { Dialect } from "./Dialect.ts"
import type { Statement } from "./Statement.ts"

/** A row of a result, by position. An integer may come as a number or as its digits. */
export type Row = ReadonlyArray<unknown>

/** One connection. Every way in which the driver can fail, defects included, arrives as a `StorageError`. */
export interface Session {
  /** What the application's statements run on when they share this session's transaction. */
  readonly connection: Connection
  query(statement: Statement): Storage.Operation<ReadonlyArray<Row>>
  /** Runs a statement that has no parameters and is not worth preparing. */
  execute(text: string): Storage.Operation<void>
  /** Has a statement go just before the transaction's next one, or its commit, in the same round trip. */
  defer?(statement: Statement): void
}

/** What a driver on the application's own client adds. */
export interface Hosting {
  /** The session for a connection that is in a transaction, unless the connection is of some other client. */
  adopt(connection: Connection): Session | undefined
  /** Runs `body` under a savepoint, ready to write, and undoes only that if it fails. */
  nest<A, E>(session: Session, body: Effect.Effect<A, E>): Effect.Effect<A, E | StorageError>
  /** Sees to it that every listener gets these hints once the application commits the session's transaction. */
  announce(session: Session, hints: ReadonlyArray<Storage.Hint>): Storage.Operation<void>
}

/** How to reach a database: its connections, transactions and notifications. It never sleeps on Effect's `Clock`. */
export interface Driver {
  readonly dialect: Dialect
  /** Names the tables' place in a message, such as `schema "perdure"`. */
  readonly place: string
  /** Whether other processes can write to the database. */
  readonly shared: boolean
  /** Lends a session for one statement, which either finds rows by name or scans a stretch of an index. */
  read<A>(kind: "find" | "scan", use: (session: Session) => Storage.Operation<A>): Storage.Operation<A>
  /**
   * Runs `use` once in a new transaction that can write, and commits if it succeeds. A `migration` waits for other
   * migrations and may take long. An `application` transaction also runs statements that are not ours.
   */
  transact<A, E, R>(
    purpose: "storage" | "migration" | "application",
    use: (session: Session) => Effect.Effect<A, E, R>
  ): Effect.Effect<A, E | StorageError, R>
  /** Passes on the hints of a commit to other storages on the same tables, without waiting. */
  broadcast(hints: ReadonlyArray<Storage.Hint>): void
  /** Gives `deliver` the hints from elsewhere, and ticks. It runs only while someone listens. */
  watch(deliver: (hints: ReadonlyArray<Storage.Hint>) => void): Effect.Effect<void>
  readonly hosting?: Hosting | undefined
  /** As in the storage contract. */
  readonly overlapFrom?: number | undefined
}

/** What to deliver when another process may have written anything. */
export const allHints: ReadonlyArray<Storage.Hint> = ["work", "timers", "held", "runs"]
