/** Runs that the real first release has made are found by searches, and count as repaired if it repaired them. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Client, Runs } from "perdure"
import { spawnWorker } from "../support/processes.ts"
import { freshFile, freshSchema } from "../support/storages.ts"
import { hasRelease, onRelease } from "./release.ts"
import { type Place, storageAt } from "./tasks.ts"

const script = Effect.runSync(Effect.cached(Effect.promise(() => onRelease(new URL("./repairer.ts", import.meta.url)))))

const payloads = (filter: Runs.Filter) =>
  Effect.map(Runs.page(filter), ({ items }) => items.map(({ payload }) => payload))

const checks = Effect.gen(function*() {
  expect(yield* Runs.replayAll({ status: "CANCELED" })).toMatchObject({ done: 1, skipped: 1 })
  expect(yield* payloads({ status: "CANCELED", search: "key old 2" })).toEqual(["old 2"])
  expect(yield* payloads({ status: "CANCELED", search: "old-" })).toEqual(["old 2", "old 1"])
  expect(yield* payloads({ status: "PENDING_VERSION" })).toEqual(["old 2", "old 1"])
})

const places = { SQLite: Effect.map(freshFile, (filename): Place => ({ filename })), PostgreSQL: freshSchema }

for (const [name, fresh] of Object.entries(places)) {
  it.scopedLive.skipIf(!hasRelease() && !process.env.CI)(
    `on ${name}, old runs are searched for and repaired once`,
    () =>
      Effect.gen(function*() {
        const place = yield* fresh
        const old = yield* Effect.flatMap(script, spawnWorker<{ name: string; place: Place }>)
        yield* old.start({ name: "old", place })
        yield* Effect.provide(checks, Layer.provide(Client.layer(), storageAt(place)))
      })
  )
}
