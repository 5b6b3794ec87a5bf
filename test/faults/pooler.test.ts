import { SqlClient } from "@effect/sql"
import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { Runs, Token } from "perdure"
import { pgbouncer, poolerFor } from "../support/pgbouncer.ts"
import { Approval, Flow, Gated, Pay, pay } from "./support/tasks.ts"
import { freshPostgres, range, resultsOf, testOn } from "./support/world.ts"

describe.skipIf(!pgbouncer && !process.env.CI)("through PgBouncer in transaction mode", () => {
  for (const listen of [false, true]) {
    const pooled = Effect.flatMap(
      freshPostgres,
      (place) => Effect.map(poolerFor(place.url), (url) => ({ ...place, url, listen, pollInterval: 100 }))
    )
    testOn(pooled)(`workflows, tokens, cancels and transactions all work (listen: ${listen})`, function*(world) {
      const a = yield* world.executor("a", { concurrency: 10 })
      yield* world.executor("b", { concurrency: 10 })
      const flows = yield* Flow.batchTrigger(range(30).map((payload) => ({ payload })))
      const [approval, gated] = [yield* Approval.trigger(undefined), yield* Gated.trigger()]
      const paying = yield* a.use(Effect.flatMap(
        SqlClient.SqlClient,
        (sql) => sql.withTransaction(Effect.zipRight(pay("the app"), Pay.trigger("never")))
      ))
      yield* Token.complete(yield* world.token, "yes")
      yield* Effect.all([world.untilSeen("at the gate"), Runs.cancel(gated), world.untilSeen("cancel hook")])

      expect(yield* resultsOf(flows.runs)).toEqual(range(30).map((number) => number * 2 + 1))
      expect(yield* Runs.result(approval)).toBe("yes")
      expect([yield* Runs.result(paying), "the app"]).toEqual(yield* world.payments)
      expect(world.logs).toEqual([])
    })
  }
})
