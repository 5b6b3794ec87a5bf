import { onExit } from "#runtime"
import * as PgClient from "@effect/sql-pg/PgClient"
import type { Connection } from "@effect/sql/SqlConnection"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import type { StorageError } from "perdure"
import { RealTime } from "perdure/sql"
import { timedOut, type Translate } from "./errors.ts"
import { shareOf } from "./share.ts"

/** Opens a pool that leaves no socket open when its scope closes, even to a server that has stopped answering. */
export const openPool = (
  config: PgClient.PgClientConfig,
  timeout: number,
  translate: Translate
): Effect.Effect<PgClient.PgClient, StorageError, Scope.Scope> =>
  Effect.gen(function*() {
    const sockets = new Set<Duplex>()
    const stream = (): Duplex => {
      const socket = config.stream?.() ?? new Socket()
      sockets.add(socket)
      return socket.once("close", () => sockets.delete(socket))
    }
    const destroyAll = (): void => sockets.forEach((socket) => socket.destroy())
    yield* Effect.addFinalizer(() => Effect.sync(destroyAll))
    // The client's first query cannot be interrupted, and has no timeout once it has connected.
    const opening = yield* Layer.build(PgClient.layer({ ...config, stream, connectTimeout: timeout })).pipe(
      Effect.withClock(RealTime.clock),
      Effect.fork
    )
    const giveUp = Effect.sync(destroyAll)
    const context = yield* Effect.fromFiber(opening).pipe(
      Effect.catchAllCause((cause) => Effect.fail(translate(Cause.squash(cause)))),
      Effect.raceFirst(Effect.zipRight(RealTime.sleep(timeout), Effect.fail(timedOut("connection", timeout)))),
      Effect.interruptible,
      Effect.onError(() => giveUp)
    )
    return Context.get(context, PgClient.PgClient)
  })

/**
 * Lends a connection from a pool. The client loses a connection that arrives after its `reserve` was interrupted, so
 * that runs on by itself, and a scope that has closed by then gives the connection straight back.
 */
export const withConnection = <A, E, R>(
  client: PgClient.PgClient,
  timeout: number,
  translate: Translate,
  use: (connection: Connection) => Effect.Effect<A, E, R>
): Effect.Effect<A, E | StorageError, R> =>
  Effect.scopedWith((scope) =>
    Effect.async<Connection, StorageError>((resume) => {
      const timer = setTimeout(() => resume(Effect.fail(timedOut("connection", timeout))), timeout)
      onExit(Effect.runFork(Scope.extend(shareOf(client).reserve, scope)), (exit) => {
        clearTimeout(timer)
        resume(Exit.mapErrorCause(exit, (cause) => Cause.fail(translate(Cause.squash(cause)))))
      })
      return Effect.sync(() => clearTimeout(timer))
    }).pipe(Effect.flatMap(use))
  )
