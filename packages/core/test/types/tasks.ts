import { Context, Data, Effect, type Exit, Layer, pipe, Schedule, Schema } from "effect"
import { Executor, MemoryStorage, type RunError, Runs, Step, type Storage, Task } from "perdure"
import { expectTypeOf } from "vitest"

class Mailer extends Context.Tag("Mailer")<Mailer, { readonly send: Effect.Effect<void> }>() {}
class Ledger extends Context.Tag("Ledger")<Ledger, number>() {}
class Quota extends Context.Tag("Quota")<Quota, boolean>() {}
class Declined extends Schema.TaggedError<Declined>()("Declined", { at: Schema.Date }) {}
class Offline extends Data.TaggedError("Offline")<{ readonly host: string }> {}

declare const successOf: <A, E, R>(effect: Effect.Effect<A, E, R>) => A
declare const errorOf: <A, E, R>(effect: Effect.Effect<A, E, R>) => E
declare const needsOf: <A, E, R>(layer: Layer.Layer<A, E, R>) => R

// A trigger takes the schema's input, and the run gets its output.
const Invoice = Task.make({
  id: "invoice",
  payload: Schema.Struct({ due: Schema.Date, copies: Schema.optionalWith(Schema.Number, { default: () => 1 }) }),
  success: Schema.Date,
  error: Declined,
  run: (payload) => {
    expectTypeOf(payload).toEqualTypeOf<{ readonly due: Date; readonly copies: number }>()
    return Effect.as(Effect.flatMap(Mailer, ({ send }) => send), payload.due)
  }
})
Invoice.trigger({ due: "2030-01-01" })
// @ts-expect-error the input is a string
Invoice.trigger({ due: new Date() })
// @ts-expect-error the payload is required
Invoice.trigger()
// @ts-expect-error in a batch too
Invoice.batchTrigger([{}])

// Results follow the task through every way of waiting for them.
const handle = successOf(Invoice.trigger({ due: "" }))
expectTypeOf(successOf(Invoice.triggerAndWait({ due: "" }))).toEqualTypeOf<Date>()
expectTypeOf(successOf(Runs.result(handle))).toEqualTypeOf<Date>()
expectTypeOf(successOf(Runs.result(handle.id))).toBeUnknown()
expectTypeOf(successOf(Runs.retrieve(handle)).output).toEqualTypeOf<Date | undefined>()
expectTypeOf(successOf(Invoice.batchTriggerAndWait([]))).toEqualTypeOf<Array<Exit.Exit<Date, Declined | RunError>>>()
Runs.result(handle).pipe(
  Effect.catchTag("Declined", ({ at }) => Effect.succeed(expectTypeOf(at).toEqualTypeOf<Date>())),
  Effect.catchTag("RunCanceled", ({ runId }) => Effect.succeed(runId))
)
// @ts-expect-error the task cannot fail with this
Effect.catchTag(Runs.result(handle), "Offline", () => Effect.void)

// Without schemas, the types come from `run`.
const Ping = Task.make({
  id: "ping",
  run: (host: string) => Effect.flatMap(Ledger, (n) => n > 0 ? Effect.succeed({ n }) : new Offline({ host }))
})
expectTypeOf<Task.Input<typeof Ping>>().toEqualTypeOf<string>()
expectTypeOf<Task.Output<typeof Ping>>().toEqualTypeOf<{ n: number }>()
Effect.catchTag(Ping.triggerAndWait("a"), "Offline", ({ host }) => Effect.succeed(expectTypeOf(host).toBeString()))

// A task with no payload is triggered with none. A run has its own client and scope.
const Tidy = Task.make({
  id: "tidy",
  run: () => Effect.zipRight(Effect.addFinalizer(() => Effect.void), Ping.trigger("a"))
})
Tidy.trigger()
Tidy.batchTrigger([{}, { options: { delay: "1h" } }])
expectTypeOf<Task.Requirements<typeof Tidy>>().toBeNever()

