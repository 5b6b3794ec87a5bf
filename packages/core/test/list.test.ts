import { expect } from "@effect/vitest"
import { Effect, Schema, Stream, TestClock } from "effect"
import { Runs, Task, TaskQueue, Token, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { items, range, runsOf } from "../../../test/support/flow.ts"
import { Echo, HOUR, look } from "../../../test/support/workflows.ts"

const payloadsOf = (filter: Runs.Filter) => Effect.map(runsOf(filter), (runs) => runs.map(({ payload }) => payload))

onEveryStorage("Runs.list", (test) => {
  test("filters by each condition, and by several together", function*() {
    const urgent = TaskQueue.make({ name: "urgent" })
    const Fail = Task.make({ id: "fail", version: "2", run: (_: string) => Effect.fail("no") })
    const Parent = Task.make({
      id: "parent",
      run: (_: string) => Effect.zipRight(Echo.trigger("child", { tags: ["t"] }), Wait.for("9 days"))
    })
    yield* startExecutor({ tasks: [Echo, Fail, Parent], queues: [urgent] })
    yield* Fail.trigger("failed", { tags: ["t", "u"] })
    yield* TestClock.adjust("1 hour")
    const batch = yield* Echo.batchTrigger([{ payload: "now" }, { payload: "later", options: { delay: "9 days" } }])
    yield* TestClock.adjust("1 hour")
    const parent = yield* look(yield* Parent.trigger("waiting", { queue: urgent }))
    yield* Task.ref("absent").trigger("pending")
    const cases: Array<[Runs.Filter, Array<string>]> = [
      [{}, ["failed", "now", "later", "waiting", "child", "pending"]],
      [{ status: "COMPLETED" }, ["now", "child"]],
      [{ status: ["FAILED", "WAITING", "DELAYED"] }, ["failed", "later", "waiting"]],
      [{ status: "PENDING_VERSION" }, ["pending"]],
      [{ status: "QUEUED" }, []],
      [{ status: [] }, []],
      [{ task: Echo }, ["now", "later", "child"]],
      [{ task: ["fail", Parent] }, ["failed", "waiting"]],
      [{ tag: "t" }, ["failed", "child"]],
      [{ tag: ["u", "t", "u", "none"] }, ["failed", "child"]],
      [{ tag: ["u", "t"], status: "COMPLETED" }, ["child"]],
      [{ tag: [] }, []],
      [{ batch }, ["now", "later"]],
      [{ batch: "nothing" }, []],
      [{ parent }, ["child"]],
      [{ queue: urgent }, ["waiting"]],
      [{ queue: "fail" }, ["failed"]],
      [{ version: "2" }, ["failed"]],
      [{ from: new Date(HOUR), to: new Date(2 * HOUR) }, ["now", "later"]],
      [{ to: new Date(HOUR + 1), from: new Date(-5) }, ["failed", "now", "later"]],
      [{ tag: "t", task: Echo, status: "COMPLETED", parent, queue: "echo", from: new Date(1) }, ["child"]],
      [{ batch, status: "DELAYED" }, ["later"]],
      [{ batch, tag: "t" }, []]
    ]
    for (const [filter, expected] of cases) expect(yield* payloadsOf(filter), JSON.stringify(filter)).toEqual(expected)
  })

  test("streams more than a page, newest first", function*() {
    yield* Echo.batchTrigger(items(450, "r"))
    const runs = yield* Stream.runCollect(Runs.list())
    expect([...runs].map(({ payload }) => payload)).toEqual(range(450).map((index) => `r${449 - index}`))
  })

  test("pages through the runs that have any of several tags, each once", function*() {
    const tagsOf = (n: number) => [2, 3, 7].filter((factor) => n % factor === 0).map((factor) => `by\t${factor}`)
    yield* Echo.batchTrigger(range(60).map((n) => ({ payload: `${n}`, options: { tags: tagsOf(n) } })))
    const seen: Array<unknown> = []
    let cursor: string | undefined
    do {
      const page: Runs.Page<Runs.Run> = yield* Runs.page({ tag: ["by\t7", "by\t3"], limit: 4, cursor })
      seen.push(...page.items.map(({ payload }) => payload))
      cursor = page.nextCursor
    } while (cursor)
    expect(seen).toEqual(range(60).filter((n) => n % 3 === 0 || n % 7 === 0).reverse().map(String))
    for (const tag of [["a", ""], range(101).map(String)]) {
      expect(yield* Effect.flip(Runs.page({ tag }))).toMatchObject({ _tag: "InvalidOption", option: "tag" })
    }
  })

  test("tokens are listed by any of several tags too", function*() {
    for (const tags of [["a"], ["b"], ["a", "c"], ["c"]]) yield* Token.create({ tags })
    const { items } = yield* Token.page({ tag: ["a", "c"] })
    expect(items.map(({ tags }) => tags)).toEqual([["c"], ["a", "c"], ["a"]])
  })

  test("pages stay stable while runs arrive and leave the filter", function*() {
    const delayed = { delay: "1 day" } as const
    yield* Echo.batchTrigger(items(9, "r", delayed))
    const pages: Array<string> = []
    let cursor: string | undefined
    do {
      const page: Runs.Page<Runs.Run> = yield* Runs.page({ status: "DELAYED", limit: 3, cursor })
      pages.push(page.items.map(({ payload }) => payload).join(" "))
      cursor = page.nextCursor
      yield* Echo.batchTrigger(items(2, "new", delayed))
      yield* Runs.cancel(page.items.at(-1)!)
    } while (cursor)
    expect(pages).toEqual(["r8 r7 r6", "r5 r4 r3", "r2 r1 r0"])
  })

  test("decodes the outputs of a task that is given whole, and names the large values that it leaves out", function*() {
    const When = Task.make({ id: "when", success: Schema.Date, run: (_: string) => Effect.succeed(new Date(5)) })
    const executor = yield* startExecutor({ tasks: [When] })
    const large = "x".repeat(3000)
    const { id } = yield* executor.use(When.trigger(large, { metadata: { large } }))
    expect(yield* runsOf({ task: When }))
      .toMatchObject([{ output: new Date(5), payload: undefined, omitted: ["metadata", "payload"] }])
    expect(yield* Runs.retrieve(id)).toMatchObject({ payload: large, metadata: { large }, omitted: [] })
  })

  test("refuses a malformed filter, limit or cursor", function*() {
    const wrong = { limit: 1001, cursor: "page 2", status: "DONE", tag: "", from: new Date(NaN), to: "today" }
    for (const [option, value] of Object.entries(wrong)) {
      expect(yield* Effect.flip(Runs.page({ [option]: value }))).toMatchObject({ _tag: "InvalidOption", option })
    }
  })
})
