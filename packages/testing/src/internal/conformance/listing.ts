import type { Storage } from "perdure"
import { type Checks, commit, everything, expectEqual, expectInAnyOrder, ids, numbered, range, run } from "./support.ts"

const statuses = ["QUEUED", "EXECUTING", "COMPLETED", "FAILED", "DELAYED"]

/** The periods share no factor, so that every mix of values occurs. */
const sample = (n: number): Storage.RunRow =>
  run(numbered("run", n), {
    status: statuses[n % 5]!,
    task: ["a", "b", "ab"][n % 3]!,
    queue: ["a", "shared"][n % 2]!,
    version: n % 7 < 4 ? `v${n % 7 % 2}` : undefined,
    parentId: n % 11 < 9 ? `parent_${n % 11 % 3}` : undefined,
    holder: n % 13 < 9 ? `holder_${n % 13 % 2}` : undefined,
    updatedAt: n * 37 % 100
  })

const isTagged = (id: string): boolean => Number(id.slice(4)) % 17 < 10

const pagesOf = (prefix: string): Array<Storage.Page> =>
  (["ascending", "descending"] as const).flatMap((order) => [
    { order, limit: 1000 },
    { order, limit: 3, after: numbered(prefix, 20) },
    { order, limit: 3, before: numbered(prefix, 200) },
    { order, limit: 40, after: `${numbered(prefix, 99)}x`, before: numbered(prefix, 130) }
  ])

const onPage = (all: ReadonlyArray<{ readonly id: string }>, { after, before, limit, order }: Storage.Page) => {
  const within = ids(all).filter((id) => (after === undefined || id > after) && (before === undefined || id < before))
  return (order === "ascending" ? within : within.reverse()).slice(0, limit)
}

const matches = (query: Partial<Storage.RunQuery>) => (row: Storage.RunRow): boolean =>
  (query.ids?.includes(row.id) ?? true) && (query.statuses?.includes(row.status) ?? true) &&
  (query.tasks?.includes(row.task) ?? true) && (query.parentIds?.includes(row.parentId!) ?? true) &&
  (["queue", "version", "holder"] as const).every((field) =>
    query[field] === undefined || query[field] === row[field]
  ) &&
  (query.tag === undefined || (query.tag === "tag" && isTagged(row.id))) && row.updatedAt >= (query.updatedSince ?? 0)

const filters: Array<Partial<Storage.RunQuery>> = [
  {},
  { ids: [...range(100).map((n) => numbered("run", 297 - n * 3)), "none"] },
  { statuses: ["COMPLETED", "QUEUED", "none"] },
  { statuses: ["FAILED"] },
  { tasks: ["b", "a", "b"] },
  { parentIds: ["parent_0", "parent_2"] },
  { queue: "a" },
  { version: "v1" },
  { holder: "holder_0" },
  { tag: "tag" },
  { tag: "tag", updatedSince: 50 }
]

