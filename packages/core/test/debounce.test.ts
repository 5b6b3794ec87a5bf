import { expect } from "@effect/vitest"
import { Duration, Effect, TestClock } from "effect"
import { Runs, Task, TaskQueue, Wait } from "perdure"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"
import {
  DAY,
  items,
  MINUTE,
  Probe,
  range,
  runsOf,
  SECOND,
  startExecutors,
  summary,
  triggerForms
} from "../../../test/support/flow.ts"

const leading = { key: "k", delay: "10s" }
const trailing = { ...leading, mode: "trailing" } as const

onEveryStorage("debounce", (test) => {
  for (const [form, trigger] of Object.entries(triggerForms)) {
    for (const [debounce, kept] of [[leading, "1"], [trailing, "3"]] as const) {
      test(`${form} pushes the run back, and each caller gets payload ${kept} of 3`, function*() {
        const probe = new Probe()
        const Save = probe.task({ id: "save" })
        yield* startExecutors(2, { tasks: [Save] })
        const results = []
        for (const label of ["1", "2", "3"]) {
          results.push(yield* trigger(Save, label, { debounce }))
          yield* TestClock.adjust("9 seconds")
        }
        yield* TestClock.adjust("1 minute")
        expect(probe.starts).toMatchObject([{ label: kept, at: 28 * SECOND }])
        for (const result of results) expect(summary(yield* result)).toBe(kept)
      })
    }
  }

  test("triggers that race from several clients get one handle", function*() {
    const Save = new Probe().task({ id: "save" })
    const executors = yield* startExecutors(3, { tasks: [Save] })
    const handles = yield* Effect.forEach(
      range(30),
      (index) => executors[index % 3]!.use(Save.trigger("", { debounce: trailing })),
      { concurrency: "unbounded" }
    )
    const { runs } = yield* Save.batchTrigger(items(3, "batch", { debounce: trailing }))
    expect(new Set([...handles, ...runs].map(({ id }) => id)).size).toBe(1)
    expect(yield* runsOf()).toMatchObject([{ payload: "batch2" }])
  })

  test("a key belongs to its task", function*() {
    const [A, B] = [new Probe().task({ id: "a" }), new Probe().task({ id: "b" })]
    yield* A.trigger("", { debounce: leading })
    yield* B.trigger("", { debounce: leading })
    yield* A.trigger("", { debounce: { ...leading, key: "k\u0000" } })
    yield* Task.ref("a").trigger("", { debounce: leading })
    expect(yield* runsOf()).toHaveLength(3)
  })

  for (const [debounce, n] of [[leading, 1], [trailing, 2]] as const) {
    test(`the run has the tags, metadata, retry, maxDuration and machine of trigger ${n} of 2`, function*() {
      const seen: Array<unknown> = []
      const Save = Task.make({
        id: "save",
        run: (_, { maxDuration }) => Effect.failSync(() => seen.push(Duration.toMinutes(maxDuration)))
      })
      yield* startExecutor({ tasks: [Save] })
      const [run] = yield* Effect.forEach([1, 2], (n) =>
        Save.trigger(n, {
          debounce,
          tags: [`tag${n}`],
          metadata: { [`field${n}`]: n },
          retry: { maxAttempts: n + 1 },
          maxDuration: { minutes: n },
          machine: `machine${n}`
        }))
      yield* TestClock.adjust("1 hour")
      const { payload, tags, metadata, machine } = yield* Runs.retrieve(run!)
      expect([payload, tags, metadata, machine]).toEqual([n, [`tag${n}`], { [`field${n}`]: n }, `machine${n}`])
      expect(seen).toEqual(range(n + 1).map(() => n))
      expect(yield* runsOf({ tag: `tag${n}` })).toHaveLength(1)
      expect(yield* runsOf({ tag: `tag${3 - n}` })).toEqual([])
    })
  }

  test("a trigger that would pass maxDelay leaves the run as it is, and makes a new one", function*() {
    const probe = new Probe()
    const Save = probe.task({ id: "save" })
    yield* startExecutor({ tasks: [Save] })
    for (const second of [0, 5, 10, 15, 20]) {
      yield* Save.trigger(`at ${second}`, { debounce: { ...trailing, maxDelay: "20s" } })
      yield* TestClock.adjust(second === 15 ? 4999 : 5000)
    }
    yield* TestClock.adjust("1 minute")
    expect(probe.starts).toMatchObject([{ label: "at 10", at: 20 * SECOND }, { label: "at 20", at: 29_999 }])
  })

  test("the maxDelay that counts is the new trigger's", function*() {
    const Save = new Probe().task({ id: "save" })
    const first = yield* Save.trigger("", { debounce: { ...leading, maxDelay: "11s" } })
    yield* TestClock.adjust("5 seconds")
    expect(yield* Save.trigger("", { debounce: leading })).toEqual(first)
    expect(yield* Save.trigger("", { debounce: { ...leading, maxDelay: "12s" } })).not.toEqual(first)
  })

  for (const state of ["EXECUTING", "WAITING", "DELAYED", "COMPLETED"]) {
    test(`three triggers after the run has started, and is ${state}, make one more with the last payload`, function*() {
      const Save = Task.make({
        id: "save",
        retry: { maxAttempts: 2, minDelay: "1 hour" },
        run: (label: string): Effect.Effect<void, string> =>
          ({ EXECUTING: Effect.never, WAITING: Wait.for("1h"), DELAYED: Effect.fail("again") })[label] ?? Effect.void
      })
      yield* startExecutor({ tasks: [Save] })
      const first = yield* Save.trigger(state, { debounce: trailing })
      yield* TestClock.adjust("10 seconds")
      for (const label of ["a", "b", "c"]) yield* Save.trigger(label, { debounce: trailing })
      yield* TestClock.adjust("1 minute")
      expect(yield* runsOf()).toMatchObject([
        { id: first.id, payload: state, status: state },
        { payload: "c", status: "COMPLETED" }
      ])
    })
  }

  test("a run that is due but has not started is still pushed back, days later, and its ttl with it", function*() {
    const probe = new Probe()
    const Save = probe.task({ id: "save" })
    yield* startExecutor({ tasks: [Save] })
    yield* TaskQueue.pause("save")
    const first = yield* Save.trigger("first", { debounce: trailing, ttl: "25 hours" })
    yield* TestClock.adjust("1 day")
    expect(yield* Save.trigger("second", { debounce: { ...trailing, delay: "1 day" } })).toEqual(first)
    yield* TaskQueue.resume("save")
    yield* TestClock.adjust("2 days")
    expect(probe.starts).toMatchObject([{ label: "second", at: 2 * DAY }])
  })

  test("a trigger after a cancel makes a new run", function*() {
    const Save = new Probe().task({ id: "save" })
    const first = yield* Save.trigger("", { debounce: leading })
    yield* Runs.cancel(first)
    expect(yield* statusOf(yield* Save.trigger("", { debounce: leading }))).toBe("DELAYED")
    expect(yield* statusOf(first)).toBe("CANCELED")
  })

  test("a repeated idempotency key changes nothing, and a new one names the merged run", function*() {
    const probe = new Probe()
    const Save = probe.task({ id: "save" })
    yield* startExecutor({ tasks: [Save] })
    const first = yield* Save.trigger("a", { debounce: trailing, idempotencyKey: "a" })
    yield* Save.trigger("b", { debounce: trailing, idempotencyKey: "b" })
    yield* TestClock.adjust("5 seconds")
    expect(yield* Save.trigger("a again", { debounce: trailing, idempotencyKey: "a" })).toEqual(first)
    yield* TestClock.adjust("1 minute")
    expect(yield* Save.trigger("b again", { debounce: trailing, idempotencyKey: "b" })).toEqual(first)
    yield* TestClock.adjust("1 minute")
    expect(probe.starts).toMatchObject([{ label: "b", at: 10 * SECOND }])
  })

  const waitingParents = function*() {
    const probe = new Probe()
    const Save = probe.task({ id: "save" })
    const Parent = Task.make({
      id: "parent",
      run: (label: string) => Effect.zipLeft(Save.triggerAndWait(label, { debounce: trailing }), Wait.for("1m"))
    })
    yield* startExecutors(2, { tasks: [Parent, Save] })
    const parents = yield* Effect.forEach(
      ["a", "b", "c"],
      (label) => Effect.zipLeft(Parent.trigger(label), TestClock.adjust("1 second"))
    )
    return { probe, parents }
  }

  test("every parent that waits gets the one result, and a replay pushes nothing", function*() {
    const { probe, parents } = yield* waitingParents()
    yield* TestClock.adjust(5 * MINUTE)
    expect(yield* Effect.forEach(parents, (parent) => Runs.result(parent))).toEqual(["c", "c", "c"])
    expect(probe.times).toEqual([12 * SECOND])
  })

  test("canceling a parent that joined the run leaves it to the others", function*() {
    const { parents: [first, second, third] } = yield* waitingParents()
    yield* Runs.cancel(second!)
    yield* TestClock.adjust(5 * MINUTE)
    expect([yield* Runs.result(first!), yield* Runs.result(third!)]).toEqual(["c", "c"])
  })
})
