import { Effect, type Exit, Schema, Stream } from "effect"
import { Batch, type Client, type RunError, Runs, Schedules, Task, TaskQueue } from "perdure"
import { expectTypeOf } from "vitest"

class Declined extends Schema.TaggedError<Declined>()("Declined", {}) {}

const Charge = Task.make({
  id: "charge",
  payload: Schema.Struct({ amount: Schema.Number }),
  success: Schema.BigInt,
  error: Declined,
  run: ({ amount }) => amount > 100 ? Effect.fail(new Declined()) : Effect.succeed(BigInt(amount))
})
const Greet = Task.make({ id: "greet", run: (name: string) => Effect.succeed(`Hello, ${name}`) })
const Ping = Task.make({ id: "ping", run: () => Effect.succeed(new Date()) })

type Charged = Exit.Exit<bigint, Declined | RunError>
type Greeted = Exit.Exit<string, RunError>

export const eachItemKeepsItsType = Effect.gen(function*() {
  const { id, runs } = yield* Batch.trigger([
    Charge.item({ amount: 1 }),
    Greet.item("Ada", { delay: "1m" }),
    Ping.item()
  ])
  expectTypeOf(id).toEqualTypeOf<string>()
  expectTypeOf(runs.length).toEqualTypeOf<3>()
  expectTypeOf(runs[0]).toEqualTypeOf<Runs.RunHandle<{ readonly amount: number }, bigint, Declined>>()
  expectTypeOf(yield* Runs.result(runs[2])).toEqualTypeOf<Date>()

  expectTypeOf(yield* Batch.triggerAndWait([Charge.item({ amount: 1 }), Greet.item("Ada")]))
    .toEqualTypeOf<[Charged, Greeted]>()
})

export const listsOfAnyLength = (names: ReadonlyArray<string>) =>
  Effect.gen(function*() {
    const greetings = names.map((name) => Greet.item(name))
    expectTypeOf(yield* Batch.triggerAndWait(greetings)).toEqualTypeOf<Array<Greeted>>()

    const [charged, ...greeted] = yield* Batch.triggerAndWait([Charge.item({ amount: 1 }), ...greetings])
    expectTypeOf(charged).toEqualTypeOf<Charged>()
    expectTypeOf(greeted).toEqualTypeOf<Array<Greeted>>()

    const either = names.map((name) => name ? Greet.item(name) : Charge.item({ amount: 1 }))
    expectTypeOf(yield* Batch.triggerAndWait(either)).toEqualTypeOf<Array<Charged | Greeted>>()

    expectTypeOf(yield* Greet.batchTriggerAndWait(names.map((payload) => ({ payload })))).toEqualTypeOf<
      Array<Greeted>
    >()
  })

declare const names: Stream.Stream<string, "unreadable", "Files">
export const streamed = Batch.triggerStream(Stream.map(names, (name) => name ? Greet.item(name) : Ping.item()))
expectTypeOf<Effect.Effect.Error<typeof streamed>>().toEqualTypeOf<"unreadable" | Task.TriggerError>()
expectTypeOf<Effect.Effect.Context<typeof streamed>>().toEqualTypeOf<"Files" | Client.Client>()

// @ts-expect-error the payload is another task's
Charge.item("Ada")
// @ts-expect-error the payload is missing
Greet.item()
// @ts-expect-error an item comes from `task.item`
Batch.trigger([{ task: Greet, payload: "Ada" }])
// @ts-expect-error one item's payload is wrong
Greet.batchTrigger([{ payload: "Ada" }, { payload: 1 }])
// @ts-expect-error a debounce needs a delay
Greet.item("Ada", { debounce: { key: "k" } })
// @ts-expect-error a rate limit needs a period
TaskQueue.make({ name: "q", rateLimit: { limit: 1 } })

Schedules.upsert(Ping, { id: "s", cron: "@daily" })
// @ts-expect-error the payload is missing
Schedules.upsert(Greet, { id: "s", cron: "@daily" })
// @ts-expect-error the payload is another task's
Schedules.upsert(Charge, { id: "s", cron: "@daily", payload: "Ada" })
// @ts-expect-error a tick cannot be delayed
Schedules.upsert(Ping, { id: "s", cron: "@daily", options: { delay: "1m" } })
