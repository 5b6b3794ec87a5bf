import { describe, expect, it } from "@effect/vitest"
import { Clock, Context, Effect, Fiber, Layer, TestClock } from "effect"
import { Executor, Runs, Step, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { storages } from "../../../test/support/storages.ts"
import { DAY, failing, witness } from "../../../test/support/workflows.ts"

const statusOf = (run: Runs.RunHandle) => Effect.map(Runs.retrieve(run), ({ status }) => status)

describe("the test executor", () => {
  for (const { name, fresh } of storages) {
    it.scoped(`carries a run through 30 days of waits, retries and children in one move (${name})`, () =>
      Effect.gen(function*() {
        const flaky = failing(2)
        const Child = Task.make({
          id: "child",
          retry: { maxAttempts: 3, minDelay: "1d" },
          run: () => Effect.all([Step.run("nap", Effect.sleep("1 day")), Step.run("flaky", flaky)])
        })
        const Parent = Task.make({
          id: "parent",
          run: () => Effect.zipRight(Effect.repeatN(Wait.for("1 day"), 26), Child.triggerAndWait())
        })
        yield* Effect.gen(function*() {
          const run = yield* Parent.trigger()
          yield* TestClock.adjust("30 days")
          expect(yield* Runs.retrieve(run)).toMatchObject({ output: [undefined, 3], finishedAt: new Date(30 * DAY) })
        }).pipe(Effect.provide(TestExecutor.layer({ tasks: [Parent, Child], storage: yield* fresh })))
      }))
  }

  for (const [options, count] of [[{}, 3], [{ replayAtEveryWait: false }, 1]] as const) {
    it.effect(`runs code outside a step ${count} times for two short waits, given ${JSON.stringify(options)}`, () => {
      const { seen, note } = witness()
      const Careless = Task.make({ id: "careless", run: () => Effect.all([note("mail"), Wait.for(1), Wait.for(1)]) })
      return Effect.gen(function*() {
        yield* Careless.trigger()
        yield* TestClock.adjust(2)
        expect(seen).toHaveLength(count)
      }).pipe(Effect.provide(TestExecutor.layer({ tasks: [Careless], ...options })))
    })
  }

  const Nap = Task.make({ id: "nap", run: () => Effect.zipRight(Wait.for("1 day"), Clock.currentTimeMillis) })
  const withNap = Effect.provide(TestExecutor.layer({ tasks: [Nap] }))

  it.effect("settles without moving the clock", () =>
    withNap(Effect.gen(function*() {
      const run = yield* Nap.trigger()
      yield* TestExecutor.settle
      expect([yield* statusOf(run), yield* Clock.currentTimeMillis]).toEqual(["WAITING", 0])
    })))

  it.effect("follows setTime, and serves a caller that was forked", () =>
    withNap(Effect.gen(function*() {
      const caller = yield* Effect.fork(Nap.triggerAndWait())
      yield* TestClock.setTime(new Date(9 * DAY))
      expect([yield* Fiber.join(caller), yield* Clock.currentTimeMillis]).toEqual([DAY, 9 * DAY])
    })))

  it.effect("gives each test a storage of its own", () =>
    Effect.gen(function*() {
      yield* withNap(Nap.trigger())
      expect((yield* withNap(Runs.page())).items).toEqual([])
    }))

  it.effect("gives tasks the test's services, and the test their tokens", () => {
    class Inbox extends Context.Tag("Inbox")<Inbox, Array<string>>() {}
    const Ask = Task.make({
      id: "ask",
      run: () =>
        Token.create().pipe(
          Effect.tap(({ id }) => Step.run("ask", Effect.map(Inbox, (inbox) => inbox.push(id)))),
          Effect.flatMap(Wait.forToken)
        )
    })
    return Effect.gen(function*() {
      const run = yield* Effect.zipLeft(Ask.trigger(), TestExecutor.settle)
      yield* Token.complete((yield* Inbox)[0]!, "yes")
      expect(yield* Runs.result(run)).toBe("yes")
    }).pipe(Effect.provide(Layer.provideMerge(TestExecutor.layer({ tasks: [Ask] }), Layer.succeed(Inbox, []))))
  })

  it.effect("lets a test end while a run is executing", () =>
    Effect.gen(function*() {
      const { seen, note } = witness()
      const Stuck = Task.make({ id: "stuck", run: () => Effect.onInterrupt(Effect.never, () => note("stopped")) })
      yield* Effect.provide(
        Effect.zipRight(Stuck.trigger(), TestExecutor.settle),
        TestExecutor.layer({ tasks: [Stuck] })
      )
      expect(seen).toEqual(["stopped"])
    }))

  it.effect("has an environment in which one executor follows another", () =>
    Effect.gen(function*() {
      const deployed = Effect.provide(Executor.layer({ ...TestExecutor.defaults, tasks: [Nap] }))
      const run = yield* deployed(Effect.zipLeft(Nap.trigger(), TestClock.adjust("12 hours")))
      expect(yield* deployed(Effect.zipRight(TestClock.adjust("12 hours"), statusOf(run)))).toBe("COMPLETED")
    }).pipe(Effect.provide(TestExecutor.environment())))

  it.live("works on the real clock too", () =>
    Effect.gen(function*() {
      const Blink = Task.make({ id: "blink", run: () => Effect.as(Wait.for(5), "awake") })
      expect(yield* Effect.provide(Blink.triggerAndWait(), TestExecutor.layer({ tasks: [Blink] }))).toBe("awake")
    }))

  // it.layer rebinds the methods of the one global `it`, which the files that follow in this worker use too.
  const methods = { ...it }
  it.layer(TestExecutor.layer({ tasks: [Nap] }))("shared through it.layer", (it) => {
    it.effect.each([1, 2])("moves the clock for test %i", () =>
      Effect.gen(function*() {
        const run = yield* Nap.trigger()
        yield* TestClock.adjust("1 day")
        expect(yield* statusOf(run)).toBe("COMPLETED")
      }))
  })
  describe("afterwards", () => {
    Object.assign(it, methods)
    it.effect("each test has its own clock again", () =>
      Effect.map(Clock.currentTimeMillis, (now) => expect(now).toBe(0)))
  })
})
