import { Effect, Schedule } from "effect"
import { Step, Task, type TaskQueue, Wait } from "perdure"
import type { Ledger } from "../support/ledger.ts"

export interface Fact {
  /** A run stays inside until the test has written "open" for its group. */
  readonly event: "start" | "enter" | "leave" | "open"
  readonly group: string
  readonly queue?: string
  readonly key?: string | undefined
}

export const PERIOD = 400

export const queues = {
  three: { concurrencyLimit: 3 },
  twoPerKey: { concurrencyLimit: 2 },
  rated: { rateLimit: { limit: 5, period: PERIOD } },
  ratedPerKey: { rateLimit: { limit: 2, period: PERIOD, per: "key" } },
  a: {},
  b: {},
  c: {}
} satisfies Record<string, TaskQueue.QueueLimits>

/** Works, waits and works again, and notes in the ledger when it is executing. */
export const workWith = (ledger: Ledger<Fact>) =>
  Task.make({
    id: "work",
    run: (group: string, { queue, concurrencyKey: key }) => {
      const note = (event: Fact["event"]) => Effect.sync(() => ledger.write({ event, group, queue, key }))
      const isOpen = () => ledger.read().some((line) => line.event === "open" && line.group === group)
      const opened = Effect.repeat(Effect.sync(isOpen), { until: (open) => open, schedule: Schedule.spaced(20) })
      const work = Effect.all([note("enter"), opened, Effect.sleep(Math.random() * 10), note("leave")])
      return Effect.gen(function*() {
        yield* Step.run("first", Effect.zipRight(note("start"), work))
        yield* Wait.for(5)
        yield* Step.run("second", work)
      })
    }
  })
