/** Tasks that watch how they are let through their queues. */
import { Clock, type Duration, Effect, Exit, Stream, TestClock } from "effect"
import { type Executor, Runs, Storage, Task, TaskQueue } from "perdure"
import { TestExecutor } from "perdure/testing"
import { startExecutor } from "./engine.ts"

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR

export const range = (length: number): Array<number> => Array.from({ length }, (_, index) => index)

/** Counts the effects that are inside `during` at once, under each name and under "all". */
export class Gauge {
  private readonly inside = new Map<string, number>()
  readonly peak: Record<string, number> = {}

  during<A, E, R>(names: ReadonlyArray<string>, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    const add = (change: number) =>
      Effect.sync(() => {
        for (const name of ["all", ...names]) {
          const count = (this.inside.get(name) ?? 0) + change
          this.inside.set(name, count)
          this.peak[name] = Math.max(this.peak[name] ?? 0, count)
        }
      })
    return Effect.acquireUseRelease(add(1), () => effect, () => add(-1))
  }
}

export interface Start {
  readonly label: string
  readonly key: string | undefined
  readonly at: number
}

type Declaration = Task.Declaration<undefined, undefined, undefined>

/** Makes tasks that note each start, keep their slot for `takes`, and give back their payload. */
export class Probe extends Gauge {
  readonly starts: Array<Start> = []

  task({ takes = SECOND, ...declaration }: Declaration & { readonly takes?: Duration.DurationInput }) {
    return Task.make({
      ...declaration,
      run: (label: string, { queue, concurrencyKey: key }) =>
        Effect.gen(this, function*() {
          this.starts.push({ label, key, at: yield* Clock.currentTimeMillis })
          yield* this.during(key === undefined ? [queue] : [queue, `${queue}/${key}`], Effect.sleep(takes))
          return label
        })
    })
  }

  get order(): Array<string> {
    return this.starts.map(({ label }) => label)
  }

  get times(): Array<number> {
    return this.starts.map(({ at }) => at)
  }

  startOf(label: string): number | undefined {
    return this.starts.find((start) => start.label === label)?.at
  }
}

/** Batch items labelled `${prefix}0`, `${prefix}1` and so on. */
export const items = (count: number, prefix: string, options?: Task.TriggerOptions) =>
  range(count).map((index) => ({ payload: `${prefix}${index}`, options }))

/** The most of `times` that fall in any one stretch of `period`. */
export const mostWithin = (times: ReadonlyArray<number>, period: number): number =>
  Math.max(0, ...times.map((from) => times.filter((time) => time >= from && time < from + period).length))

export const startExecutors = <T extends Task.AnyImplemented>(count: number, options: Executor.Options<T, never>) =>
  Effect.forEach(range(count), () => startExecutor(options))

/** Starts an executor, and counts the transactions that it asks for. */
export const startCountingExecutor = <T extends Task.AnyImplemented>(options: Executor.Options<T, never>) =>
  Effect.gen(function*() {
    const storage = yield* Storage.Storage
    const counter = { transactions: 0 }
    yield* Effect.provideService(startExecutor(options), Storage.Storage, {
      ...storage,
      // A poll comes by real time, and would be counted or not by chance.
      listen: (origin, listener) => storage.listen(origin, (hints) => hints.includes("tick") || listener(hints)),
      transaction: (body) => Effect.suspend(() => (counter.transactions++, storage.transaction(body)))
    })
    return counter
  })

/** A queue, once nothing more can happen at this time. */
export const queueNamed = (name: string) =>
  Effect.zipRight(TestExecutor.settle, Effect.map(TaskQueue.list, (queues) => queues.find((q) => q.name === name)))

/** The matching runs, oldest first, once nothing more can happen at this time. */
export const runsOf = (filter: Runs.Filter = {}) =>
  Effect.zipRight(TestExecutor.settle, Effect.map(Stream.runCollect(Runs.list(filter)), (runs) => [...runs].reverse()))

/** Moves the test clock on to an ISO time. */
export const advanceTo = (time: string) =>
  Effect.flatMap(Clock.currentTimeMillis, (now) => TestClock.adjust(Date.parse(time) - now))

type Labelled = ReturnType<Probe["task"]>

/** Each way to trigger a run with options. It returns when the run is stored, and gives the effect of its result. */
export const triggerForms = {
  trigger: (task: Labelled, label: string, options: Task.TriggerOptions) =>
    Effect.map(task.trigger(label, options), (run) => Effect.exit(Runs.result(run))),
  batchTrigger: (task: Labelled, payload: string, options: Task.TriggerOptions) =>
    Effect.map(task.batchTrigger([{ payload, options }]), ({ runs }) => Effect.exit(Runs.result(runs[0]!))),
  triggerAndWait: (task: Labelled, label: string, options: Task.TriggerOptions) =>
    inBackground(task.triggerAndWait(label, options)),
  batchTriggerAndWait: (task: Labelled, payload: string, options: Task.TriggerOptions) =>
    inBackground(Effect.flatMap(task.batchTriggerAndWait([{ payload, options }]), ([exit]) => exit!))
}

const inBackground = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.map(Effect.zipLeft(Effect.fork(effect), TestExecutor.settle), (fiber) => fiber.await)

/** The value of a success, or the tag of a typed failure. */
export const summary = (exit: Exit.Exit<unknown, unknown>): unknown =>
  Exit.match(exit, {
    onSuccess: (value) => value,
    onFailure: (cause) => cause._tag === "Fail" ? (cause.error as { _tag?: string })._tag ?? cause.error : cause
  })
