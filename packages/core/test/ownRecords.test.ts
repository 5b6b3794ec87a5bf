/** With unchanged code, or an edit that the journal can see through, each operation gets its own record. */
import { expect } from "@effect/vitest"
import { Effect, Request, RequestResolver, Schedule, TestClock } from "effect"
import { Runs, Step, Token, Wait } from "perdure"
import { onEveryStorage } from "../../../test/support/engine.ts"
import {
  approvals,
  childrenOf,
  DAY,
  Echo,
  failing,
  launch,
  launchEditable,
  look,
  outputOf,
  witness
} from "../../../test/support/workflows.ts"

const retry = { maxAttempts: 3, minDelay: 1000, factor: 1 }
const strict = { replay: "strict" } as const

onEveryStorage("look-alikes", (test) => {
  test("in a loop do not slip by a turn after a retry", function*() {
    const { seen, note } = witness()
    const lookUpB = failing(1)
    const payAll = Effect.validateAll(["a", "b", "c"], (id) =>
      Effect.zipRight(
        Step.run("look up", id === "b" ? lookUpB : Effect.void),
        Step.run("pay", Effect.as(note(id), id))
      ))
    expect(yield* outputOf(yield* launch(payAll, {}, { retry }), "1 minute")).toEqual(["a", "b", "c"])
    expect(seen).toEqual(["a", "c", "b"])
  })

  test("side by side keep their tokens when a fork before them is absent on the replay", function*() {
    const { ask, answer } = approvals()
    const run = yield* launchEditable((isCached) =>
      Effect.zipRight(
        isCached ? Effect.void : Effect.timeout(Effect.void, "5 seconds"),
        Effect.forEach(["a", "b", "c"], ask, { concurrency: "unbounded" })
      ), strict)
    yield* run.deploy()
    for (const who of ["c", "a", "b"]) yield* answer(who, `from ${who}`)
    expect(yield* outputOf(run)).toEqual(["from a", "from b", "from c"])
  })

  test("may be in flight together when their deadlines passed during downtime", function*() {
    const instalment = (hours: number) => Effect.zipRight(Wait.for({ hours }), Step.run("pay", Effect.succeed(hours)))
    const run = yield* launch(Effect.forEach([1, 2, 3], instalment, { concurrency: 3 }), strict)
    yield* run.executor.stop
    yield* TestClock.adjust("4 hours")
    yield* run.again
    expect(yield* outputOf(run)).toEqual([1, 2, 3])
  })

  test("on an error path do not answer the retry's own question", function*() {
    const { ask, answer } = approvals()
    const quote = Effect.tapError(Step.run("quote", failing(1)), () => ask("ops"))
    const run = yield* launch(Effect.zipRight(quote, ask("cfo")), {}, { retry })
    yield* answer("ops", "fixed")
    expect(yield* look(run, "1 minute")).toMatchObject({ status: "WAITING" })
    yield* answer("cfo", "no")
    expect(yield* outputOf(run)).toBe("no")
  })

  test("in a finalizer are in doubt after a failure inside a timeout", function*() {
    const code = Effect.ensuring(Effect.timeout(Step.run("use", failing(1)), "1 minute"), Step.run("free", Effect.void))
    expect((yield* look(yield* launch(code, strict, { retry }), "1 minute")).status).toBe("PENDING_VERSION")
  })

  test("that are tokens stay in doubt after a restart, once another step has handed one out", function*() {
    const { tokens, answer } = approvals()
    const loaded = Effect.unsafeMakeLatch(true)
    const run = yield* launchEditable((isNew) =>
      Effect.gen(function*() {
        const [who, token] = [isNew ? "cfo" : "manager", yield* Token.create()]
        yield* Step.run(`ask ${who}`, Effect.sync(() => void tokens.set(who, token.id)))
        yield* loaded.await
        return yield* Wait.forToken(token)
      }), strict)
    yield* run.executor.stop
    yield* answer("manager", "yes")
    yield* loaded.close
    yield* run.deploy()
    yield* look(run, "1 minute")
    yield* run.deploy()
    yield* loaded.open
    expect((yield* look(run, "1 hour")).divergence?.message).toContain("another question")
  })

  test("with other payloads are told apart when a deploy adds one before another", function*() {
    const run = yield* launchEditable((isNew) =>
      Effect.all([
        isNew ? Echo.triggerAndWait("fee") : Effect.succeed("none"),
        Echo.triggerAndWait("seller"),
        Effect.as(Wait.for("1 day"), "sent")
      ]), { tasks: [Echo], ...strict })
    yield* run.deploy()
    const { divergence } = yield* look(run, "2 days")
    expect(divergence?.message).toContain(`child "echo"`)
    expect((yield* childrenOf(run)).map(({ payload }) => payload)).toEqual(["seller"])
    yield* Runs.settle(run, "new")
    expect(yield* outputOf(run)).toEqual(["fee", "seller", "sent"])
  })
})

