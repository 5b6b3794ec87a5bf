/** No operation may walk a table, whatever the planner has been led to believe about it. */
import { expect, it, vi } from "@effect/vitest"
import { Effect } from "effect"
import type { Storage } from "perdure"
import { changes, commit, numbered, range, run } from "../../../test/support/rows.ts"
import { postgres, sqlite } from "./databases.ts"

const tables = ["runs", "tokens", "records", "waitpoints", "entries", "blobs", "tags"]
const id = (n: number): string => numbered("run", n)
const common = { lane: "lane", version: "v1", parentId: "parent", dueAt: 5 }
const rare = { status: "FAILED", task: "rare", queue: "rare", version: "v2", parentId: "rare", holder: "rare" }

/** Rows that are all alike but for one in the middle, which is the worst case for statistics. */
const fill = (storage: Storage.Service, size: number) => {
  const names = range(size).map(id)
  return commit(storage, {
    runs: { inserted: names.map((name, n) => run(name, n === size / 2 ? rare : common)) },
    tokens: { inserted: names.map((name, n) => ({ id: name, status: n === size / 2 ? "rare" : "WAITING", dueAt: 5 })) },
    records: { inserted: names.map((name) => ({ kind: "k", id: name, dueAt: 5 })) },
    waitpoints: { inserted: names.map((name) => ({ id: name, runId: name, target: name, dueAt: 5 })) },
    entries: names.map((runId) => ({ runId, seq: 1, type: "step" })),
    blobs: names.map((owner) => ({ owner, name: "n", text: "" })),
    tags: { added: names.map((name) => ({ tag: "tag", id: name })) }
  })
}

const some = [id(7001), id(7002), id(7003)]
const keys = { runs: some, tokens: some, records: some.map((name) => ({ kind: "k", id: name })) }
const page = { order: "descending", limit: 5 } as const
const filters: Array<Partial<Storage.RunQuery>> = [
  {},
  { ids: some, tag: "tag", statuses: ["QUEUED"] },
  { statuses: ["FAILED"] },
  { statuses: ["QUEUED"], before: id(3000) },
  { statuses: ["QUEUED"], tasks: ["rare"] },
  { tasks: ["rare"] },
  { tasks: ["task"], after: id(3000), order: "ascending" },
  { queue: "rare" },
  { version: "v2" },
  { version: "v1", statuses: ["FAILED"] },
  { version: "v1", tasks: ["rare"] },
  { parentIds: ["rare", "parent"] },
  { holder: "rare" },
  { tagStarts: ["rare", "tag:"] },
  { tag: "tag", statuses: ["QUEUED"] }
]

const operations: Record<string, (transaction: Storage.Transaction) => Storage.Operation<unknown>> = {
  ...Object.fromEntries(filters.map((filter) => [JSON.stringify(filter), (tx) => tx.findRuns({ ...page, ...filter })])),
  lock: (tx) => tx.lock(keys, true),
  "assume runs": (tx) => Effect.sync(() => tx.assume!({ runs: some.map((name) => run(name)) })),
  "assume records": (tx) => Effect.sync(() => tx.assume!({ records: keys.records })),
  tokens: (tx) => tx.findTokens({ ...page, statuses: ["rare"] }),
  records: (tx) => tx.findRecords("k", page),
  waitpoints: (tx) => tx.findWaitpoints({ ids: some, runIds: some, targets: some }),
  journal: (tx) => tx.journal(id(7001), 0),
  blobs: (tx) => tx.blobs(some.map((owner) => ({ owner, name: "n" }))),
  lanes: (tx) => tx.lanes(),
  keys: (tx) => tx.keys([{ lane: "lane", limit: 5 }]),
  heads: (tx) => tx.heads([{ lane: "lane", key: "", limit: 5 }]),
  slots: (tx) => tx.slots(),
  counts: (tx) => tx.counts(["FAILED"]),
  due: (tx) => tx.due(9, 5),
  write: (tx) =>
    tx.write(changes({
      runs: { updated: some.map((name) => run(name)) },
      tokens: { updated: some.map((name) => ({ id: name, status: "COMPLETED" })) },
      records: { deleted: keys.records },
      waitpoints: { deleted: some },
      tags: { removed: some.map((name) => ({ tag: "tag", id: name })) },
      spentEntries: [{ runId: id(7001), seq: 1 }],
      purged: [id(8001), id(8002)]
    }))
}

