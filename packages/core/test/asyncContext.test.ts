import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Layer, ManagedRuntime, Runtime } from "effect"
import { AsyncLocalStorage } from "node:async_hooks"
import { Executor, Runs, Step, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { storages } from "../../../test/support/storages.ts"

const request = new AsyncLocalStorage<string>()
const tenants = ["acme", "globex", "initech"]

/** Runs an effect as a web server would: on a fiber of its own, inside the request's context. */
const serve = <A, E, R>(tenant: string, effect: Effect.Effect<A, E, R>) =>
  Effect.flatMap(
    Effect.runtime<R>(),
    (runtime) => Effect.promise(() => request.run(tenant, () => Runtime.runPromise(runtime, effect)))
  )

const witness = () => {
  const seen: Array<string | undefined> = []
  const note = () => void seen.push(request.getStore())
  return { seen, note, look: Effect.sync(note) }
}

for (const { name, fresh } of storages.filter(({ name }) => (process.env.STORAGE ?? name) === name)) {
  it.scopedLive(`no run, step or hook is in the context of the request that built the runtime (${name})`, () =>
    Effect.gen(function*() {
      const { seen, look } = witness()
      const Look = Task.make({
        id: "look",
        onStart: () => look,
        onSuccess: () => look,
        run: () => Effect.all([look, Step.run("look", look), look])
      })
      const runtime = ManagedRuntime.make(Layer.provide(Executor.layer({ tasks: [Look] }), yield* fresh))
      yield* Effect.addFinalizer(() => runtime.disposeEffect)
      yield* Effect.promise(() =>
        Promise.all(tenants.map((tenant) => request.run(tenant, () => runtime.runPromise(Look.triggerAndWait()))))
      )
      expect(seen).toEqual(Array(15).fill(undefined))
    }))
}

onEveryStorage("a request's AsyncLocalStorage", (test) => {
  test("reaches no run that a request wakes, by a Deferred or a token, or shuts down", function*() {
    const { seen, look, note } = witness()
    const [waiting, released] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
    const token = yield* Token.create()
    const Woken = Task.make({
      id: "woken",
      run: (_, { shutdownSignal }) =>
        Effect.gen(function*() {
          shutdownSignal.addEventListener("abort", note)
          yield* Step.run("wait", Effect.all([Deferred.done(waiting, Exit.void), released, look]))
          yield* Effect.all([Wait.forToken(token), look, Wait.for("1 day")])
        })
    })
    const { use, stop } = yield* startExecutor({ tasks: [Woken], replayAtEveryWait: false })
    yield* Woken.trigger()
    yield* waiting
    yield* serve("acme", Deferred.done(released, Exit.void))
    yield* TestExecutor.settle
    yield* serve("globex", use(Token.complete(token, 1)))
    yield* TestExecutor.settle
    yield* serve("initech", stop)
    expect(seen).toEqual([undefined, undefined, undefined])
  })

  test("is not passed from one run to the next by enterWith", function*() {
    const Enter = Task.make({
      id: "enter",
      run: () =>
        Effect.sync(() => {
          const found = request.getStore()
          request.enterWith("a run")
          return found
        })
    })
    const { use } = yield* startExecutor({ tasks: [Enter] })
    const exits = yield* use(Enter.batchTriggerAndWait([{}, {}, {}]))
    expect([...exits, yield* Effect.exit(use(Enter.triggerAndWait()))]).toEqual(Array(4).fill(Exit.succeed(undefined)))
  })

  test("stays with the request, when that has waited for Perdure", function*() {
    const Quick = Task.make({ id: "quick", run: () => Effect.void })
    const { use } = yield* startExecutor({ tasks: [Quick] })
    const mine = Effect.sync(() => request.getStore())
    const handle = Effect.flatMap(
      Quick.trigger(),
      (run) => Effect.all([mine, Effect.zipRight(Runs.result(run), mine), Effect.zipRight(Runs.retrieve(run), mine)])
    )
    const kept = yield* Effect.forEach(tenants, (tenant) => serve(tenant, use(handle)), { concurrency: 3 })
    expect(kept).toEqual(tenants.map((tenant) => [tenant, tenant, tenant]))
  })
})