onEveryStorage("a timeout", (test) => {
  test("that fired fires again after a deploy has raised it", function*() {
    const { seen, note, step } = witness()
    const run = yield* launchEditable((isNew) =>
      Step.run("primary", Effect.delay(note("primary"), "20 seconds")).pipe(
        Effect.timeout(isNew ? "30 seconds" : "10 seconds"),
        Effect.orElse(() => step("backup")),
        Effect.zipLeft(Wait.for("7 days"))
      ), strict)
    yield* TestClock.adjust("1 day")
    yield* run.deploy()
    expect(yield* outputOf(run, "7 days")).toBe("backup")
    expect(seen).toEqual(["backup"])
  })

  test("that fired before anything inside it was recorded stops the run after a deploy has raised it", function*() {
    const { seen, step } = witness()
    const run = yield* launchEditable(
      (isNew) =>
        Effect.zipRight(isNew ? Effect.void : Effect.never, step("primary")).pipe(
          Effect.timeout(isNew ? "30 seconds" : "10 seconds"),
          Effect.orElse(() => step("backup")),
          Effect.zipLeft(Wait.for("7 days"))
        ),
      strict
    )
    yield* TestClock.adjust("1 day")
    yield* run.deploy()
    expect((yield* look(run, "7 days")).divergence?.message).toContain("timeout")
    expect(seen).toEqual(["backup"])
  })

  test("that has not fired is not in doubt when a replay passes it by, and comes to another", function*() {
    const { ask, answer } = approvals()
    const run = yield* launchEditable((isNew) =>
      Effect.all([
        Effect.zipRight(
          Effect.timeout(isNew ? Effect.void : Effect.never, "20 seconds"),
          Effect.timeout(Wait.for("1 second"), "5 seconds")
        ),
        ask("other")
      ], { concurrency: "unbounded" }), strict)
    yield* look(run)
    yield* run.deploy()
    yield* answer("other", "yes")
    expect(yield* look(run, "2 seconds")).toMatchObject({ status: "COMPLETED", doubts: [] })
  })

  test("that lost loses again after a deploy has removed the branches before it", function*() {
    const { step } = witness()
    const run = yield* launchEditable(
      (isNew) =>
        Effect.forEach(isNew ? [] : ["notify"], step, { concurrency: "unbounded" }).pipe(
          Effect.zipRight(Effect.timeoutOption(step("charge"), "10 seconds")),
          Effect.map(({ _tag }) => _tag),
          Effect.zipLeft(Wait.for("1 day"))
        ),
      strict
    )
    yield* run.deploy()
    expect(yield* outputOf(run, "2 days")).toBe("Some")
  })

  test("gets its time again on a retry, with each other whose error ended the attempt", function*() {
    const hung = new Set<string>()
    const send = (to: string) => Effect.suspend(() => hung.has(to) ? Effect.succeed(to) : (hung.add(to), Effect.never))
    const code = Effect.validateAll(
      ["a", "b"],
      (to) => Step.scope(to, Effect.timeout(Step.run("send", send(to)), 2000))
    )
    expect(yield* outputOf(yield* launch(code, strict, { retry }), "1 minute")).toEqual(["a", "b"])
  })

  test("that lost loses again though a promise before its wait has become slower", function*() {
    const { ask, answer } = approvals()
    const loaded = Effect.unsafeMakeLatch(true)
    const code = Effect.timeoutOption(Effect.zipRight(loaded.await, ask("cfo")), "10 seconds").pipe(
      Effect.map(({ _tag }) => _tag),
      Effect.zipLeft(Wait.for("1 day"))
    )
    const run = yield* launch(code, strict)
    yield* answer("cfo", "yes")
    yield* look(run, "1 hour")
    yield* loaded.close
    yield* TestClock.adjust(DAY - 3_600_000 + 20_000)
    yield* loaded.open
    expect(yield* outputOf(run)).toBe("Some")
  })
})