/** What is assumed here is not so, which takes as much looking as if it were. */
const perform = (storage: Storage.Service, name: string) =>
  Effect.catchIf(
    storage.transaction(operations[name]!),
    ({ reason }) => reason === "conflict" && name.startsWith("assume"),
    () => Effect.void
  )

it.scoped.each(["missing", "of empty tables", "of a few rows", "fresh"])(
  "on PostgreSQL, with statistics that are %s, every operation reads only a few pages",
  (statistics) =>
    Effect.gen(function*() {
      const { hosted, sql, table } = yield* postgres
      const storage = yield* hosted
      const each = (statement: (name: string) => string) =>
        Effect.forEach(tables, (name) => sql.unsafe(statement(table(name))))
      yield* each((name) => `ALTER TABLE ${name} SET (autovacuum_enabled = false)`)
      if (statistics === "of a few rows") {
        yield* fill(storage, 4)
        yield* each((name) => `ANALYZE ${name}`)
        yield* each((name) => `DELETE FROM ${name}`)
      }
      if (statistics === "of empty tables") {
        // Rows that were rolled back can be vacuumed at once. Deleted ones stay while another test has a snapshot.
        yield* Effect.flip(sql.withTransaction(Effect.zipRight(fill(storage, 2000), Effect.fail("roll back"))))
        yield* each((name) => `VACUUM (ANALYZE, TRUNCATE false) ${name}`)
      }
      yield* fill(storage, 20_000)
      if (statistics === "fresh") yield* each((name) => `ANALYZE ${name}`)
      const pagesRead = sql<{ name: string; pages: number }>`SELECT relname AS name,
        pg_stat_get_xact_blocks_fetched(oid)::int AS pages FROM pg_class
        WHERE relnamespace = ${table("").slice(0, -1)}::regnamespace ORDER BY oid`
      for (const name of Object.keys(operations)) {
        const [before, , after] = yield* sql.withTransaction(
          Effect.all([pagesRead, perform(storage, name), pagesRead])
        )
        const read = after.map((row, at) => ({ ...row, pages: row.pages - before[at]!.pages }))
        expect(read.some(({ pages }) => pages > 0), name).toBe(true)
        // The smallest index has about 80 pages.
        expect(read.filter(({ pages }) => pages > 45), name).toEqual([])
      }
    })
)

it.scoped.each(["missing", "of one row"])(
  "on SQLite, opened with statistics that are %s, every operation searches an index",
  (statistics) =>
    Effect.gen(function*() {
      const { hosted, sql } = yield* sqlite
      yield* fill(yield* hosted, 1)
      if (statistics !== "missing") yield* sql`ANALYZE`
      const storage = yield* hosted
      const sent = vi.spyOn(yield* Effect.scoped(sql.reserve), "executeValues")
      for (const name of Object.keys(operations)) {
        sent.mockClear()
        yield* perform(storage, name)
        const plans = yield* Effect.forEach(
          sent.mock.calls,
          ([text, params]) => sql.unsafe<{ detail: string }>(`EXPLAIN QUERY PLAN ${text}`, params)
        )
        const steps = plans.flat().map(({ detail }) => detail)
        expect(steps.join(), name).toMatch(/INDEX|PRIMARY KEY/)
        // One scan is of the groups that were found, which also go by `r`. One in index order stops at its limit.
        const allowed = sent.mock.calls.filter(([text]) => text.includes("FROM found AS r")).map(() => "SCAN r")
        expect(steps.filter((step) => /^SCAN (r|t|perdure_.*)$|AUTOMATIC|FILTER ON/.test(step)), name).toEqual(allowed)
      }
    })
)