// @ts-expect-error the output does not fit its schema
Task.make({ id: "wrong", success: Schema.String, run: () => Effect.succeed(1) })
// @ts-expect-error `run` returns an Effect
Task.make({ id: "wrong", run: async () => 1 })
// @ts-expect-error there is no such option
Task.make({ id: "wrong", retries: 3, run: () => Effect.void })

// An executor requires what its tasks, their steps and their retry policies need, and nothing else.
const Patient = Task.make({
  id: "patient",
  retry: Schedule.recurWhileEffect(() => Quota),
  run: () => Step.run("read", Ledger)
})
expectTypeOf(needsOf(Executor.layer({ tasks: [] }))).toEqualTypeOf<Storage.Storage>()
expectTypeOf(needsOf(Executor.layer({ tasks: [Patient] }))).toEqualTypeOf<Storage.Storage | Ledger | Quota>()
const Live = Layer.provide(Executor.layer({ tasks: [Invoice, Ping, Tidy] }), MemoryStorage.layer())
expectTypeOf(needsOf(Live)).toEqualTypeOf<Mailer | Ledger>()
// @ts-expect-error Mailer is missing
Effect.runPromise(Layer.launch(Layer.provide(Live, Layer.succeed(Ledger, 1))))

// A declaration is implemented elsewhere, and can call itself.
const Count = Task.make({ id: "count", payload: Schema.NumberFromString, success: Schema.Number, error: Declined })
const CountLive = Count.implement((n) => Effect.flatMap(Ledger, (step) => Count.triggerAndWait(String(n - step))))
expectTypeOf(needsOf(Executor.layer({ tasks: [CountLive] }))).toEqualTypeOf<Storage.Storage | Ledger>()
expectTypeOf(successOf(Count.triggerAndWait("3"))).toEqualTypeOf<number>()
Count.implement({ retry: { maxAttempts: 2 }, run: (n, { attempt }) => Effect.succeed(n + attempt) })
// @ts-expect-error the output is a number
Count.implement(() => Effect.succeed("three"))
// @ts-expect-error this error was not declared
Count.implement(() => Effect.fail(new Offline({ host: "a" })))
// @ts-expect-error a declaration has no code to run
Executor.layer({ tasks: [Count] })

// A reference has no schemas, so its results are encoded.
const InvoiceRef = Task.ref<typeof Invoice>("invoice")
expectTypeOf(successOf(InvoiceRef.triggerAndWait({ due: "" }))).toEqualTypeOf<string>()
const refError = errorOf(InvoiceRef.triggerAndWait({ due: "" }))
if (refError._tag === "Declined") expectTypeOf(refError.at).toEqualTypeOf<string>()
// @ts-expect-error the payload is still checked
InvoiceRef.trigger({ due: 1 })
expectTypeOf(successOf(Task.ref("anything").triggerAndWait(1))).toBeUnknown()

// Both forms take explicit type arguments, options of a generic type, and a place in a pipe.
const Named = Task.make<typeof Schema.String, typeof Schema.Number>({
  id: "named",
  payload: Schema.String,
  success: Schema.Number
})
expectTypeOf(Named).toHaveProperty("implement")
expectTypeOf<Task.Output<typeof Named>>().toEqualTypeOf<number>()
export const Explicit = Task.make<undefined, undefined, undefined, string, number>({
  id: "explicit",
  run: (text) => Effect.succeed(text.length)
})
expectTypeOf<Task.Input<typeof Explicit>>().toEqualTypeOf<string>()
export const declareAs = <O extends { id: string; name: string; ttl: number }>({ name, ...rest }: O) =>
  Task.make({ ...rest, id: name }).implement(() => Effect.void)
export const declareFrom = <O extends Task.Declaration<undefined, undefined, undefined> & { run?: never }>(
  options: O
) => Task.make(options).implement(() => Effect.void)
expectTypeOf(pipe({ id: "piped" }, Task.make)).toHaveProperty("implement")
expectTypeOf([{ id: "mapped" }].map(Task.make)[0]!).toHaveProperty("implement")
