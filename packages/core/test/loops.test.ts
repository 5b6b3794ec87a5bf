import { expect } from "@effect/vitest"
import { Effect, Layer, Option, Random, Schema, TestClock } from "effect"
import { Executor, LargeValues, Runs, Signal, Step, Storage, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { changing, onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

const counting = <E, R>(turns: number, body: (n: number) => Effect.Effect<unknown, E, R>, name = "loop") =>
  Step.iterate(name, 0, { while: (n) => n < turns, body: (n) => Effect.as(body(n), n + 1) })

const taskOf = <A, E>(run: () => Effect.Effect<A, E, any>, maxAttempts = 1) =>
  Task.make({ id: "task", retry: { maxAttempts }, run: run as () => Effect.Effect<A, E> })

const storedEntries = (run: Runs.RunHandle) => Effect.flatMap(Storage.Storage, (storage) => storage.journal(run.id, 0))

/** A storage written for the first release knows nothing of spent entries. */
const keepingEntries = changing((storage) => ({
  transaction: (body) =>
    storage.transaction((tx) => body({ ...tx, write: (all) => tx.write({ ...all, spentEntries: [] }) }))
}))

onEveryStorage("Step.iterate", (test) => {
  for (const [kind, layer] of [["deletes", Layer.empty], ["keeps", keepingEntries]] as const) {
    test(`begins a replay at the last state, on a storage that ${kind} spent entries`, function*() {
      const [entered, keys, numbers]: [Array<number>, Array<string>, Array<string>] = [[], [], []]
      const turn = (n: number) =>
        Effect.gen(function*() {
          entered.push(n)
          numbers.push(`${n} ${yield* Random.next}`)
          yield* Step.run("pay", Effect.map(Step.key, (key) => keys.push(key)))
          yield* Wait.for("1 day")
        })
      const task = taskOf(() => Effect.zip(Step.run("before", Effect.succeed("kept")), counting(25, turn)))
      yield* startExecutor({ tasks: [task], replay: "strict" }, layer)
      const run = yield* task.trigger()
      expect(yield* TestExecutor.fastForward(Runs.result(run))).toEqual(["kept", 25])
      expect(entered).toEqual(Array.from({ length: 50 }, (_, at) => at >> 1))
      expect([keys.length, new Set(keys).size, new Set(numbers).size]).toEqual([25, 25, 25])
      const scopes = [...new Set((yield* Runs.journal(run)).flatMap(({ scope }) => scope ?? []))]
      expect([scopes.length, scopes.at(-1)]).toEqual([kind === "deletes" ? 11 : 26, "loop #26"])
    })
  }

  test("stores no more after many turns than after a few, with a loop inside it too", function*() {
    const Next = Signal.make({ name: "next", schema: Schema.Void })
    const inner = counting(2, () => Effect.race(Step.run("work", Effect.void), Wait.for("1h")), "inner")
    const task = taskOf(() => counting(Infinity, () => Effect.zipRight(inner, Wait.forSignal(Next))))
    yield* startExecutor({ tasks: [task], replay: "strict" })
    const run = yield* task.trigger()
    const sizeAfter = (turns: number) =>
      Effect.gen(function*() {
        yield* Effect.replicateEffect(Effect.zipRight(Next.send(run, undefined), TestExecutor.settle), turns)
        const { runs } = yield* (yield* Storage.Storage).get({ runs: [run.id] })
        return [(yield* storedEntries(run)).length, JSON.stringify(runs).replace(/[\w.]+/g, "").length]
      })
    expect(yield* sizeAfter(12)).toEqual(yield* sizeAfter(15))
    expect(yield* statusOf(run)).toBe("WAITING")
  })

  test("retries only the turn that failed, and undoes only that turn and what was before the loop", function*() {
    const log: Array<string> = []
    const note = (text: string) => Effect.sync(() => void log.push(text))
    const book = (name: string) => Step.run("book", note(name), { undo: () => note(`undo ${name}`) })
    const turn = (n: number) =>
      Effect.zipRight(book(`${n}`), Step.run("pay", n === 2 ? Effect.flip(note("fail")) : Effect.void))
    const task = taskOf(() => Effect.zipRight(book("before"), counting(5, turn)), 2)
    yield* startExecutor({ tasks: [task], replay: "strict" })
    yield* Effect.flip(TestExecutor.fastForward(task.triggerAndWait()))
    expect(log).toEqual(["before", "0", "1", "2", "fail", "fail", "undo 2", "undo before"])
  })

  test("is continued from the turn that failed, with that turn's step keys", function*() {
    let isDown = true
    const keys: Array<string> = []
    const pay = (n: number) =>
      Effect.flatMap(Step.key, (key) => keys.push(key) && n === 13 && isDown ? Effect.fail("503") : Effect.void)
    const task = taskOf(() => counting(15, (n) => Step.run("pay", pay(n))))
    yield* startExecutor({ tasks: [task], replay: "strict" })
    const run = yield* task.trigger()
    expect(yield* statusOf(run)).toBe("FAILED")
    isDown = false
    expect(yield* Runs.result(yield* Runs.continue(run))).toBe(15)
    expect([keys.length, new Set(keys).size, keys[14]]).toEqual([16, 15, keys[13]])
    expect(yield* Runs.result(yield* Runs.continue(run, { from: "loop" }))).toBe(15)
    expect(new Set(keys).size).toBe(30)
  })

  test("is not continued from a point that would start it again and repeat its turns", function*() {
    const beside = Effect.zipRight(Wait.for("90 minutes"), Step.run("beside", Effect.void))
    const loop = counting(9, (n) => n === 3 ? Effect.fail("no") : Wait.for("1h"))
    const task = taskOf(() => Effect.all([loop, Step.scope("other", beside)], { concurrency: 2 }))
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    yield* Effect.flip(TestExecutor.fastForward(Runs.result(run)))
    expect((yield* Effect.flip(Runs.continue(run, { from: "beside" }))).message).toMatch(/no longer kept/)
  })

  test("is continued after an undo before it only if it is named, since its turns would be repeated", function*() {
    const loop = counting(9, (n) => Step.run("pay", n === 3 ? Effect.fail("no") : Effect.void))
    const task = taskOf(() => Effect.zipRight(Step.run("book", Effect.void, { undo: () => Effect.void }), loop))
    yield* startExecutor({ tasks: [task] })
    const run = yield* task.trigger()
    expect(yield* statusOf(run)).toBe("FAILED")
    expect(yield* Runs.continueAll({})).toMatchObject({
      done: 0,
      failures: [{ message: expect.stringMatching(/no longer kept/) }]
    })
    yield* Runs.continue(run, { from: "loop" })
  })

  test("keeps a timeout around it, and two uses of one name apart", function*() {
    const keys: Array<string> = []
    const turn = () => Effect.zipRight(Step.run("pay", Effect.map(Step.key, (key) => keys.push(key))), Wait.for("1h"))
    const task = taskOf(() =>
      Effect.all([
        Effect.isFailure(Effect.timeout(counting(Infinity, turn), "870 minutes")),
        counting(12, turn),
        Effect.as(Wait.for("1h"), "end")
      ])
    )
    yield* startExecutor({ tasks: [task], replay: "strict" })
    expect(yield* TestExecutor.fastForward(task.triggerAndWait())).toEqual([true, 12, "end"])
    expect([keys.length, new Set(keys).size]).toEqual([27, 27])
  })

  test("encodes its state by a schema, and diverges if a deploy's schema cannot read it", function*() {
    const version = (schema: Schema.Schema<Option.Option<any>, any>) =>
      taskOf(() =>
        Step.iterate("loop", Option.none(), {
          schema,
          while: (state) => Option.getOrElse(state, () => 0) < 3,
          body: (state) => Effect.as(Wait.for("1h"), Option.some(Option.getOrElse(state, () => 0) + 1))
        }).pipe(Effect.map(Option.getOrNull))
      )
    const good = version(Schema.Option(Schema.Number))
    const first = yield* startExecutor({ tasks: [good] })
    const run = yield* good.trigger()
    yield* Effect.zipRight(TestClock.adjust("90 minutes"), first.stop)
    yield* startExecutor({ tasks: [version(Schema.Option(Schema.String))] })
    yield* TestClock.adjust("1 hour")
    expect((yield* Runs.retrieve(run)).divergence?.message).toMatch(/state of loop/)
    yield* startExecutor({ tasks: [good] })
    expect(yield* TestExecutor.fastForward(Runs.result(run))).toBe(3)
  })

  test("is checked before a deploy from its last state", function*() {
    const Next = Signal.make({ name: "next", schema: Schema.Void })
    const version = (name: string) =>
      taskOf(() => counting(Infinity, () => Effect.zipRight(Step.run(name, Effect.void), Wait.forSignal(Next))))
    yield* startExecutor({ tasks: [version("work")] })
    const run = yield* version("work").trigger()
    yield* Effect.zipRight(Effect.replicateEffect(Next.send(run, undefined), 12), TestExecutor.settle)
    expect(yield* Executor.check({ tasks: [version("work")] })).toMatchObject({ checked: 1, findings: [] })
    expect((yield* Executor.check({ tasks: [version("renamed")] })).findings).toMatchObject([
      { type: "repeats", message: expect.stringContaining("loop #13") }
    ])
  })

  test("ends a turn's forks and finalizers with it, and refuses a fiber that outlives it", function*() {
    const log: Array<string> = []
    const note = (text: string) => () => Effect.sync(() => void log.push(text))
    const turn = (n: number) =>
      Effect.all([
        Effect.addFinalizer(note(`closed ${n}`)),
        Effect.fork(Effect.onInterrupt(Wait.for("1 day"), note(`stopped ${n}`))),
        Step.run("work", Effect.void)
      ])
    const tidy = taskOf(() => counting(2, turn))
    const leak = () => Effect.zipRight(Effect.forkDaemon(Wait.for("1 day")), Step.run("work", Effect.void))
    const leaky = Task.make({ id: "leaky", run: () => counting(2, leak) })
    yield* startExecutor({ tasks: [tidy, leaky] })
    yield* tidy.triggerAndWait()
    expect(log).toEqual(["stopped 0", "closed 0", "stopped 1", "closed 1"])
    expect(String(yield* Effect.exit(leaky.triggerAndWait()))).toMatch(/still at work after that turn/)
  })

  test("lets retention delete the children, awaited tokens and large values of finished turns", function*() {
    const values = new Map<string, string>()
    const store = {
      get: (key: string) => Effect.succeed(Option.fromNullable(values.get(key))),
      set: (key: string, text: string) => Effect.sync(() => void values.set(key, text)),
      remove: (key: string) => Effect.sync(() => void values.delete(key))
    }
    const child = Task.make({ id: "child", run: () => Effect.void })
    const turn = (n: number) =>
      Effect.all([
        child.triggerAndWait(),
        Effect.flatMap(Token.create(), (token) => Token.complete(token, n)),
        Effect.flatMap(
          Token.create(),
          (token) => Effect.all([Wait.forToken(token), Token.complete(token, n)], { concurrency: 2 })
        ),
        Step.run("large", Effect.succeed("x".repeat(5000))),
        n === 19 ? Wait.for("1 day") : Effect.void
      ])
    const task = taskOf(() => Effect.zipRight(child.triggerAndWait(), counting(20, turn)))
    yield* startExecutor({ tasks: [task, child] }, LargeValues.layer(Effect.succeed(store), { threshold: 4096 }))
    const run = yield* task.trigger()
    expect(yield* statusOf(run)).toBe("WAITING")
    expect(yield* Runs.prune({ olderThan: 0 })).toEqual({ runs: 19, tokens: 19 })
    expect(values.size).toBe(11)
    yield* TestClock.adjust("1 day")
    expect(yield* Runs.result(run)).toBe(20)
  })
})
