import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer } from "effect"
import { PgStorage } from "perdure/postgres"
import pg from "pg"
import { eventually, open, range } from "../../../test/support/rows.ts"
import { freshSchema } from "../../../test/support/storages.ts"

it.scopedLive.each([[2, 1], [5, 3], [14, 12]])(
  "on the application's own pool of %i, the transactional steps of two storages take %i connections",
  ([max, expected]) =>
    Effect.gen(function*() {
      const { schema, url } = yield* freshSchema
      const acquire = Effect.acquireRelease(
        Effect.sync(() => new pg.Pool({ connectionString: url, max })),
        (pool) => Effect.promise(() => pool.end())
      )
      const client = Layer.succeedContext(yield* Layer.build(PgClient.layerFromPool({ acquire })))
      const storages = yield* Effect.replicateEffect(
        open(Layer.provide(PgStorage.layerFromClient({ schema }), client)),
        2
      )
      const gate = yield* Effect.makeLatch()
      let inside = 0
      const step = Effect.zipRight(Effect.sync(() => inside++), gate.await)
      const steps = yield* Effect.forkAll(range(20).map((at) => storages[at % 2]!.host!.enclose(step)))
      yield* eventually("the steps to fill their share", () => inside >= expected!)
      yield* Effect.sleep(150)
      expect(inside).toBe(expected)
      expect(yield* storages[0]!.transaction((transaction) => transaction.lanes())).toEqual([])
      yield* Effect.zipRight(gate.open, Fiber.join(steps))
      expect(inside).toBe(20)
    })
)
