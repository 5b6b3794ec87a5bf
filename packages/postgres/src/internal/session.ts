import { pgClientOf } from "#runtime"
import type { Connection } from "@effect/sql/SqlConnection"
import * as Effect from "effect/Effect"
import { createHash } from "node:crypto"
import type { EventEmitter } from "node:events"
import type { Storage } from "perdure"
import { type Session, Statement } from "perdure/sql"
import { timedOut, type Translate } from "./errors.ts"
import { Flight, type Request, type Result } from "./flight.ts"

type Answer = (error: unknown, result?: Result | Array<Result>) => void

/** The part of a `pg` client that is used here. */
export interface RawClient extends EventEmitter {
  readonly processID: number | null
  /** A native client has none. */
  readonly connection?: object
  /** Whether it pipelines in its own way, and so takes no `Submittable`. */
  readonly pipeline?: boolean
  query(flight: Flight): void
  query(request: Request & { readonly rowMode: "array" }, callback: Answer): void
  /** Destroys the socket if a statement is under way. Either way the pool will not take the client back. */
  end(callback: () => void): void
}

export const rawClient = (connection: Connection): RawClient | undefined => pgClientOf(connection) as RawClient

export interface PgSession extends Session {
  readonly raw: RawClient
  /** Runs statements that are separated by semicolons, in one round trip. */
  script(text: string): Storage.Operation<ReadonlyArray<Result>>
  /** Runs statements in one round trip, and adds the result of each that succeeds to `results`. */
  fly(requests: ReadonlyArray<Request>, results: Array<Result>): Storage.Operation<unknown>
  /** Closes the connection, which rolls back its transaction. */
  discard(): void
}

export interface SessionOptions {
  readonly translate: Translate
  readonly timeout: number
  /** Whether the transaction on it is the application's, and so not ours to end for a mere failure or interruption. */
  readonly borrowed?: boolean
}

/** How long an interrupted statement has to finish before its connection is given up. */
const grace = 250

export const makeSession = (connection: Connection, options: SessionOptions): PgSession => {
  const { borrowed = false, timeout, translate } = options
  const raw = rawClient(connection)!
  const discard = (): void => raw.end(() => {})

  const call = (start: (answer: Answer) => void): Storage.Operation<ReadonlyArray<Result>> =>
    Effect.async((resume) => {
      let settle = resume
      const giveUp = (): void => {
        discard()
        settle(Effect.fail(timedOut("answer", timeout)))
      }
      let timer = setTimeout(giveUp, timeout)
      const answer = (error: unknown, result: Result | Array<Result> = []): void => {
        clearTimeout(timer)
        if (!error) return settle(Effect.succeed(Array.isArray(result) ? result : [result]))
        const failure = translate(error)
        // The socket may still look open, or lead to a server that has become a standby.
        if (failure.reason === "unavailable" && !borrowed) discard()
        settle(Effect.fail(failure))
      }
      let answered = false
      try {
        start((error, result) => {
          answered = true
          answer(error, result)
        })
      } catch (error) {
        answered = true
        answer(error)
      }
      // Nobody else may have the connection while this statement is still on it.
      return Effect.async<void>((finished) => {
        if (answered) return finished(Effect.void)
        settle = () => finished(Effect.void)
        if (borrowed) return
        clearTimeout(timer)
        timer = setTimeout(giveUp, grace)
      })
    })

  const send = (request: Request): Storage.Operation<ReadonlyArray<Result>> =>
    call((answer) => raw.query({ ...request, rowMode: "array" }, answer))

  return {
    connection,
    raw,
    discard,
    script: (text) => send({ text }),
    execute: (text) => send({ text }),
    query: (statement) =>
      Effect.map(send({ text: render(statement), values: statement.params }), ([result]) => result!.rows),
    fly: (requests, results) =>
      raw.connection && !raw.pipeline
        ? call((answer) => raw.query(new Flight(requests, results, answer)))
        : Effect.forEach(requests, (request) => Effect.map(send(request), ([result]) => results.push(result!)))
  }
}

export const render = (statement: Statement.Statement): string =>
  Statement.render(statement, (position) => `$${position}`)

/** Short and the same in every process. */
export const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 24)
