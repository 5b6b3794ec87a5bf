import * as Effect from "effect/Effect"
import type { Storage } from "perdure"
import { changes, type Checks, commit, expectEqual, outcome, range, run } from "./support.ts"

const isOffered = (storage: Storage.Service): Storage.Operation<boolean> =>
  storage.transaction((transaction) => Effect.succeed(transaction.assume !== undefined))

const assuming = (
  storage: Storage.Service,
  rows: Storage.Assumptions,
  written?: Storage.Changes
): ReturnType<typeof outcome> =>
  outcome(storage.transaction((transaction) => {
    transaction.assume!(rows)
    return written ? transaction.write(written) : Effect.void
  }))

/** A storage that does not offer `assume` has nothing to pass here. */
export const assumptions: Checks = {
  *"a transaction commits only if all that it assumed is so, whether or not it writes"(storage) {
    if (!(yield* isOffered(storage))) return
    const stored = run("a", { revision: 12, text: `,"revision":1,` })
    const record = { kind: "k", id: "a", text: "100%" }
    const missing = { kind: "k", id: "b" }
    yield* commit(storage, { runs: { inserted: [stored] }, records: { put: [record] } })
    const truth = { runs: [stored], records: [record], unlocked: [record], absent: [missing] }
    const falsehoods: Record<string, Storage.Assumptions> = {
      "an earlier revision": { runs: [{ ...stored, revision: 1 }] },
      "another time": { runs: [{ ...stored, updatedAt: 2 }] },
      "a run that is missing": { runs: [stored, { ...stored, id: "b" }] },
      "a record that differs": { records: [{ ...record, text: "100" } as typeof record] },
      "a record that is missing": { records: [missing] },
      "an unlocked record that differs": { unlocked: [{ ...record, dueAt: 1 }] },
      "an absent record that exists": { absent: [record] }
    }
    const written = changes({ records: { put: [{ kind: "new", id: "a" }] } })
    for (const [name, rows] of Object.entries(falsehoods)) {
      expectEqual(name, yield* assuming(storage, { ...truth, ...rows }, written), "conflict")
      expectEqual(`${name}, with no write`, yield* assuming(storage, { ...truth, ...rows }), "conflict")
    }
    expectEqual("what those wrote", (yield* storage.get({ records: written.records.put })).records, [])
    expectEqual("the truth", yield* assuming(storage, truth, written), "success")
    expectEqual("what it wrote", (yield* storage.get({ records: written.records.put })).records, written.records.put)
  },

  *"of transactions that race from one copy of a run, exactly one commits"(storage) {
    if (!(yield* isOffered(storage))) return
    const copy = run("a", { revision: 1 })
    yield* commit(storage, { runs: { inserted: [copy] } })
    const next = (winner: number): Storage.RunRow => run("a", { revision: 2, winner })
    const outcomes = yield* Effect.forEach(
      range(6),
      (n) => assuming(storage, { runs: [copy] }, changes({ runs: { updated: [next(n)] } })),
      { concurrency: "unbounded" }
    )
    expectEqual("outcomes", outcomes.toSorted(), [...range(5).map(() => "conflict"), "success"])
    expectEqual("the run", (yield* storage.get({ runs: ["a"] })).runs, [next(outcomes.indexOf("success"))])
  }
}
