import type { Storage } from "perdure"
import { type Checks, commit, everything, expectEqual, expectInAnyOrder, ids, numbered, range, run } from "./support.ts"

const awkward = ["", "\0", "a\0b", "\ud800", "x\udfff", "😀", '"quoted"', "\\u0000", "'; --", '{a,"b"}', "NULL", "\r\n"]

export const rows: Checks = {
  *"an empty storage answers every read with nothing"(storage) {
    const nothing = { runs: [], tokens: [], records: [] }
    expectEqual("get", yield* storage.get({ runs: ["a"], tokens: ["a"], records: [{ kind: "k", id: "a" }] }), nothing)
    expectEqual("get of no keys", yield* storage.get({}), nothing)
    expectEqual("findRuns", yield* storage.findRuns(everything), [])
    expectEqual("findTokens", yield* storage.findTokens(everything), [])
    expectEqual("findRecords", yield* storage.findRecords("k", everything), [])
    expectEqual("findWaitpoints", yield* storage.findWaitpoints({}), [])
    expectEqual("journal", yield* storage.journal("a", -1), [])
    expectEqual("blobs", yield* storage.blobs([]), [])
    expectEqual("lanes", yield* storage.lanes(), [])
    expectEqual("keys", yield* storage.keys([{ lane: "a", limit: 1 }]), [[]])
    expectEqual("keys of no queries", yield* storage.keys([]), [])
    expectEqual("heads", yield* storage.transaction((transaction) => transaction.heads([])), [])
    expectEqual("slots", yield* storage.slots(), [])
    expectEqual("counts", yield* storage.counts([]), [])
    expectEqual("due", yield* storage.due(1, 1), { ...nothing, waitpoints: [] })
  },

  *"rows come back whole, with the fields that the storage does not know"(storage) {
    const extra = { awkward, nested: { constructor: [1.5, null, true, -1e300] }, large: "é".repeat(100_000) }
    const stored = {
      runs: [run("run_a", { extra, version: "1", parentId: "p", lane: "l", holder: "h", dueAt: 5 })],
      tokens: [{ id: "tok_a", status: "WAITING", extra }],
      records: [{ kind: "k", id: "a", extra }]
    }
    const waitpoint = { id: "w", runId: "run_a", extra }
    const entry = { runId: "run_a", seq: 1, type: "step", extra }
    yield* commit(storage, {
      runs: { inserted: stored.runs },
      tokens: { inserted: stored.tokens },
      records: { inserted: stored.records },
      waitpoints: { inserted: [waitpoint] },
      entries: [entry]
    })
    const keys = { runs: ["run_a", "tok_a"], tokens: ["tok_a", "run_a"], records: [{ kind: "k", id: "a" }] }
    expectEqual("get", yield* storage.get(keys), stored)
    expectEqual("lock", yield* storage.transaction((transaction) => transaction.lock(keys, true)), stored)
    expectEqual("findWaitpoints", yield* storage.findWaitpoints({ ids: ["w"] }), [waitpoint])
    expectEqual("journal", yield* storage.journal("run_a", 0), [entry])
  },

  *"names are kept apart and kept exactly, whatever they look like"(storage) {
    const names = [
      "",
      "a",
      "A",
      "a ",
      "1",
      "01",
      "1.0",
      "null",
      "NULL",
      "%",
      "_",
      "\\",
      "'",
      '"',
      "{,}",
      "$1",
      "?",
      "é",
      "\u0001"
    ]
    const records = names.flatMap((kind) => names.map((id) => ({ kind, id })))
    const runs = names.map((name) => run(name, { task: `${name}😀` }))
    const tags = names.map((name) => ({ tag: `😀${name}`, id: name }))
    yield* commit(storage, { records: { inserted: records }, runs: { inserted: runs }, tags: { added: tags } })
    expectInAnyOrder("records", (yield* storage.get({ records })).records, records)
    for (const name of names) {
      expectEqual("get", ids((yield* storage.get({ runs: [name] })).runs), [name])
      expectEqual("by task", ids(yield* storage.findRuns({ ...everything, tasks: [`${name}😀`] })), [name])
      expectEqual("by tag", ids(yield* storage.findRuns({ ...everything, tag: `😀${name}` })), [name])
    }
  },

  *"an update replaces the whole row"(storage) {
    const token = { id: "t", status: "WAITING", dueAt: 1, old: true }
    yield* commit(storage, { runs: { inserted: [run("a", { old: true }), run("b")] }, tokens: { inserted: [token] } })
    const updated = { runs: [run("a", { step: 2 })], tokens: [{ id: "t", status: "COMPLETED" }], records: [] }
    yield* commit(storage, { runs: { updated: updated.runs }, tokens: { updated: updated.tokens } })
    expectEqual("the rows", yield* storage.get({ runs: ["a"], tokens: ["t"] }), updated)
    expectEqual("the other run", (yield* storage.get({ runs: ["b"] })).runs, [run("b")])
    expectEqual("due tokens", (yield* storage.due(9, 9)).tokens, [])
  },

  *"a record can be put, replaced and deleted"(storage) {
    const record = (kind: string, id: string, value?: number) => ({ kind, id, value })
    yield* commit(storage, { records: { put: [record("k", "a", 1), record("k", "b", 1), record("other", "b", 1)] } })
    yield* commit(storage, {
      records: { put: [record("k", "a", 2)], deleted: [record("k", "b"), record("k", "none")] }
    })
    expectEqual("its kind", yield* storage.findRecords("k", everything), [record("k", "a", 2)])
    expectEqual("another kind", yield* storage.findRecords("other", everything), [record("other", "b", 1)])
  },

  *"waitpoints are found by id, run or target, each once, until they are deleted"(storage) {
    const inserted = [
      { id: "w1", runId: "a", target: "x" },
      { id: "w2", runId: "a", dueAt: 1 },
      { id: "w3", runId: "b", target: "x" },
      { id: "w4", runId: "c", target: "y" }
    ]
    yield* commit(storage, { waitpoints: { inserted } })
    const cases: Array<[Storage.WaitpointQuery, Array<string>]> = [
      [{ ids: ["w4", "none"] }, ["w4"]],
      [{ runIds: ["a"], targets: [] }, ["w1", "w2"]],
      [{ targets: ["x", "y"] }, ["w1", "w3", "w4"]],
      [{ ids: ["w1"], runIds: ["a"], targets: ["x"] }, ["w1", "w2", "w3"]]
    ]
    for (const [query, found] of cases) {
      expectInAnyOrder(JSON.stringify(query), ids(yield* storage.findWaitpoints(query)), found)
    }
    yield* commit(storage, { waitpoints: { deleted: ["w1", "w2", "none"] } })
    expectEqual("after deleting", ids(yield* storage.findWaitpoints({ runIds: ["a"], targets: ["x"] })), ["w3"])
  },

  *"a journal is read in order, from any point and by type"(storage) {
    const entry = (seq: number, runId = "a") => ({ runId, seq, type: seq % 2 === 0 ? "even" : "odd" })
    yield* commit(storage, { entries: [entry(10), entry(0), entry(3, "b")] })
    yield* commit(storage, { entries: [entry(9), entry(2)] })
    expectEqual("all", yield* storage.journal("a", -1), [entry(0), entry(2), entry(9), entry(10)])
    expectEqual("after 2", yield* storage.journal("a", 2), [entry(9), entry(10)])
    expectEqual("by type", yield* storage.journal("a", 0, "even"), [entry(2), entry(10)])
  },

  *"a blob keeps any string"(storage) {
    const blobs = [...awkward, "x".repeat(3_000_000), "é\0".repeat(500_000)]
      .map((text, index) => ({ owner: `owner_${index % 2}`, name: `name_${index >> 1}`, text }))
    yield* commit(storage, { blobs })
    const keys = [...blobs.map(({ name, owner }) => ({ owner, name })), { owner: "owner_0", name: "none" }]
    expectInAnyOrder("blobs", yield* storage.blobs(keys), blobs)
    expectEqual("one blob", yield* storage.blobs(keys.slice(0, 1)), blobs.slice(0, 1))
  },

  *"spent entries may be deleted or kept, and no others go with them"(storage) {
    const entries = ["a", "b"].flatMap((runId) => [1, 2, 3].map((seq) => ({ runId, seq, type: "x" })))
    yield* commit(storage, { runs: { inserted: [run("a"), run("b")] }, entries })
    yield* commit(storage, { spentEntries: [{ runId: "a", seq: 2 }], entries: [{ runId: "a", seq: 4, type: "x" }] })
    const left = (yield* storage.journal("a", 0)).map(({ seq }) => seq).filter((seq) => seq !== 2)
    expectEqual("journals", [left, (yield* storage.journal("b", 0)).length], [[1, 3, 4], 3])
  },

  *"a purge takes a run or token with its entries and blobs, and nothing else"(storage) {
    const blobs = ["a", "b", "t"].map((owner) => ({ owner, name: "n", text: owner }))
    yield* commit(storage, {
      runs: { inserted: [run("a", { lane: "l", holder: "h", dueAt: 1 }), run("b")] },
      tokens: { inserted: [{ id: "t", status: "WAITING", dueAt: 1 }] },
      entries: [
        { runId: "a", seq: 1, type: "x" },
        { runId: "a", seq: 2, type: "x" },
        { runId: "b", seq: 1, type: "x" }
      ],
      blobs,
      tags: { added: [{ tag: "x", id: "a" }, { tag: "x", id: "b" }] }
    })
    yield* commit(storage, { purged: ["a", "t", "none"], tags: { removed: [{ tag: "x", id: "a" }] } })
    expectEqual("runs", ids(yield* storage.findRuns(everything)), ["b"])
    expectEqual("tagged runs", ids(yield* storage.findRuns({ ...everything, tag: "x" })), ["b"])
    expectEqual("tokens", yield* storage.findTokens(everything), [])
    expectEqual("journals", [(yield* storage.journal("a", 0)).length, (yield* storage.journal("b", 0)).length], [0, 1])
    expectEqual("blobs", yield* storage.blobs(blobs), [blobs[1]])
    expectEqual(
      "indexes",
      [yield* storage.lanes(), yield* storage.slots(), (yield* storage.due(9, 9)).runs],
      [[], [], []]
    )
  },

  *"one write takes thousands of rows"(storage) {
    const names = range(5085).map((number) => numbered("run", number))
    yield* commit(storage, { runs: { inserted: names.toReversed().map((id) => run(id, { lane: "l" })) } })
    const updated = names.map((id, n) => run(id, n % 3 === 0 ? { lane: "l", n } : { status: "COMPLETED", n }))
    yield* commit(storage, { runs: { updated }, entries: names.map((runId) => ({ runId, seq: 1, type: "x" })) })
    expectEqual("ascending", yield* storage.findRuns(everything), updated)
    expectEqual("descending", ids(yield* storage.findRuns({ ...everything, order: "descending" })), names.toReversed())
    expectInAnyOrder("get", (yield* storage.get({ runs: names })).runs, updated)
    const heads = yield* storage.transaction((transaction) => transaction.heads([{ lane: "l", key: "", limit: 9999 }]))
    expectInAnyOrder("heads", heads, updated.filter((row) => row.lane))
  },

  *"what is due comes earliest first, up to a limit, with the next time that is not"(storage) {
    const far = Number.MAX_SAFE_INTEGER
    const times = [30, -5, 20, 10, 31, far]
    const name = (dueAt: number): string => `at_${dueAt}`
    const waitpoint = (dueAt: number) => ({ id: name(dueAt), runId: "r", dueAt })
    yield* commit(storage, {
      runs: { inserted: [run("never"), ...times.map((dueAt) => run(name(dueAt), { dueAt }))] },
      tokens: { inserted: [...times, 40].map((dueAt) => ({ id: name(dueAt), status: "WAITING", dueAt })) },
      records: { inserted: [...times, 50].map((dueAt) => ({ kind: "k", id: name(dueAt), dueAt })) },
      waitpoints: { inserted: [...times, 60].map(waitpoint) }
    })
    const expected = (due: Array<number>, next: number): Storage.Due => ({
      runs: due.map(name),
      tokens: due.map(name),
      records: due.map((dueAt) => ({ kind: "k", id: name(dueAt) })),
      waitpoints: due.map(waitpoint),
      next
    })
    expectEqual("at 30", yield* storage.due(30, 10), expected([-5, 10, 20, 30], 31))
    expectEqual("at 30, two of each", yield* storage.due(30, 2), expected([-5, 10], 31))
    for (const [now, next] of [[-9, -5], [31, 40], [40, 50], [50, 60], [60, far], [far, undefined]] as const) {
      expectEqual(`next after ${now}`, (yield* storage.due(now, 1)).next, next)
    }
    yield* commit(storage, {
      runs: { updated: [run(name(-5)), run(name(31), { dueAt: 1 })] },
      records: { put: [{ kind: "k", id: name(-5), dueAt: 99 }] }
    })
    const { records, runs } = yield* storage.due(10, 10)
    expectEqual("after changes", [runs, ids(records)], [[name(31), name(10)], [name(10)]])
  }
}
