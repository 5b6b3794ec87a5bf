import { pgClientOf } from "#runtime"
import type { Connection } from "@effect/sql/SqlConnection"
import * as Effect from "effect/Effect"
import { createHash } from "node:crypto"
import type { EventEmitter } from "node:events"
import type { Storage } from "perdure"
import { type Row, type Session, Statement } from "perdure/sql"
import { timedOut, type Translate } from "./errors.ts"

export interface Result {
  readonly command: string
  readonly rows: ReadonlyArray<Row>
}

interface Request {
  readonly text: string
  readonly values?: ReadonlyArray<unknown>
  readonly name?: string | undefined
}

/** The part of a `pg` client that is used here. */
export interface RawClient extends EventEmitter {
  readonly processID: number | null
  query(
    request: Request & { readonly rowMode: "array" },
    callback: (error: unknown, result: Result | Array<Result>) => void
  ): void
  /** Destroys the socket if a statement is under way. Either way the pool will not take the client back. */
  end(callback: () => void): void
}

export const rawClient = (connection: Connection): RawClient | undefined => pgClientOf(connection) as RawClient

export interface PgSession extends Session {
  readonly raw: RawClient
  /** Runs statements that are separated by semicolons, in one round trip. */
  script(text: string): Storage.Operation<ReadonlyArray<Result>>
  /** Closes the connection, which rolls back its transaction. */
  discard(): void
}

export interface SessionOptions {
  readonly translate: Translate
  readonly timeout: number
  /** Whether the transaction on it is the application's, and so not ours to end for a mere failure or interruption. */
  readonly borrowed?: boolean
  /** Gives the name to prepare a statement under, if it is to be kept. */
  readonly nameOf?: (raw: RawClient, text: string) => string | undefined
}

/** How long an interrupted statement has to finish before its connection is given up. */
const grace = 250

export const makeSession = (connection: Connection, options: SessionOptions): PgSession => {
  const { borrowed = false, nameOf, timeout, translate } = options
  const raw = rawClient(connection)!
  const discard = (): void => raw.end(() => {})

  const send = (request: Request): Storage.Operation<ReadonlyArray<Result>> =>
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
        raw.query({ ...request, rowMode: "array" }, (error, result) => {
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

  return {
    connection,
    raw,
    discard,
    script: (text) => send({ text }),
    execute: (text) => send({ text }),
    query: (statement) => {
      const text = Statement.render(statement, (position) => `$${position}`)
      return Effect.map(send({ text, values: statement.params, name: nameOf?.(raw, text) }), ([result]) => result!.rows)
    }
  }
}

/** Short and the same in every process. */
export const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 24)
