import { Context, Effect, Layer, Schema, Stream } from "effect"
import { type Client, CurrentRun, Executor, Hooks, Middleware, Runs, Step, type Storage, Task } from "perdure"
import { expectTypeOf } from "vitest"

class Db extends Context.Tag("Db")<Db, { readonly db: true }>() {}
class Pool extends Context.Tag("Pool")<Pool, { readonly connect: Effect.Effect<Db["Type"]> }>() {}
class Pager extends Context.Tag("Pager")<Pager, { readonly pager: true }>() {}
class Tenant extends Context.Tag("Tenant")<Tenant, string>() {}

const needsOf = <T extends Task.AnyImplemented>(_task: T) => expectTypeOf<Task.Requirements<T>>()
const layerNeeds = <A, E, R>(_layer: Layer.Layer<A, E, R>) => expectTypeOf<R>()

export const HooksGetTheParsedPayloadAndTheOutput = Task.make({
  id: "task",
  payload: Schema.Struct({ at: Schema.Date }),
  run: ({ at }) => Effect.succeed(at.getTime()),
  onStart: ({ payload }) => Effect.succeed(expectTypeOf(payload.at).toEqualTypeOf<Date>()),
  onSuccess: ({ output }) => Effect.succeed(expectTypeOf(output).toEqualTypeOf<number>()),
  onComplete: ({ output }) => Effect.succeed(expectTypeOf(output).toEqualTypeOf<number | undefined>()),
  onWait: ({ wait }) => Effect.succeed(wait.type === "token" && wait.tokenId),
  onCancel: ({ exited }) => exited,
  catchError: ({ context }) => Effect.succeed(context.attempt > 2 ? { retry: false } : { retry: "10m" })
})

export const AHookBeforeRunDoesNotSpoilInference = Task.make({
  id: "task",
  onStart: ({ payload }) => Effect.succeed(expectTypeOf(payload).toEqualTypeOf<string>()),
  run: (name: string) => Effect.succeed(name.length)
})
expectTypeOf<Task.Output<typeof AHookBeforeRunDoesNotSpoilInference>>().toEqualTypeOf<number>()

const SuccessFirst = Task.make({
  id: "task",
  payload: Schema.String,
  onSuccess: ({ output }) => Effect.log(output),
  run: (name) => Effect.succeed(name.length)
})
expectTypeOf<Task.Output<typeof SuccessFirst>>().toEqualTypeOf<number>()

const Noisy = Task.make({
  id: "task",
  run: () => Effect.void,
  onStart: () => Db,
  onFailure: () => Effect.zipRight(Pager, Effect.fail("a hook's error is not the task's")),
  onSuccess: () => SuccessFirst.trigger("a client is given")
})
needsOf(Noisy).toEqualTypeOf<Db | Pager>()
expectTypeOf<Task.Failure<typeof Noisy>>().toEqualTypeOf<never>()

// @ts-expect-error -- a hook returns an Effect
Task.make({ id: "task", run: () => Effect.void, onStart: async () => {} })
// @ts-expect-error -- `retry` is false or a time
Task.make({ id: "task", run: () => Effect.void, catchError: () => Effect.succeed({ retry: true }) })

needsOf(Task.make({
  id: "task",
  run: () =>
    Effect.zipRight(
      CurrentRun.onCancel(() => Pager),
      Step.run("book", Effect.succeed(1), { undo: (seat) => Effect.as(Db, expectTypeOf(seat).toEqualTypeOf<number>()) })
    )
})).toEqualTypeOf<Db | Pager>()

const withDb = Middleware.provide(
  Db,
  () => Effect.acquireRelease(Effect.flatMap(Pool, (pool) => pool.connect), () => Effect.void)
)
const withTenant = Middleware.provide(Tenant, ({ context }) => Effect.as(Db, context.runId))
const timed = Middleware.make(({ next }) => Effect.zipLeft(next, Pager))

needsOf(Task.make({ id: "task", middleware: [withDb], run: () => Effect.asVoid(Db), onFailure: () => Db }))
  .toEqualTypeOf<Pool>()
needsOf(Task.make({ id: "task", middleware: [withDb, withTenant], run: () => Tenant })).toEqualTypeOf<Pool>()
// Middleware gets nothing from that inside it.
needsOf(Task.make({ id: "task", middleware: [withTenant, withDb], run: () => Tenant })).toEqualTypeOf<Pool | Db>()
needsOf(Task.make({ id: "task", middleware: [timed], run: () => Tenant })).toEqualTypeOf<Pager | Tenant>()
needsOf(Task.make({ id: "task" }).implement({ middleware: [withDb], run: () => Db, onStart: () => Pager }))
  .toEqualTypeOf<Pool | Pager>()
needsOf(Task.make({
  id: "task",
  payload: Schema.String,
  middleware: [Middleware.provide(Tenant, ({ context }) => Effect.succeed(context.runId))],
  run: (name) => Effect.map(Tenant, (tenant) => tenant + name)
})).toEqualTypeOf<never>()

// @ts-expect-error -- it must acquire the tag's service
Middleware.provide(Tenant, () => Effect.succeed(1))

const Query = Task.make({ id: "query", success: Schema.Date, run: (_: string) => Effect.as(Db, new Date()) })
layerNeeds(Executor.layer({ tasks: [Query] })).toEqualTypeOf<Storage.Storage | Db>()
layerNeeds(Layer.provide(Executor.layer({ tasks: [Query] }), Middleware.layer(withDb)))
  .toEqualTypeOf<Storage.Storage | Pool>()
layerNeeds(Hooks.layer({ onStart: () => Db, onFailure: () => Effect.zipRight(Pager, Query.trigger("q")) }))
  .toEqualTypeOf<Db | Pager>()

export const listsAndSubscriptionsAreTypedByTask = Effect.gen(function*() {
  const run = yield* Query.trigger("q")
  for (const stream of [Runs.subscribe(run), Runs.subscribe({ tag: "t", task: Query }), Runs.list({ task: Query })]) {
    for (const { output } of yield* Stream.runCollect(stream)) expectTypeOf(output).toEqualTypeOf<Date | undefined>()
    expectTypeOf<Stream.Stream.Context<typeof stream>>().toEqualTypeOf<Client.Client>()
  }
  const mixed = yield* Stream.runCollect(Runs.list({ task: [Query, SuccessFirst] }))
  for (const { output } of mixed) expectTypeOf(output).toEqualTypeOf<Date | number | undefined>()
  expectTypeOf(yield* Effect.flatMap(Runs.continue(run), Runs.result)).toEqualTypeOf<Date>()
  // @ts-expect-error -- the payload is the task's
  yield* Runs.replay(run, { payload: 1 })
})
