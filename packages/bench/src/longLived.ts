/** Signals, streams and endless loops. Each measurement fails unless all that was sent or written arrives, in order. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { fork } from "node:child_process"
import { once } from "node:events"
import { Client, Runs, RunStream, Signal, Step, Storage, Task, Wait } from "perdure"
import type { Figures } from "./growth.ts"
import { heap, Item, type ItemTask, start, untilNone } from "./perdure.ts"
import { storageOf, type Target } from "./store.ts"
import { median } from "./workloads.ts"

/** How many messages each run takes. */
const SERIES = 100

/** No round number, so that writes do not fall in step with anything that polls. */
const PAUSE = 23

const RESUMES = 21

const Message = Signal.make({ name: "message", schema: Schema.Number })
const Output = RunStream.make({ name: "output", schema: Schema.Struct({ i: Schema.Number, at: Schema.Number }) })

/** In milliseconds, on a clock that the processes of one machine share. */
const now = (): number => Number(process.hrtime.bigint()) / 1e6

const indexes = (count: number): Array<number> => Arr.makeBy(count, (i) => i)

const inOrder = (actual: number, expected: number): Effect.Effect<void> =>
  actual === expected ? Effect.void : Effect.dieMessage(`Expected number ${expected}, and got ${actual}.`)

const take = (count: number, each = (): void => {}) =>
  Effect.forEach(
    indexes(count),
    (i) => Effect.flatMap(Wait.forSignal(Message), (message) => (each(), inOrder(message, i))),
    { discard: true }
  )

const parked = (task: ItemTask) => untilNone({ task: task.id, status: ["QUEUED", "EXECUTING"] })

const listener: ItemTask = Task.make({ id: "listener", payload: Item, run: ({ i }) => take(i) })

/** Messages a second. Each run has a sender, which sends its next message when the last has been accepted. */
const signals = async (target: Target, count: number): Promise<Figures> => {
  const { run, close } = await start(target, { tasks: [listener] })
  const rate = (size: number) =>
    Effect.gen(function*() {
      const { runs } = yield* listener.batchTrigger(indexes(size).map(() => ({ payload: { i: SERIES } })))
      yield* parked(listener)
      const began = now()
      yield* Effect.forEach(
        runs,
        (run) => Effect.zipRight(Effect.forEach(indexes(SERIES), (i) => Message.send(run, i)), Runs.result(run)),
        { concurrency: "unbounded" }
      )
      return { value: size * SERIES / (now() - began) * 1000 }
    })
  return await run(Effect.zipRight(rate(Math.ceil(count / SERIES / 10)), rate(Math.ceil(count / SERIES)))).finally(
    close
  )
}

const writerOf = (id: string, pause: Effect.Effect<void>): ItemTask =>
  Task.make({
    id,
    payload: Item,
    run: ({ i: count }) =>
      Step.run(
        "write",
        Effect.forEach(indexes(count), (i) => Effect.flatMap(pause, () => Output.write({ i, at: now() })), {
          discard: true
        })
      )
  })

/** They run in a process of their own. */
export const writers: Record<"fast" | "slow", ItemTask> = {
  fast: writerOf("fast", Effect.void),
  slow: writerOf("slow", Effect.sleep(PAUSE))
}

/** When each chunk of one run was written in another process, and when it was read here. A tenth warms up first. */
const follow = async (target: Target, task: ItemTask, count: number): Promise<Array<[at: number, read: number]>> => {
  const read = (size: number) =>
    Effect.gen(function*() {
      const times: Array<[number, number]> = []
      yield* Stream.runForEach(Output.read(yield* task.trigger({ i: size })), (event) =>
        event.type === "chunk"
          ? inOrder(event.value.i, times.push([event.value.at, now()]) - 1)
          : Effect.dieMessage("The step ran again."))
      return yield* Effect.as(inOrder(times.length, size), times)
    })
  const worker = fork(new URL("./writer.js", import.meta.url), [JSON.stringify(target)])
  try {
    await once(worker, "message")
    const both = Effect.zipRight(read(Math.ceil(count / 10)), read(count))
    return await Effect.runPromise(Effect.provide(both, Layer.provide(Client.layer(), storageOf(target))))
  } finally {
    worker.disconnect()
    await once(worker, "exit")
  }
}

const chunks = async (target: Target, count: number): Promise<Figures> => {
  const times = await follow(target, writers.fast, count)
  return { value: count / (times.at(-1)![1] - times[0]![0]) * 1000 }
}

const delivery = async (target: Target, count: number): Promise<Figures> => {
  const delays = (await follow(target, writers.slow, count)).map(([at, read]) => read - at)
  return { value: median(delays), slowest: Math.max(...delays) }
}

export type LongLived = "signals" | "chunks" | "delivery"

export const longLived: Record<LongLived, { size: number; measure(target: Target, count: number): Promise<Figures> }> =
  {
    signals: { size: 20_000, measure: signals },
    chunks: { size: 200_000, measure: chunks },
    delivery: { size: 200, measure: delivery }
  }

/**
 * A loop that has gone round 10 times, and one that has gone round `count` times, with a step in each turn. Gives the
 * heap as each comes to its last turn, its rows in the journal, and the time from a send to a run that is not in memory.
 */
export const coldResume = async (target: Target, count: number): Promise<Figures> => {
  let [executions, taken, takenAt, heapAtEnd] = [0, 0, 0, 0]
  const lastTurn = Effect.suspend(() => {
    let replayed = 0
    heapAtEnd ||= heap()
    return take(RESUMES, () => {
      if (++replayed > taken) [taken, takenAt] = [replayed, now()]
    })
  })
  const loop: ItemTask = Task.make({
    id: "loop",
    payload: Item,
    run: ({ i: turns }) =>
      Effect.suspend(() => {
        executions++
        return Step.iterate("turn", 0, {
          while: (turn) => turn <= turns,
          body: (turn) => Effect.as(turn < turns ? Step.run("work", Effect.void) : lastTurn, turn + 1)
        })
      })
  })
  const rowsOf = (id: string) =>
    Effect.provide(Effect.flatMap(Storage.Storage, (storage) => storage.journal(id, 0)), storageOf(target))
  const after = (turns: number) =>
    Effect.gen(function*() {
      taken = heapAtEnd = 0
      const run = yield* loop.trigger({ i: turns })
      yield* parked(loop)
      const rows = (yield* rowsOf(run.id)).length
      const times = yield* Effect.forEach(indexes(RESUMES), (i) =>
        Effect.gen(function*() {
          const [before, sentAt] = [executions, now()]
          yield* Message.send(run, i)
          yield* Effect.zipRight(Effect.sleep(50), parked(loop))
          if (executions === before || taken <= i) return yield* Effect.dieMessage("The run did not resume cold.")
          return takenAt - sentAt
        }))
      yield* Runs.result(run)
      return { resume: median(times), heap: heapAtEnd, rows }
    })
  const { run, close } = await start(target, { tasks: [loop], warmFor: 0 })
  const [, few, many] = await run(Effect.all([after(Math.ceil(count / 100)), after(10), after(count)])).finally(close)
  return {
    few: few.resume,
    many: many.resume,
    heapFew: few.heap,
    heapMany: many.heap,
    rowsFew: few.rows,
    rowsMany: many.rows
  }
}
