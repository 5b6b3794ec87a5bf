import { afterAll, expect, it, layer } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Layer, Schedule } from "effect"
import { Client, Runs, type Task, TaskQueue } from "perdure"
import { mostWithin, range } from "../support/flow.ts"
import { Ledger, type Line } from "../support/ledger.ts"
import { storageAt } from "../support/places.ts"
import { spawnWorker } from "../support/processes.ts"
import { freshFile, freshSchema } from "../support/storages.ts"
import { type Fact, PERIOD, workWith } from "./tasks.ts"
import type { Config } from "./worker.ts"

class Notes extends Context.Tag("test/Notes")<Notes, Ledger<Fact>>() {}

const machines = ["m0", "m1", "m2"]

const Cluster = Layer.unwrapScoped(Effect.gen(function*() {
  const place = { kind: "postgres", ...yield* freshSchema } as const
  const ledger = new Ledger<Fact>(yield* freshFile)
  yield* Effect.forEach(machines, (machine) =>
    Effect.flatMap(
      spawnWorker<Config>(new URL("worker.ts", import.meta.url)),
      (worker) => worker.start({ place, ledger: ledger.path, machine })
    ), { concurrency: "unbounded" })
  return Layer.merge(Layer.provide(Client.layer(), storageAt(place)), Layer.succeed(Notes, ledger))
}))

/**
 * Triggers `each` runs for every set of options, and gives what they noted. None leaves until `fill` are inside, which
 * shows that the limit can be reached. A quarter are bound to each worker, and all three compete for the rest.
 */
const observe = (group: string, kinds: ReadonlyArray<Task.TriggerOptions>, each: number, fill = 0) =>
  Effect.gen(function*() {
    const ledger = yield* Notes
    const read = () => ledger.read().filter((line) => line.group === group && line.event !== "open")
    const batch = range(each).flatMap((index) =>
      kinds.map((options) => ({ payload: group, options: { ...options, machine: machines[index % 4] } }))
    )
    const exits = yield* Effect.fork(workWith(ledger).batchTriggerAndWait(batch))
    yield* Effect.repeat(Effect.sync(read), {
      until: (lines) => only("enter", lines).length >= fill,
      schedule: Schedule.spaced(20)
    })
    ledger.write({ event: "open", group })
    expect((yield* Fiber.join(exits)).filter(Exit.isSuccess)).toHaveLength(batch.length)
    expect(only("start", read())).toHaveLength(batch.length)
    expect(new Set(read().map(({ pid }) => pid)).size).toBe(3)
    return read()
  })

const only = (event: Fact["event"], lines: ReadonlyArray<Line<Fact>>) => lines.filter((line) => line.event === event)

const peak = (lines: ReadonlyArray<Fact>): number => {
  let inside = 0
  return Math.max(...lines.map(({ event }) => inside += event === "enter" ? 1 : event === "leave" ? -1 : 0))
}

/**
 * A task notes its start some time after it was let through, and a busy machine stretches that time. So what must hold
 * at any speed is that no start comes before the earliest time that the limit allows.
 */
const tooEarly = (lines: ReadonlyArray<Line<Fact>>, limit: number, since: number) =>
  only("start", lines).map(({ at }) => at - since).sort((a, b) => a - b)
    .filter((elapsed, index) => elapsed < Math.floor(index / limit) * PERIOD)

const storedStarts = (filter: Runs.Filter) =>
  Effect.map(Runs.page(filter), ({ items }) => items.map(({ startedAt }) => startedAt!.getTime()))

const keys = ["x", "y", "z"]

// `layer` rebinds the methods of the one global `it`, which the files that follow in this worker use too.
const methods = { ...it }
afterAll(() => void Object.assign(it, methods))

layer(Cluster, { excludeTestServices: true, timeout: "2 minutes" })("three worker processes on PostgreSQL", (it) => {
  it.effect("fill a queue's limit and never pass it", () =>
    Effect.gen(function*() {
      expect(peak(yield* observe("queue", [{ queue: "three" }], 60, 3))).toBe(3)
    }))

  it.effect("fill each key's limit and never pass it", () =>
    Effect.gen(function*() {
      const lines = yield* observe(
        "keys",
        keys.map((concurrencyKey) => ({ queue: "twoPerKey", concurrencyKey })),
        24,
        6
      )
      expect(keys.map((key) => peak(lines.filter((line) => line.key === key)))).toEqual([2, 2, 2])
    }))

  it.effect("never pass a queue's rate limit", () =>
    Effect.gen(function*() {
      const since = Date.now()
      const lines = yield* observe("rate", keys.map((concurrencyKey) => ({ queue: "rated", concurrencyKey })), 12)
      expect(tooEarly(lines, 5, since)).toEqual([])
      expect(mostWithin(yield* storedStarts({ queue: "rated" }), PERIOD)).toBeLessThanOrEqual(5)
    }))

  it.effect("never pass a key's rate limit", () =>
    Effect.gen(function*() {
      const since = Date.now()
      const kinds = keys.map((key) => ({ queue: "ratedPerKey", concurrencyKey: key, tags: [key] }))
      const lines = yield* observe("key rate", kinds, 12)
      for (const key of keys) {
        expect(tooEarly(lines.filter((line) => line.key === key), 2, since)).toEqual([])
        expect(mostWithin(yield* storedStarts({ tag: key }), PERIOD)).toBeLessThanOrEqual(2)
      }
    }))

  it.scoped("fill the global limit, and never pass it or its base", () =>
    Effect.gen(function*() {
      yield* Effect.acquireRelease(
        TaskQueue.setGlobalLimit({ concurrencyLimit: 2 }),
        () => Effect.orDie(TaskQueue.setGlobalLimit(undefined))
      )
      const queues = ["a", "b", "c"]
      const lines = yield* observe("global", queues.map((queue) => ({ queue })), 20, 4)
      expect(peak(lines)).toBe(4)
      expect(Math.max(...queues.map((queue) => peak(lines.filter((line) => line.queue === queue))))).toBe(2)
    }))
})
