/** Noticing the writes of other processes. */
import * as Effect from "effect/Effect"
import { type FSWatcher, realpathSync, watch } from "node:fs"
import type { Storage } from "perdure"
import { allHints, RealTime } from "perdure/sql"

/** The file changes before the commit is synced and can be seen, so one look might come too early. */
const looksPerChange = 3

/**
 * Watches the write-ahead log, or calls `onFailure` if there is none or it cannot be watched. The database itself is
 * never watched: that opens it on some systems, and closing it again would drop SQLite's locks.
 */
const watchLog = (path: string, onChange: () => void, onFailure: () => void): FSWatcher | undefined => {
  try {
    return watch(`${realpathSync(path)}-wal`, onChange).on("error", onFailure)
  } catch {
    onFailure()
    return undefined
  }
}

/**
 * Delivers every hint when `dataVersion` has changed, and a tick each second. Looking 20 times a second takes 2% of a
 * core, so it looks that often only while the file is being written to, and otherwise with each tick.
 */
export const poll = (
  path: string,
  interval: number,
  dataVersion: Storage.Operation<unknown>,
  deliver: (hints: ReadonlyArray<Storage.Hint>) => void
): Effect.Effect<void> =>
  Effect.suspend(() => {
    const wanted = Effect.unsafeMakeLatch(true)
    let looks = 1
    const want = (count: number): void => {
      looks = Math.max(looks, count)
      wanted.unsafeOpen()
    }
    // Unknown at first, so the first look also covers what was written while the listener was being set up.
    let seen: unknown
    let lookedAt = -Infinity
    // The first look after a quiet spell comes early, so that a lone write is noticed soon.
    const pause = Effect.suspend(() => RealTime.sleep(Math.max(interval / 10, lookedAt + interval - performance.now())))
    const look = Effect.suspend(() => {
      lookedAt = performance.now()
      if (--looks === 0) wanted.unsafeClose()
      return Effect.ignore(Effect.map(dataVersion, (version) => {
        if (version !== seen) deliver(allHints)
        seen = version
      }))
    })
    const tick = Effect.sync(() => {
      want(1)
      deliver(["tick"])
    })
    return Effect.acquireUseRelease(
      Effect.sync(() => watchLog(path, () => want(looksPerChange), () => want(Infinity))),
      () =>
        Effect.raceFirst(
          Effect.forever(wanted.whenOpen(Effect.zipRight(pause, look))),
          RealTime.every(1000, tick)
        ),
      (watcher) => Effect.sync(() => watcher?.close())
    )
  })
