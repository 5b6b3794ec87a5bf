import { expect } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Client, CurrentRun, Runs, Storage, Task } from "perdure"
import { changing, onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { commit } from "../../../test/support/rows.ts"

const task = Task.make({
  id: "task",
  run: (name: string) => name === "late" ? CurrentRun.addTags("user:zed") : Effect.void
})

const found = (search: string, filter: Runs.Filter = {}) =>
  Effect.map(Runs.page({ ...filter, search }), ({ items }) => items.map(({ payload }) => payload))

const withClient = (change: Parameters<typeof changing>[0]) =>
  Effect.provide(Layer.provide(Client.layer(), changing(change)))

const fill = Effect.all([
  task.trigger("keyed", { idempotencyKey: "order-1001" }),
  task.trigger("single", { singleton: { key: "order-1002" } }),
  task.trigger("tagged", { tags: ["order:1001", "invoice:1001", "a%_\\😀:\0x"] }),
  task.trigger("plain", { tags: ["order-1001x"] })
])

const searches = {
  "order-1001": ["plain", "keyed"],
  "order-1002": ["single"],
  "order": ["plain", "tagged"],
  "100": ["tagged"],
  "order:1001": ["tagged"],
  "a%_\\😀": ["tagged"],
  "\0": ["tagged"],
  "a%x": [],
  "001": []
}

const searchAll = Effect.map(
  Effect.forEach(Object.keys(searches), (text) => Effect.map(found(text), (names) => [text, names])),
  Object.fromEntries
)

onEveryStorage("a search", (test) => {
  test("finds a run by a whole key, or the start of a tag or of its part after the colon, and reads no other", function*() {
    yield* fill
    expect(yield* searchAll).toEqual(searches)
    const sizes: Array<number> = []
    yield* found("order-1002").pipe(withClient((storage) => ({
      findRuns: (query) => Effect.tap(storage.findRuns(query), (rows) => sizes.push(rows.length))
    })))
    expect(sizes).toEqual([1])
  })

  test("finds the same on a storage that has no index for it", function*() {
    yield* fill
    const ignoring = withClient((storage) => ({
      findRuns: (query) => storage.findRuns({ ...query, tagStarts: undefined })
    }))
    expect(yield* ignoring(searchAll)).toEqual(searches)
  })

  test("goes with other conditions and pages, follows a run's tags, and leaves nothing after retention", function*() {
    yield* startExecutor({ tasks: [task] })
    yield* task.triggerAndWait("late", { singleton: { key: "k" } })
    const waiting = yield* task.trigger("waiting", { tags: ["user:zoe"], delay: "1h" })
    expect([yield* found("z"), yield* found("z", { status: "COMPLETED" })]).toEqual([["waiting", "late"], ["late"]])
    const { nextCursor: cursor } = yield* Runs.page({ search: "z", limit: 1 })
    expect((yield* Runs.page({ search: "z", cursor })).items).toMatchObject([{ payload: "late" }])
    yield* Runs.cancel(waiting)
    const storage = yield* Storage.Storage
    const rows = yield* storage.findRuns({ order: "ascending", limit: 9 })
    yield* Runs.prune({ olderThan: 0 })
    // Tags show only through their runs, so those are put back.
    yield* commit(storage, { runs: { inserted: rows } })
    expect(yield* storage.findRuns({ order: "ascending", limit: 9, tagStarts: ["\\", "user"] })).toEqual([])
  })
})