export const listing: Checks = {
  *"runs are found by any condition, any two and all together, a page at a time"(storage) {
    const runs = range(300).map(sample)
    const added = ids(runs).filter(isTagged).map((id) => ({ tag: "tag", id }))
    yield* commit(storage, { runs: { inserted: runs.toReversed() }, tags: { added } })
    const pairs = filters.flatMap((first, at) => filters.slice(at).map((second) => ({ ...first, ...second })))
    const together = Object.assign({}, ...filters) as Partial<Storage.RunQuery>
    const unmet = [{ ids: [] }, { statuses: [] }, { tasks: [] }, { parentIds: [] }, { tag: "none" }, { version: "" }]
    for (const filter of [...pairs, together, ...unmet]) {
      for (const page of pagesOf("run")) {
        const query = { ...filter, ...page }
        expectEqual(
          JSON.stringify(query),
          ids(yield* storage.findRuns(query)),
          onPage(runs.filter(matches(filter)), page)
        )
      }
    }
  },

  *"a run is found by what it has become, and no longer by what it was"(storage) {
    const before = { status: "a", queue: "a", version: "a", holder: "a" }
    yield* commit(storage, { runs: { inserted: [run("r", before)] }, tags: { added: [{ tag: "a", id: "r" }] } })
    let row = run("r", before)
    for (const field of ["status", "queue", "version", "holder"] as const) {
      row = { ...row, [field]: "b" }
      yield* commit(storage, { runs: { updated: [row] } })
      const find = (value: string) =>
        storage.findRuns({ ...everything, ...field === "status" ? { statuses: [value] } : { [field]: value } })
      expectEqual(field, [yield* find("a"), yield* find("b")], [[], [row]])
    }
    const tags = { added: [{ tag: "b", id: "r" }], removed: [{ tag: "a", id: "r" }] }
    yield* commit(storage, { runs: { updated: [{ ...row, updatedAt: 7 }] }, tags })
    const tagged = (tag: string, updatedSince: number) => storage.findRuns({ ...everything, tag, updatedSince })
    expectEqual(
      "tag and time",
      [yield* tagged("a", 0), ids(yield* tagged("b", 7)), yield* tagged("b", 8)],
      [[], ["r"], []]
    )
  },

  *"the starts of tags may narrow a list, and leave out no run that has one"(storage) {
    const tags = { a: "x%", b: "x%\uffff", c: "y", d: "xy" }
    const added = Object.entries(tags).flatMap(([id, tag]) => [{ id, tag }, { id, tag: `${tag}2` }])
    yield* commit(storage, { runs: { inserted: Object.keys(tags).map((id) => run(id)) }, tags: { added } })
    const found = ids(yield* storage.findRuns({ ...everything, tagStarts: ["x%", "y"] }))
    expectEqual("runs", found.filter((id) => id !== "d"), ["a", "b", "c"])
  },

  *"tokens are found by status and tag, and a tag does not mix them with runs"(storage) {
    const tokens = range(300).map((n) => ({ id: numbered("tok", n), status: statuses[n % 3]! }))
    const added = [...ids(tokens).filter(isTagged), "run_a"].map((id) => ({ tag: "tag", id }))
    yield* commit(storage, { tokens: { inserted: tokens }, runs: { inserted: [run("run_a")] }, tags: { added } })
    for (const wanted of [undefined, [], statuses.slice(1)]) {
      for (const tag of [undefined, "tag"]) {
        const expected = tokens.filter(({ id, status }) => (wanted?.includes(status) ?? true) && (!tag || isTagged(id)))
        for (const page of pagesOf("tok")) {
          const query = { ...page, statuses: wanted, tag }
          expectEqual(JSON.stringify(query), ids(yield* storage.findTokens(query)), onPage(expected, page))
        }
      }
    }
    expectEqual("runs", ids(yield* storage.findRuns({ order: "descending", limit: 1, tag: "tag" })), ["run_a"])
  },

  *"records of one kind are found a page at a time"(storage) {
    const of = (kind: string) => range(300).map((n) => ({ kind, id: numbered("rec", n) }))
    yield* commit(storage, { records: { inserted: [...of("a"), ...of("b"), ...of("c")] } })
    for (const page of pagesOf("rec")) {
      const expected = onPage(of("b"), page).map((id) => ({ kind: "b", id }))
      expectEqual(JSON.stringify(page), yield* storage.findRecords("b", page), expected)
    }
  },

  *"ids and keys are ordered by code point, and not as any language would"(storage) {
    const ordered = [" ", "-z", "10", "9", "B", "_", "a", "a b", "ab", "z", "é", "中", "\uffee"]
    yield* commit(storage, {
      runs: { inserted: ordered.toReversed().map((id) => run(id, { lane: "l", key: id })) },
      records: { inserted: ordered.map((id) => ({ kind: "k", id })) }
    })
    expectEqual("runs", ids(yield* storage.findRuns(everything)), ordered)
    const page = { order: "ascending", after: "9", limit: 3 } as const
    expectEqual("a page by task", ids(yield* storage.findRuns({ ...page, tasks: ["task"] })), ["B", "_", "a"])
    expectEqual("records", ids(yield* storage.findRecords("k", everything)), ordered)
    expectEqual("keys", yield* storage.keys([{ lane: "l", after: "9", limit: 3 }]), [["B", "_", "a"]])
  },

  *"runs are counted by queue and status"(storage) {
    yield* commit(storage, { runs: { inserted: range(31).map(sample) } })
    expectInAnyOrder("counts", yield* storage.counts(["QUEUED", "COMPLETED", "none"]), [
      { queue: "a", status: "QUEUED", count: 4 },
      { queue: "shared", status: "QUEUED", count: 3 },
      { queue: "a", status: "COMPLETED", count: 3 },
      { queue: "shared", status: "COMPLETED", count: 3 }
    ])
  }
}