onEveryStorage("a long plain sleep", (test) => {
  test("keeps its deadline across clean shutdowns", function*() {
    const { times, step } = witness()
    const run = yield* launchEditable(() => Effect.all([step("a"), Effect.sleep("3 days"), step("b")]), strict)
    yield* TestClock.adjust("2 days")
    yield* run.deploy()
    yield* outputOf(run, "2 days")
    expect(times).toEqual([0, 3 * DAY])
  })

  test("starts again if it is the timeout of a step that is in flight", function*() {
    const slow = Effect.timeoutOption(Step.run("slow", Effect.sleep("50 minutes")), "1 hour")
    const run = yield* launchEditable(() => Effect.map(slow, ({ _tag }) => _tag), strict)
    yield* TestClock.adjust("40 minutes")
    yield* run.deploy()
    expect(yield* outputOf(run, "2 hours")).toBe("Some")
  })
})

onEveryStorage("Step.key", (test) => {
  const keyed = (keys: Array<string>, work: Effect.Effect<unknown, unknown> = Effect.void) =>
    Effect.zipRight(Effect.map(Step.key, (key) => keys.push(key)), work)

  test("stays the same under Effect.retry of its step", function*() {
    const keys: Array<string> = []
    const charge = Step.run("charge", keyed(keys, failing(2)))
    yield* outputOf(yield* launch(Effect.retry(charge, Schedule.spaced("1 hour"))), "1 day")
    expect([keys.length, new Set(keys).size]).toEqual([3, 1])
  })

  test("is new for a try that has other operations in it, and for the next item of a loop", function*() {
    const keys: Array<string> = []
    const both = Effect.zipRight(Step.run("hold", keyed(keys)), Step.run("charge", keyed(keys, failing(1))))
    const next = Effect.forEach([1, 2], () => Effect.ignore(Step.run("mail", keyed(keys, Effect.fail("bounced")))))
    yield* outputOf(yield* launch(Effect.zipRight(Effect.retry(both, { times: 1 }), next)))
    expect([keys.length, new Set(keys).size]).toEqual([6, 6])
  })

  test("stays the same under Effect.retry though an earlier step of that name had other services", function*() {
    const keys: Array<string> = []
    const charge = (work: Effect.Effect<unknown, unknown>) =>
      Effect.retry(Effect.suspend(() => Step.run("charge", keyed(keys, work))), { times: 1 })
    yield* outputOf(yield* launch(Effect.zipRight(charge(Effect.void), Effect.scoped(charge(failing(1))))))
    expect([keys.length, new Set(keys).size]).toEqual([3, 2])
  })

  test("is warned of where a retry inside another cannot be told from a try of two steps", function*() {
    const keys: Array<string> = []
    const charge = (work: Effect.Effect<unknown, unknown>) => Step.run("charge", keyed(keys, work))
    const both = Effect.zipRight(charge(Effect.void), Effect.retry(charge(failing(1)), { times: 1 }))
    const { doubts } = yield* look(yield* launch(Effect.retry(both, { times: 1 })))
    expect([new Set(keys).size, doubts]).toMatchObject([3, [{ message: expect.stringContaining("new `Step.key`") }]])
  })

  test("works after a batched request", function*() {
    const GetPrice = Request.tagged<any>("GetPrice")
    const prices = RequestResolver.fromFunctionBatched((requests: ReadonlyArray<any>) => requests.map(({ id }) => id))
    const charge = (id: number) =>
      Step.run(`charge ${id}`, Effect.zipRight(Effect.request(GetPrice({ id }), prices as any), Step.key))
    const run = yield* launch(Effect.forEach([1, 2], charge, { batching: true, concurrency: 2 }) as any)
    expect(yield* outputOf(run)).toEqual([expect.stringMatching(/charge 1$/), expect.stringMatching(/charge 2$/)])
  })
})

onEveryStorage("a concurrent Effect.all that is interrupted as it starts", (test) => {
  test("does not keep its run from failing", function*() {
    const both = (a: Effect.Effect<unknown, unknown>, b: typeof a) => Effect.all([a, b], { concurrency: 2 })
    // This much plain work puts Effect's forced yield at the start of the inner `all`.
    const work = (length: number) =>
      Array.from({ length }).reduce<Effect.Effect<void>>((all) => Effect.flatMap(all, () => Effect.void), Effect.void)
    const inner = both(Step.run("a", Effect.void), Step.run("b", Effect.void))
    for (const length of [2020, 2023, 2026, 2029, 2032]) {
      const run = yield* launch(both(Effect.zipRight(work(length), inner), Effect.fail("invalid")))
      expect(yield* look(run, "2 minutes")).toMatchObject({ status: "FAILED", error: "invalid" })
      yield* run.executor.stop
    }
  })
})
