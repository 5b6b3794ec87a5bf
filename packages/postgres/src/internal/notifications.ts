/** Hints between processes, by LISTEN and NOTIFY. A payload is its sender's name and the hints, with spaces between. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Storage, type StorageError } from "perdure"
import { allHints, RealTime, Statement } from "perdure/sql"
import type { Translate } from "./errors.ts"
import { digest, type PgSession } from "./session.ts"

const { param, sql } = Statement

/** Hints that nearly every commit gives, and that lose nothing by coming a little late. */
const unhurried: ReadonlyArray<Storage.Hint> = ["runs", "timers"]
const unhurriedInterval = 25

/** How often the listening connection is tested. A socket to a server that vanished would otherwise look open. */
const pingInterval = 10_000

/** A channel's name is short, and a schema's may be as long. */
const channelOf = (schema: string): string => `perdure_${digest(schema)}`

export const notification = (schema: string, sender: string, hints: Iterable<Storage.Hint>): Statement.Statement =>
  sql`SELECT pg_notify(${param(channelOf(schema))}, ${param([sender, ...hints].join(" "))})`

/**
 * Sends hints after their commit, because a NOTIFY inside it would hold a lock of the whole server during the fsync.
 * The first goes at once, and those that come meanwhile go together. What is left goes when the scope closes, so that
 * a script that triggers a run and exits still wakes the workers.
 */
export const makeSender = (
  send: (hints: ReadonlyArray<Storage.Hint>) => Storage.Operation<unknown>
): Effect.Effect<(hints: ReadonlyArray<Storage.Hint>) => void, never, Scope.Scope> =>
  Effect.gen(function*() {
    const pending = new Set<Storage.Hint>()
    const ready = yield* Effect.makeLatch()
    let sending: ReadonlyArray<Storage.Hint> = []
    let sentAt = -Infinity
    let timer: NodeJS.Timeout | undefined
    const flush = Effect.suspend(() => {
      sending = [...new Set([...sending, ...pending])]
      pending.clear()
      ready.unsafeClose()
      clearTimeout(timer)
      timer = undefined
      sentAt = performance.now()
      // The poll makes up for hints that are lost.
      return sending.length === 0 ? Effect.void : Effect.map(Effect.ignore(send(sending)), () => void (sending = []))
    })
    yield* Effect.addFinalizer(() => Effect.interruptible(Effect.raceFirst(flush, RealTime.sleep(1000))))
    yield* Storage.detached(Effect.forkScoped(Effect.interruptible(Effect.forever(ready.whenOpen(flush)))))
    return (hints) => {
      for (const hint of hints) pending.add(hint)
      const wait = sentAt + unhurriedInterval - performance.now()
      if (wait <= 0 || hints.some((hint) => !unhurried.includes(hint))) ready.unsafeOpen()
      else timer ??= setTimeout(() => ready.unsafeOpen(), wait).unref()
    }
  })

export interface Receiver {
  readonly schema: string
  /** The sender whose hints have already been delivered. */
  readonly self: string
  readonly translate: Translate
  /** Lends a new connection, outside the pool. */
  readonly connect: (use: (session: PgSession) => Storage.Operation<never>) => Storage.Operation<never>
}

/** Delivers the hints of other processes, and connects again whenever it has to. */
export const receive = (
  { connect, schema, self, translate }: Receiver,
  deliver: (hints: ReadonlyArray<Storage.Hint>) => void
): Effect.Effect<never> =>
  Effect.suspend(() => {
    let failures = 0
    const listen = connect((session) =>
      Effect.gen(function*() {
        session.raw.on("notification", ({ payload = "" }: { payload?: string }) => {
          const [sender, ...words] = payload.split(" ")
          const hints = allHints.filter((hint) => words.includes(hint))
          if (sender !== self && hints.length > 0) deliver(hints)
        })
        const lost = yield* Deferred.make<never, StorageError>()
        session.raw.on("error", (error) => Deferred.unsafeDone(lost, Effect.fail(translate(error))))
        yield* session.execute(`LISTEN ${channelOf(schema)}`)
        if (failures > 0) yield* Effect.logInfo("Perdure is listening to PostgreSQL again.")
        failures = 0
        // Whatever was sent while nobody listened is gone.
        deliver(allHints)
        return yield* Effect.raceFirst(Deferred.await(lost), RealTime.every(pingInterval, session.execute("SELECT")))
      })
    )
    const pause = (error: StorageError): Effect.Effect<void> =>
      Effect.zipRight(
        failures++ === 0
          ? Effect.logWarning(`Perdure cannot listen for notifications, and polls until it can. ${error.message}`)
          : Effect.void,
        RealTime.sleep(Math.min(50 * 2 ** failures, 5000) * (0.5 + Math.random() / 2))
      )
    return Effect.forever(Effect.catchAll(listen, pause))
  })
