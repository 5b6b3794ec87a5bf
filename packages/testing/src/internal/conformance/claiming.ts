import * as Effect from "effect/Effect"
import type { Storage } from "perdure"
import {
  changes,
  type Checks,
  commit,
  expectEqual,
  expectInAnyOrder,
  ids,
  numbered,
  persistently,
  range,
  run
} from "./support.ts"

const heads = (storage: Storage.Service, ...queries: Array<Storage.HeadQuery>): Storage.Operation<Array<string>> =>
  Effect.map(storage.transaction((transaction) => transaction.heads(queries)), (rows) => ids(rows).sort())

export const claiming: Checks = {
  *"a lane is listed while it has runs, with the greatest of their keys"(storage) {
    const inserted = [
      run("1", { lane: "plain" }),
      run("2", { lane: "plain" }),
      run("3", { lane: "mixed" }),
      run("4", { lane: "mixed", key: "k" }),
      run("5", { lane: "", key: "k" }),
      run("6", { key: "k" })
    ]
    yield* commit(storage, { runs: { inserted } })
    const plain = { lane: "plain", lastKey: "" }
    expectInAnyOrder("at first", yield* storage.lanes(), [
      plain,
      { lane: "mixed", lastKey: "k" },
      { lane: "", lastKey: "k" }
    ])
    yield* commit(storage, { runs: { updated: [run("1"), run("4", { key: "k" }), run("5", { key: "k" })] } })
    expectInAnyOrder("later", yield* storage.lanes(), [plain, { lane: "mixed", lastKey: "" }])
  },

  *"the keys of a lane are listed once each, in order, from any point"(storage) {
    const inserted = ["c", "", "a", "c", "b", "", "a\u0001"].map((key, n) => run(`r${n}`, { lane: "l", key }))
    yield* commit(storage, {
      runs: { inserted: [...inserted, run("x", { lane: "m", key: "z" }), run("y", { key: "y" })] }
    })
    const found = yield* storage.keys([
      { lane: "l", limit: 10 },
      { lane: "none", limit: 10 },
      { lane: "l", limit: 2 },
      { lane: "l", after: "", limit: 1 },
      { lane: "l", after: "a", limit: 2 },
      { lane: "l", after: "c", limit: 2 },
      { lane: "m", after: "d", limit: 2 }
    ])
    expectEqual("keys", found, [["", "a", "a\u0001", "b", "c"], [], ["", "a"], ["a"], ["a\u0001", "b"], [], ["z"]])
  },

  *"the head of a lane and key goes by rank and then by id"(storage) {
    const ranks = { a: 10, b: 9, c: 9, d: -(2 ** 52), e: 2 ** 52, f: -1 }
    const inserted = Object.entries(ranks).map(([id, rank]) => run(id, { lane: "l", rank })).reverse()
    const others = [run("k1", { lane: "l", key: "k" }), run("k2", { lane: "l", key: "k" }), run("m", { lane: "m" })]
    yield* commit(storage, { runs: { inserted: [...inserted, ...others] } })
    for (const [limit, expected] of ["", "d", "df", "bdf", "bcdf", "abcdf", "abcdef", "abcdef"].entries()) {
      expectEqual(`the first ${limit}`, yield* heads(storage, { lane: "l", key: "", limit }), [...expected])
    }
    const several = heads(
      storage,
      { lane: "l", key: "", limit: 2 },
      { lane: "l", key: "k", limit: 1 },
      { lane: "m", key: "", limit: 2 },
      { lane: "m", key: "k", limit: 5 }
    )
    expectEqual("several at once", yield* several, ["d", "f", "k1", "m"])
    yield* commit(storage, {
      runs: { updated: [run("d", { lane: "l", rank: 99 }), run("f", { lane: "l", rank: -1, key: "k" })] }
    })
    expectEqual("after a new rank and key", yield* heads(storage, { lane: "l", key: "", limit: 1 }), ["b"])
  },

  *"slots are counted by queue, key and holder"(storage) {
    const held = [{}, {}, { key: "k" }, { holder: "parked" }, { queue: "other" }, { holder: undefined }]
    yield* commit(storage, { runs: { inserted: held.map((fields, n) => run(`r${n}`, { holder: "h", ...fields })) } })
    const slot = { queue: "queue", key: "", holder: "h", count: 1 }
    const rest = [{ ...slot, key: "k" }, { ...slot, holder: "parked" }]
    expectInAnyOrder("at first", yield* storage.slots(), [{ ...slot, count: 2 }, ...rest, { ...slot, queue: "other" }])
    yield* commit(storage, { runs: { updated: [run("r0"), run("r4")] } })
    expectInAnyOrder("later", yield* storage.slots(), [slot, ...rest])
  },

  *"claims that race give each run to exactly one of them"(storage) {
    const names = range(200).map((n) => numbered("run", n))
    yield* commit(storage, { runs: { inserted: names.map((id) => run(id, { lane: "l" })) } })
    const claim = persistently(storage.transaction((transaction) =>
      Effect.tap(
        transaction.heads([{ lane: "l", key: "", limit: 7 }]),
        (rows) => transaction.write(changes({ runs: { updated: rows.map(({ id }) => run(id, { holder: "h" })) } }))
      )
    ))
    const claimed = yield* Effect.forEach(range(60), () => claim, { concurrency: 4 })
    expectInAnyOrder("claimed runs", ids(claimed.flat()), names)
  }
}
