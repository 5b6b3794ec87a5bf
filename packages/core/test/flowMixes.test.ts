/** Random mixes of queues, trigger options and interference. `SEEDS=500` tries more, and `SEED=7` just one. */
import { expect } from "@effect/vitest"
import { Effect, FastCheck as fc, TestClock } from "effect"
import { Runs, Step, Storage, Task, TaskQueue, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { Gauge, mostWithin, range, runsOf, SECOND } from "../../../test/support/flow.ts"

const maybe = <A>(arbitrary: fc.Arbitrary<A>, oneIn = 2) =>
  fc.oneof({ arbitrary, weight: 1 }, { arbitrary: fc.constant(undefined), weight: oneIn - 1 })
const upTo = (max: number) => fc.integer({ min: 1, max })
/** Whole seconds, so that many things fall due at the same moment. */
const seconds = (max: number) => upTo(max).map((count) => count * SECOND)

const names = ["q0", "q1", "q2"]
const keys = ["a", "b", undefined]

const limits = fc.record({
  concurrencyLimit: maybe(upTo(2)).chain((limit) => limit ? fc.constant(limit) : maybe(upTo(3))),
  rateLimit: maybe(fc.record({ limit: upTo(3), period: seconds(10), per: fc.constantFrom("queue", "key") }), 3),
  holdSlot: maybe(fc.constant(true), 3)
}) as fc.Arbitrary<TaskQueue.QueueLimits>

const options = fc.record({
  queue: fc.constantFrom(...names),
  concurrencyKey: fc.constantFrom(...keys),
  priority: maybe(seconds(20), 3),
  ttl: maybe(seconds(10), 4),
  machine: maybe(fc.constantFrom("m0", "m1"), 3),
  idempotencyKey: maybe(fc.constantFrom("i", "j"), 8),
  maxDuration: maybe(seconds(3), 6),
  retry: maybe(fc.constant({ maxAttempts: 2 })),
  when: maybe(
    fc.oneof(
      fc.record({ delay: seconds(10) }),
      fc.record({
        debounce: fc.record({
          key: fc.constantFrom("d", "e"),
          delay: seconds(5),
          mode: fc.constantFrom("leading", "trailing"),
          maxDelay: maybe(seconds(10))
        })
      })
    ),
    3
  )
}).map(({ when, ...rest }) => ({ ...rest, ...when }) as Task.TriggerOptions)

interface Plan {
  readonly takes: number
  readonly wait: number | undefined
  readonly holdSlot: boolean | undefined
  readonly fails: boolean | undefined
  readonly children: ReadonlyArray<{ readonly payload: Plan; readonly options: Task.TriggerOptions }>
}

/** A child has no key that could name its own ancestor, which would be a wait for itself. */
const plan = (depth: number): fc.Arbitrary<Plan> =>
  fc.record({
    takes: seconds(3),
    wait: maybe(seconds(20), 3),
    holdSlot: maybe(fc.boolean(), 3),
    fails: maybe(fc.constant(true), 5),
    children: depth === 0 ? fc.constant([]) : fc.array(
      fc.record({
        payload: plan(depth - 1),
        options: options.map((given) => ({ ...given, idempotencyKey: undefined, debounce: undefined }))
      }),
      { maxLength: 2 }
    )
  })

const trigger = fc.record({ payload: fc.nat(2).chain(plan), options })

const action = fc.oneof(
  { weight: 6, arbitrary: fc.record({ is: fc.constant("trigger"), items: fc.array(trigger, { maxLength: 3 }) }) },
  { weight: 4, arbitrary: fc.record({ is: fc.constant("advance"), by: seconds(4) }) },
  { weight: 4, arbitrary: fc.record({ is: fc.constantFrom("cancel", "reschedule", "pause", "resume"), n: fc.nat() }) },
  { weight: 1, arbitrary: fc.record({ is: fc.constantFrom("stop", "kill"), n: fc.nat(1) }) }
)

const mix = fc.record({
  queues: fc.tuple(limits, limits, limits),
  globalLimit: maybe(fc.record({ concurrencyLimit: upTo(3), burstFactor: fc.constantFrom(1, 1.5, 2) }), 3),
  concurrency: upTo(4),
  replayAtEveryWait: fc.boolean(),
  actions: fc.array(action, { minLength: 20, maxLength: 20 })
})

onEveryStorage("a random mix of options", (test, storage) => {
  const count = Number(process.env.SEEDS ?? (storage === "memory" ? 25 : 2))
  for (const seed of process.env.SEED ? [Number(process.env.SEED)] : range(count)) {
    test(`keeps every limit, and ends with every run final and every slot free (seed ${seed})`, function*() {
      const { actions, globalLimit, ...given } = fc.sample(mix, { seed, numRuns: 1, unbiased: true })[0]!
      const queues = given.queues.map((limits, index) => TaskQueue.make({ name: names[index]!, ...limits }))
      const gauge = new Gauge()
      const starts = new Map<string, { queue: string; key: string | undefined; at: number }>()

      const Work = Task.make({ id: "work" })
      const Live = Work.implement((payload, { runId, attempt, queue, concurrencyKey: key }) =>
        Effect.gen(function*() {
          const { takes, wait, holdSlot, fails, children } = payload as Plan
          const start = `${runId} ${attempt}`
          if (!starts.has(start)) starts.set(start, { queue, key, at: yield* presentTime })
          const work = gauge.during([queue, `${queue}/${key}`], Effect.sleep(takes))
          yield* Step.run("before", work)
          if (wait) yield* Wait.for(wait, { holdSlot })
          yield* Work.batchTriggerAndWait(children, { holdSlot })
          yield* Step.run("after", work)
          if (fails) return yield* Effect.die("planned")
        })
      )
      const start = (n: number) =>
        startExecutor({ ...given, tasks: [Live], queues, globalLimit, machines: [`m${n}`], lease: "1 minute" })
      const executors = [yield* start(0), yield* start(1)]

      const runs: Array<Runs.RunHandle> = [yield* Work.trigger({ takes: SECOND, children: [] })]
      for (const action of actions) {
        if ("items" in action) runs.push(...(yield* Work.batchTrigger(action.items)).runs)
        else if ("by" in action) yield* TestClock.adjust(action.by)
        else if (action.is === "cancel") yield* Runs.cancel(runs[action.n % runs.length]!)
        else if (action.is === "reschedule") yield* Effect.ignore(Runs.reschedule(runs[action.n % runs.length]!, "2s"))
        else if (action.is === "pause" || action.is === "resume") yield* TaskQueue[action.is](names[action.n % 3]!)
        else {
          yield* action.is === "kill" ? executors[action.n]!.kill : executors[action.n]!.stop
          executors[action.n] = yield* start(action.n)
        }
      }
      for (const name of names) yield* TaskQueue.resume(name)

      const unfinished = Effect.map(runsOf(), (all) => all.filter((run) => !run.isCompleted || run.isCleaningUp))
      for (let round = 0; round < 30 && (yield* unfinished).length > 0; round++) yield* TestClock.adjust("2 minutes")
      expect((yield* unfinished).map(({ id, status, queue }: Runs.Run) => `${id} ${status} ${queue}`)).toEqual([])
      expect(yield* (yield* Storage.Storage).slots()).toEqual([])

      const { concurrencyLimit: base = Infinity, burstFactor = 1 } = globalLimit ?? {}
      expect(gauge.peak.all ?? 0).toBeLessThanOrEqual(Math.min(base * burstFactor, 2 * given.concurrency))
      for (const { name, concurrencyLimit = Infinity, rateLimit } of queues) {
        expect(gauge.peak[name] ?? 0).toBeLessThanOrEqual(base)
        for (const key of keys) {
          expect(gauge.peak[`${name}/${key}`] ?? 0).toBeLessThanOrEqual(concurrencyLimit)
          if (!rateLimit) continue
          const counted = [...starts.values()].filter((s) =>
            s.queue === name && (rateLimit.per !== "key" || s.key === key)
          )
          expect(mostWithin(counted.map(({ at }) => at), Number(rateLimit.period))).toBeLessThanOrEqual(rateLimit.limit)
        }
      }
    }, 180_000)
  }
})
