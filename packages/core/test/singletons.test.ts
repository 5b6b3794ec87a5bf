import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { Runs, Schedules, Storage, Task, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

const task = Task.make({ id: "task", run: (hours: number) => Effect.as(Wait.for({ hours }), hours) })
const under = (key: string, mode?: "replace") => ({ singleton: { key, mode } })
const statuses = Effect.map(Runs.page(), ({ items }) => items.map(({ status }) => status).sort())

onEveryStorage("a singleton", (test) => {
  test("gives the live run of its key to every client, and is free once that has ended", function*() {
    const executors = [yield* startExecutor({ tasks: [task] }), yield* startExecutor({ tasks: [task] })]
    const runs = yield* Effect.forEach([...executors, ...executors], ({ use }) => use(task.trigger(1, under("a"))), {
      concurrency: "unbounded"
    })
    expect(new Set(runs.map(({ id }) => id)).size).toBe(1)
    expect((yield* Runs.retrieve(runs[0]!)).singletonKey).toBe("a")
    expect((yield* task.trigger(1, under("b"))).id).not.toBe(runs[0]!.id)
    expect((yield* Task.ref("other").trigger(1, under("a"))).id).not.toBe(runs[0]!.id)
    expect(yield* TestExecutor.fastForward(task.triggerAndWait(2, under("a")))).toBe(1)
    expect(yield* TestExecutor.fastForward(task.triggerAndWait(2, under("a")))).toBe(2)
  })

  test("with replace cancels the live run, in a batch too", function*() {
    yield* startExecutor({ tasks: [task] })
    const first = yield* task.trigger(1, under("a"))
    const { runs } = yield* task.batchTrigger([
      { payload: 2, options: under("a") },
      { payload: 3, options: under("a", "replace") },
      { payload: 4, options: under("a", "replace") },
      { payload: 5, options: under("a") }
    ])
    expect([runs[0]!.id, runs[3]!.id]).toEqual([first.id, runs[2]!.id])
    expect(yield* Effect.forEach(runs, statusOf)).toEqual(["CANCELED", "CANCELED", "WAITING", "WAITING"])
  })

  test("lets a run replace itself, and refuses one that would wait for itself", function*() {
    const declared = Task.make({ id: "self" })
    const self = declared.implement((step: any) =>
      step === "replace" ? declared.trigger("wait", under("a", "replace")) : declared.triggerAndWait("x", under("a"))
    )
    yield* startExecutor({ tasks: [self] })
    const first = yield* self.trigger("replace", under("a"))
    expect(yield* statusOf(first)).toBe("CANCELED")
    expect((yield* Runs.page({ parent: first })).items).toMatchObject([{
      status: "FAILED",
      error: { _tag: "Deadlock" }
    }])
  })

  for (
    const [mode, expected] of [[undefined, ["WAITING"]], ["replace", ["CANCELED", "CANCELED", "WAITING"]]] as const
  ) {
    test(`is shared by a schedule and a trigger, with ${mode ?? "skip"}`, function*() {
      yield* startExecutor({ tasks: [task] })
      yield* task.trigger(9, under("a"))
      const schedule = yield* Schedules.upsert(task, {
        id: "s",
        cron: "@hourly",
        payload: 9,
        options: under("a", mode)
      })
      expect(schedule.options.singleton).toEqual({ key: "a", mode: mode ?? "skip" })
      yield* TestClock.adjust("150 minutes")
      expect(yield* statuses).toEqual(expected)
    })
  }

  test("passes to a repair, which is refused while another run has the key", function*() {
    const old = yield* task.trigger(1, under("a", "replace"))
    const live = yield* task.trigger(1, under("a", "replace"))
    expect((yield* Effect.flip(Runs.continue(old))).message).toContain(`Run ${live.id} is live`)
    yield* Runs.cancel(live)
    const next = yield* Runs.replay(old)
    expect((yield* task.trigger(1, under("a"))).id).toBe(next.id)
  })

  test("refuses bad options, and leaves nothing behind", function*() {
    for (
      const options of [under(""), under("a", "both" as never), { ...under("a"), debounce: { key: "a", delay: 1 } }]
    ) {
      expect(yield* Effect.flip(task.trigger(1, options))).toMatchObject({ _tag: "InvalidOption" })
    }
    yield* Runs.cancel(yield* task.trigger(1, under("a")))
    yield* Runs.prune({ olderThan: 0 })
    expect(yield* (yield* Storage.Storage).findRecords("singleton", { order: "ascending", limit: 1 })).toEqual([])
  })
})
