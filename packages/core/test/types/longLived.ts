import { Effect, Option, Schema, type Stream } from "effect"
import { type Runs, RunStream, Signal, Step, Task, Wait } from "perdure"
import { expectTypeOf } from "vitest"

type Success<T> = T extends Effect.Effect<infer A, unknown, unknown> ? A : never

const Due = Signal.make({ name: "due", schema: Schema.Date })
const Progress = RunStream.make({ name: "progress", schema: Schema.Number })
const Bill = Task.make({ id: "bill", run: (userId: string) => Effect.as(Wait.forSignal(Due), userId.length) })

export const received = Wait.forSignal(Due)
expectTypeOf<Success<typeof received>>().toEqualTypeOf<Date>()

export const sent = Effect.flatMap(
  Due.send(Bill.item("ann", { singleton: { key: "ann" } }), new Date()),
  Effect.succeed
)
expectTypeOf<Success<typeof sent>>().toMatchTypeOf<Runs.RunHandle<string, number>>()

// @ts-expect-error A message has the schema's type.
Due.send("run_1", "tomorrow")
// @ts-expect-error So has a chunk.
Progress.write("half")

export const events = Progress.read("run_1")
expectTypeOf<Stream.Stream.Success<typeof events>>().toEqualTypeOf<RunStream.Event<number>>()

export const counted = Step.iterate("count", 0, {
  while: (count) => count < 3,
  body: (count) => Effect.as(Effect.addFinalizer(() => Effect.void), count + 1)
})
expectTypeOf(counted).toEqualTypeOf<Effect.Effect<number>>()

export const encoded = Step.iterate("last", Option.none(), {
  schema: Schema.Option(Schema.Date),
  while: Option.isNone,
  body: () => Effect.map(Wait.forSignal(Due), Option.some)
})
expectTypeOf<Success<typeof encoded>>().toEqualTypeOf<Option.Option<Date>>()
