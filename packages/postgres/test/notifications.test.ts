import { expect, it } from "@effect/vitest"
import { Effect, Layer, Logger, LogLevel } from "effect"
import type { Storage } from "perdure"
import { PgStorage } from "perdure/postgres"
import { commit, eventually, hear, open, range } from "../../../test/support/rows.ts"
import { freshSchema, onPostgres } from "../../../test/support/storages.ts"
import { makeSender } from "../src/internal/notifications.ts"

/** A listener that does not poll, once it has connected and its first hints have been cleared away. */
const listening = Effect.gen(function*() {
  const place = yield* freshSchema
  const url = `${place.url}?application_name=${place.schema}`
  const storage = yield* open(PgStorage.layer({ ...place, url, pollInterval: "1 hour" }))
  const heard = yield* hear(storage, "self")
  yield* eventually("listening to begin", () => heard.has("work"))
  heard.clear()
  return { place, storage, heard }
})

const hinted = (heard: Set<Storage.Hint>) => [...heard].filter((hint) => hint !== "tick")

it.scopedLive("hints reach other processes on the schema, but neither their origin nor another schema", () =>
  Effect.gen(function*() {
    const { heard, place, storage } = yield* listening
    const other = yield* open(PgStorage.layer({ ...place, pollInterval: "1 hour" }))
    const overheard = yield* hear(other)
    yield* eventually("listening to begin", () => overheard.delete("held"))
    yield* Effect.scoped(
      Effect.flatMap(open(PgStorage.layer(yield* freshSchema)), (far) => commit(far, { hints: ["runs"] }))
    )
    yield* commit(storage, { hints: ["held"], origin: "self" })
    yield* eventually("the other to hear", () => overheard.has("held"))
    yield* commit(other, { hints: ["work"] })
    yield* eventually("the hint", () => heard.has("work"))
    expect(hinted(heard)).toEqual(["work"])
  }))

it.scopedLive("a storage that closes right after a write still sends its hints", () =>
  Effect.gen(function*() {
    const { heard, place } = yield* listening
    yield* Effect.scoped(Effect.gen(function*() {
      const script = yield* open(PgStorage.layer(place))
      yield* commit(script, { hints: ["work"] })
      yield* commit(script, { hints: ["timers"] })
    }))
    yield* eventually("both hints", () => heard.has("work") && heard.has("timers"))
  }))

it.scopedLive("hints that come while one is being sent go together", () =>
  Effect.gen(function*() {
    const sent: Array<ReadonlyArray<Storage.Hint>> = []
    const gate = yield* Effect.makeLatch()
    const send = yield* makeSender((hints) => Effect.zipRight(Effect.sync(() => sent.push(hints)), gate.await))
    send(["work"])
    yield* eventually("the first", () => sent.length === 1)
    for (const n of range(100)) send(n % 2 === 0 ? ["runs"] : ["timers"])
    yield* gate.open
    yield* eventually("the rest", () => sent.length > 1)
    expect(sent).toEqual([["work"], ["runs", "timers"]])
  }))

it.scopedLive("a listening connection that is cut comes back, and makes up for what it missed", () =>
  Effect.gen(function*() {
    const { heard, place } = yield* listening
    const cut = yield* onPostgres(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
      WHERE application_name = '${place.schema}' AND query LIKE 'LISTEN%'`)
    expect(cut).toHaveLength(1)
    yield* eventually("every hint", () => hinted(heard).length === 4)
    heard.clear()
    yield* commit(yield* open(PgStorage.layer(place)), { hints: ["held"] })
    yield* eventually("a notification", () => heard.has("held"))
  }).pipe(Logger.withMinimumLogLevel(LogLevel.Error)))

it.scopedLive("with listen off, the poll gives every hint again and again", () =>
  Effect.gen(function*() {
    const heard = yield* hear(yield* open(PgStorage.layer({ ...yield* freshSchema, listen: false, pollInterval: 20 })))
    for (const _ of range(2)) {
      yield* eventually("every hint", () => hinted(heard).length === 4)
      heard.clear()
    }
  }))

it.scopedLive("a defect in passing hints on is logged, and the hints go on", () =>
  Effect.gen(function*() {
    const logs: Array<string> = []
    const logger = Logger.replace(Logger.defaultLogger, Logger.map(Logger.stringLogger, (line) => logs.push(line)))
    const layer = PgStorage.layer({ ...yield* freshSchema, listen: false, pollInterval: 10 })
    const storage = yield* open(Layer.provide(layer, logger))
    let polls = 0
    yield* storage.listen("test", (hints) => {
      if (hints.includes("work") && ++polls === 1) throw new Error("a bug in a listener")
    })
    yield* eventually("another poll", () => polls > 1)
    expect(logs.join()).toContain("a bug in a listener")
  }))
