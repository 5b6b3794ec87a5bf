import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Storage } from "perdure"
import {
  changes,
  type Checks,
  commit,
  everything,
  expectEqual,
  expectInAnyOrder,
  ids,
  outcome,
  persistently,
  range,
  run
} from "./support.ts"

const countOf = (row: object | undefined): number => (row as { count?: number } | undefined)?.count ?? 0

const race = <A>(times: number, operation: (index: number) => Storage.Operation<A>): Storage.Operation<Array<A>> =>
  Effect.forEach(range(times), (index) => persistently(operation(index)), { concurrency: 4 })

export const transactions: Checks = {
  *"inserting a row that exists is a conflict, and nothing else of that write is kept"(storage) {
    const existing = {
      runs: { inserted: [run("a")] },
      tokens: { inserted: [{ id: "t", status: "WAITING" }] },
      records: { inserted: [{ kind: "k", id: "a" }] },
      waitpoints: { inserted: [{ id: "w", runId: "a" }] },
      entries: [{ runId: "a", seq: 1, type: "x" }],
      blobs: [{ owner: "a", name: "n", text: "" }]
    }
    yield* commit(storage, existing)
    const fresh = { runs: { inserted: [run("b")] }, records: { put: [{ kind: "new", id: "a" }] } }
    for (const [part, rows] of Object.entries(existing)) {
      expectEqual(part, yield* outcome(commit(storage, { ...fresh, [part]: rows })), "conflict")
      expectEqual(`runs after ${part}`, ids(yield* storage.findRuns(everything)), ["a"])
      expectEqual(`records after ${part}`, yield* storage.findRecords("new", everything), [])
    }
  },

  *"a body that fails or dies after its write runs once, commits nothing and keeps its error"(storage) {
    const endings: Array<Exit.Exit<never, string>> = [Exit.fail("failure"), Exit.die("defect")]
    for (const ending of endings) {
      let runs = 0
      const exit = yield* Effect.exit(storage.transaction((transaction) => {
        runs++
        return Effect.zipRight(transaction.write(changes({ runs: { inserted: [run("a")] } })), ending)
      }))
      expectEqual("the exit", exit, ending)
      expectEqual("times that the body ran", runs, 1)
      expectEqual("runs", yield* storage.findRuns(everything), [])
    }
  },

  *"an interrupted transaction commits nothing and lets go of its locks"(storage) {
    yield* commit(storage, { runs: { inserted: [run("a")] } })
    const written = yield* Deferred.make<void>()
    const fiber = yield* Effect.fork(storage.transaction((transaction) =>
      Effect.all([
        transaction.exclude(["name"]),
        transaction.lock({ runs: ["a"] }, true),
        transaction.write(changes({ runs: { updated: [run("a", { status: "FAILED" })] } })),
        Deferred.succeed(written, undefined),
        Effect.never
      ])
    ))
    yield* Effect.raceFirst(Deferred.await(written), Fiber.join(fiber))
    yield* Fiber.interrupt(fiber)
    const again = storage.transaction((transaction) =>
      Effect.zipRight(transaction.exclude(["name"]), transaction.lock({ runs: ["a"] }, true))
    )
    expectEqual("the run", (yield* again).runs, [run("a")])
  },

  *"a transaction can read everything, and gives its body's result with or without a write"(storage) {
    yield* commit(storage, { runs: { inserted: [run("a", { lane: "l", holder: "h", dueAt: 1 })] } })
    const read = (reader: Storage.Reader) =>
      Effect.all([
        reader.get({ runs: ["a"] }),
        reader.findRuns(everything),
        reader.lanes(),
        reader.keys([{ lane: "l", limit: 1 }]),
        reader.slots(),
        reader.counts(["QUEUED"]),
        reader.due(1, 1)
      ])
    const outside = yield* read(storage)
    expectEqual("without a write", yield* storage.transaction(read), outside)
    const writing = storage.transaction((transaction) =>
      Effect.zipLeft(read(transaction), transaction.write(changes({})))
    )
    expectEqual("with an empty write", yield* writing, outside)
  },

  *"locks keep transactions from losing each other's updates, in whatever order they name their rows"(storage) {
    const token = { id: "t", status: "WAITING" }
    const record = { kind: "k", id: "a" }
    const all = { runs: ["a", "b"], tokens: ["t"], records: [record] }
    yield* commit(storage, {
      runs: { inserted: [run("a"), run("b")] },
      tokens: { inserted: [token] },
      records: { put: [record] }
    })
    const raised = <Row extends object>(rows: ReadonlyArray<Row>) =>
      rows.map((row) => ({ ...row, count: countOf(row) + 1 }))
    const wanted = [{ runs: ["a", "b"] }, { runs: ["b", "a"] }, { tokens: ["t"] }, { records: [record] }, all]
    yield* race(
      50,
      (index) =>
        storage.transaction((transaction) =>
          Effect.flatMap(
            transaction.lock(wanted[index % 5]!, index % 7 !== 0),
            ({ records, runs, tokens }) =>
              transaction.write(
                changes({
                  runs: { updated: raised(runs) },
                  tokens: { updated: raised(tokens) },
                  records: { put: raised(records) }
                })
              )
          )
        )
    )
    const { records, runs, tokens } = yield* storage.get(all)
    expectEqual("counts", [...runs, ...tokens, ...records].map(countOf), [30, 30, 20, 20])
  },

  *"transactions that exclude one name take turns, and each sees what the last one wrote"(storage) {
    const seen = yield* race(20, () =>
      storage.transaction((transaction) =>
        Effect.gen(function*() {
          yield* transaction.exclude(["a", "b"])
          const count = countOf((yield* transaction.get({ records: [{ kind: "k", id: "a" }] })).records[0])
          const put = [{ kind: "k", id: "a", count: count + 1 }]
          yield* transaction.write(changes({ records: { put } }))
          return count
        })
      ))
    expectInAnyOrder("counts seen", seen, range(20))
  },

  *"of transactions that race to insert the same records, exactly one commits"(storage) {
    const records = range(50).map((n) => ({ kind: "k", id: `key_${n}` }))
    const outcomes = yield* Effect.forEach(range(6), (n) =>
      outcome(commit(storage, {
        records: { inserted: n % 2 === 0 ? records : records.toReversed() },
        runs: { inserted: [run(`run_${n}`)] }
      })), { concurrency: "unbounded" })
    expectInAnyOrder("outcomes", outcomes, ["success", ...range(5).map(() => "conflict")])
    expectEqual("runs", ids(yield* storage.findRuns(everything)), [`run_${outcomes.indexOf("success")}`])
  }
}
