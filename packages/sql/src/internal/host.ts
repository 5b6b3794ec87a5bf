/** Sharing transactions with the application. */
import * as SqlClient from "@effect/sql/SqlClient"
import type { Connection } from "@effect/sql/SqlConnection"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Storage, StorageError } from "perdure"
import type { Driver, Hosting, Session } from "../Driver.ts"
import { atomically } from "./atomically.ts"
import type { Listeners } from "./listeners.ts"
import { makeReader } from "./reader.ts"
import { runBody } from "./transaction.ts"

/** A transaction of the application that the current fiber is inside. */
interface Joined {
  readonly session: Session
  readonly depth: number
}

/** Savepoints nest, so two fibers on one connection take turns, even when they use different storages. */
const turns = new WeakMap<Connection, Effect.Semaphore>()

const inTurn = <A, E>({ connection }: Session, effect: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  const turn = turns.get(connection) ?? Effect.unsafeMakeSemaphore(1)
  turns.set(connection, turn)
  return turn.withPermits(1)(effect)
}

const inside = <A, E, R>(session: Session, depth: number, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, SqlClient.TransactionConnection, [session.connection, depth])

/** Makes a storage take part in the transaction of the application that its caller is inside, if there is one. */
export const withHost = (
  alone: Storage.Service,
  driver: Driver,
  hosting: Hosting,
  listeners: Listeners
): Storage.Service => {
  /** The hints of each transaction that `enclose` began. We see those commit, so the database need not carry them. */
  const enclosed = new WeakMap<Connection, Set<Storage.Hint>>()

  const joinedIn = (context: Context.Context<never>): Joined | undefined => {
    const current = Option.getOrUndefined(Context.getOption(context, SqlClient.TransactionConnection))
    const session = current && hosting.adopt(current[0])
    return session && { session, depth: current[1] }
  }
  const withJoined = <A, E, R>(use: (joined: Joined | undefined) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.contextWithEffect((context: Context.Context<never>) => use(joinedIn(context)))

  const announce = (session: Session, hints: ReadonlyArray<Storage.Hint>): Storage.Operation<void> => {
    const held = enclosed.get(session.connection)
    if (!held) return hints.length > 0 ? hosting.announce(session, hints) : Effect.void
    for (const hint of hints) held.add(hint)
    return Effect.void
  }

  const begin = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E | StorageError, R> => {
    const hints = new Set<Storage.Hint>()
    return driver.transact("application", (session) => {
      enclosed.set(session.connection, hints)
      return Effect.ensuring(inside(session, 0, effect), Effect.sync(() => enclosed.delete(session.connection)))
    }).pipe(Effect.ensuring(Effect.sync(() => listeners.publish([...hints]))))
  }

  /** A second transaction would wait for ever for SQLite's one connection, so this nests as `withTransaction` does. */
  const nest = <A, E, R>({ depth, session }: Joined, effect: Effect.Effect<A, E, R>) => {
    const savepoint = `perdure_enclosed_${depth}`
    const release = session.execute(`RELEASE SAVEPOINT ${savepoint}`)
    return atomically({
      begin: session.execute(`SAVEPOINT ${savepoint}`),
      body: () => inside(session, depth + 1, effect),
      commit: () => release,
      rollback: () => Effect.zipRight(session.execute(`ROLLBACK TO SAVEPOINT ${savepoint}`), release)
    })
  }

  return {
    ...alone,
    ...makeReader(driver.dialect, (kind, statement) =>
      withJoined((joined) =>
        joined
          ? inTurn(joined.session, joined.session.query(statement))
          : driver.read(kind, (session) => session.query(statement))
      )),
    transaction: (body) =>
      withJoined((joined) => {
        if (!joined) return alone.transaction(body)
        const { session } = joined
        const nested = Effect.flatMap(
          runBody(driver.dialect, session, body),
          ([result, changes]) => Effect.as(announce(session, changes?.hints ?? []), result)
        )
        return inTurn(session, hosting.nest(session, nested))
      }),
    host: {
      joins: (context) => joinedIn(context) !== undefined,
      enclose: (effect) => withJoined((joined) => joined ? nest(joined, effect) : begin(effect))
    }
  }
}
