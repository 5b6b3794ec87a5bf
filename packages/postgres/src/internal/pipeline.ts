/** The storage's own transactions. BEGIN goes with the first statement, and a statement that is deferred with the next. */
import * as Effect from "effect/Effect"
import { type Storage, StorageError } from "perdure"
import { type Row, type Session, SqlStorage, type Statement } from "perdure/sql"
import type { Result } from "./flight.ts"
import type { Prepared } from "./prepared.ts"
import type { PgSession } from "./session.ts"
import { BEGIN, checkCommitted, orDiscard } from "./transactions.ts"

const plain = (text: string): Statement.Statement => ({ text, params: [] })

/** One transaction. */
export class Pipeline implements Session {
  private waiting: Array<Statement.Statement> = []
  private hasBegun = false

  /** `settings` is a statement whose last result is the id of the server's process. */
  constructor(
    private readonly session: PgSession,
    private readonly settings: string,
    private readonly prepared: Prepared
  ) {}

  get connection(): Session["connection"] {
    return this.session.connection
  }

  /** Commits if `body` succeeds. If that sent nothing, neither does this. */
  run<A, E, R>(body: (session: Session) => Effect.Effect<A, E, R>): Effect.Effect<A, E | StorageError, R> {
    return SqlStorage.atomically({
      begin: Effect.void,
      body: () => body(this),
      commit: () => Effect.suspend(() => this.hasBegun || this.waiting.length > 0 ? this.commit() : Effect.void),
      rollback: () => Effect.suspend(() => this.rollback())
    })
  }

  /** The whole of a transaction that has one statement. */
  alone(statement: Statement.Statement): Storage.Operation<ReadonlyArray<Row>> {
    this.defer(statement)
    return Effect.onError(
      Effect.map(this.commit(), (results) => results.at(-2)!.rows),
      () => Effect.ignore(this.rollback())
    )
  }

  query(statement: Statement.Statement): Storage.Operation<ReadonlyArray<Row>> {
    return Effect.map(this.send(statement), (results) => results.at(-1)!.rows)
  }

  execute(text: string): Storage.Operation<void> {
    return Effect.asVoid(this.send(plain(text)))
  }

  defer(statement: Statement.Statement): void {
    this.waiting.push(statement)
  }

  private commit(): Storage.Operation<ReadonlyArray<Result>> {
    return Effect.tap(this.send(plain("COMMIT")), (results) => checkCommitted(results.at(-1)))
  }

  private rollback(): Storage.Operation<unknown> {
    return this.hasBegun ? orDiscard(this.session, this.session.execute("ROLLBACK")) : Effect.void
  }

  private send(last: Statement.Statement): Storage.Operation<ReadonlyArray<Result>> {
    return Effect.suspend(() => {
      const { session, prepared, settings } = this
      const opening = this.hasBegun ? [] : [{ text: BEGIN }, prepared.request(session.raw, plain(settings))]
      const requests = [...this.waiting.splice(0), last].map((statement) => prepared.request(session.raw, statement))
      const results: Array<Result> = []
      this.hasBegun = true
      return Effect.matchEffect(session.fly([...opening, ...requests], results), {
        onSuccess: () => {
          if (opening.length > 0) prepared.observe(session.raw, results[1]!.rows[0]!.at(-1))
          return Effect.succeed(results)
        },
        onFailure: (error) => {
          if (results.length >= opening.length) return error
          // What went wrong has nothing to do with the statements that were to follow, so it must not count against them.
          session.discard()
          return new StorageError({ reason: "unavailable", message: error.message, cause: error.cause })
        }
      })
    })
  }
}
