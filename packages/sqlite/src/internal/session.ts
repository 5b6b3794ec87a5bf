import type { Connection } from "@effect/sql/SqlConnection"
import * as Effect from "effect/Effect"
import type { Storage } from "perdure"
import { RealTime, type Session, Statement } from "perdure/sql"
import { isBusy, translate } from "./errors.ts"

/** The session on a client's one connection. */
export interface SqliteSession extends Session {
  /** Reads or sets a pragma. Many take effect when they are prepared, so these are prepared each time. */
  pragma(text: string): Storage.Operation<unknown>
}

export const makeSession = (connection: Connection, place: string): SqliteSession => {
  // The client remembers for ten minutes that a statement failed to prepare. A new comment makes it a new statement.
  let comment = ""
  let failures = 0
  const run = (text: string, params: ReadonlyArray<unknown>) =>
    translate(
      place,
      // Unlike `execute`, this is deaf to the application's name transforms and SafeIntegers.
      Effect.suspend(() => connection.executeValues(text + comment, params)).pipe(Effect.mapError((error) => {
        if (error.message.includes("prepare")) comment = ` -- ${++failures}`
        return error
      }))
    )
  return {
    connection,
    query: (statement) => run(Statement.render(statement, () => "?"), statement.params),
    execute: (text) => run(text, []),
    pragma: (text) =>
      translate(place, Effect.suspend(() => connection.executeUnprepared(`PRAGMA ${text}`, [], undefined))).pipe(
        Effect.map(([row]) => Object.values(row ?? {})[0])
      )
  }
}

/**
 * Waits for another process's lock without blocking the event loop, as SQLite's own busy handler would. The pauses stay
 * short and uneven, because a process that commits back to back leaves only brief gaps.
 */
export const whileBusy = <A, E, R>(
  millis: number,
  effect: Effect.Effect<A, E, R>,
  mayRepeat: () => boolean = () => true
): Effect.Effect<A, E, R> => {
  const attempt = (since?: number): Effect.Effect<A, E, R> =>
    Effect.catchAll(effect, (error) => {
      const now = performance.now()
      const waited = now - (since ?? now)
      if (!isBusy(error) || !mayRepeat() || waited >= millis) return Effect.fail(error)
      return Effect.zipRight(RealTime.sleep(1 + Math.random() * Math.min(waited / 20, 10)), attempt(since ?? now))
    })
  return attempt()
}
