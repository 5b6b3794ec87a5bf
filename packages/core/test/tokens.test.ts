import { expect } from "@effect/vitest"
import { Effect, Either, Schema, Stream, TestClock } from "effect"
import { Step, Token, TokenFailed, TokenTimedOut, Wait } from "perdure"
import { onEveryStorage } from "../../../test/support/engine.ts"
import { DAY, launch, look, outputOf } from "../../../test/support/workflows.ts"

const Approval = Schema.Struct({ by: Schema.NonEmptyString, at: Schema.Date })
const listed = (filter?: Token.Filter) => Effect.map(Stream.runCollect(Token.list(filter)), (all) => [...all])

onEveryStorage("tokens", (test) => {
  test("a run makes its token once, and the token says whose it is", function*() {
    const code = Effect.flatMap(Token.create({ timeout: "3d", tags: ["refund"] }), Wait.forToken)
    const run = yield* launch(Effect.zipLeft(code, Wait.for("1 hour")))
    const [token] = yield* listed()
    expect(token).toMatchObject({ status: "WAITING", runId: run.id, tags: ["refund"], timeoutAt: new Date(3 * DAY) })
    yield* TestClock.adjust("1 day")
    yield* Token.complete(token!.id, { total: 5n })
    expect(yield* outputOf(run, "1 hour")).toEqual({ total: 5n })
    expect(yield* listed()).toMatchObject([{ status: "COMPLETED", value: { total: 5n }, closedAt: new Date(DAY) }])
  })

  test("a token can be completed with nothing, or with a large value", function*() {
    const [empty, large] = [yield* Token.create(), yield* Token.create()]
    const run = yield* launch(Effect.all([Wait.forToken(empty), Wait.forToken(large)]))
    yield* Token.complete(empty, undefined)
    yield* Token.complete(large, "x".repeat(100_000))
    expect(yield* outputOf(run)).toEqual([undefined, "x".repeat(100_000)])
    expect((yield* Token.retrieve(large)).value).toHaveLength(100_000)
  })

  test("a token that is failed gives its waiter a TokenFailed", function*() {
    const token = yield* Token.create()
    const check = (error: unknown) => error instanceof TokenFailed && error.error
    const run = yield* launch(Effect.map(Effect.flip(Wait.forToken(token)), check))
    yield* Token.fail(token, { code: 402 })
    expect(yield* outputOf(run)).toEqual({ code: 402 })
    expect(yield* Token.retrieve(token)).toMatchObject({ status: "FAILED", error: { code: 402 } })
  })

  test("a timeout is a typed error, comes on time, and closes the token", function*() {
    const token = yield* Token.create({ timeout: "40 days" })
    const run = yield* launch(Effect.map(Effect.flip(Wait.forToken(token)), (error) => error instanceof TokenTimedOut))
    expect((yield* look(run, 40 * DAY - 1)).status).toBe("WAITING")
    expect(yield* outputOf(run, 1)).toBe(true)
    expect(yield* Effect.flip(Token.complete(token, 1))).toMatchObject({ _tag: "TokenClosed", status: "TIMED_OUT" })
  })

  test("a token times out even when no executor is running", function*() {
    const token = yield* Token.create({ timeout: new Date(DAY) })
    yield* TestClock.adjust("1 day")
    expect((yield* Token.retrieve(token)).status).toBe("TIMED_OUT")
    expect(yield* listed({ status: "WAITING" })).toEqual([])
    expect(yield* listed({ status: "TIMED_OUT" })).toHaveLength(1)
    expect(yield* Effect.flip(Token.complete(token, 1))).toMatchObject({ _tag: "TokenClosed" })
  })

  test("a schema encodes the value, and a value that it refuses leaves the token open", function*() {
    const token = yield* Token.create({ schema: Approval })
    const run = yield* launch(Effect.all([Wait.forToken(token), Wait.forToken(token.id, { schema: Approval })]))
    const approval = { by: "Ada", at: new Date(0) }
    expect(yield* Effect.flip(Token.complete(token, { ...approval, by: "" }))).toMatchObject({ _tag: "InvalidValue" })
    yield* Token.complete(token, approval)
    expect(yield* outputOf(run)).toEqual([approval, approval])
    expect((yield* Token.retrieve(token)).value).toEqual({ by: "Ada", at: "1970-01-01T00:00:00.000Z" })
  })

  test("a bad value that was given by id reaches the waiter as InvalidValue", function*() {
    const run = yield* launch(Effect.flip(Effect.flatMap(Token.create({ schema: Approval }), Wait.forToken)))
    yield* Token.complete((yield* listed())[0]!.id, { by: 5 })
    expect(yield* outputOf(run)).toMatchObject({ _tag: "InvalidValue", message: expect.stringContaining("by") })
  })

  test("of ten callers at once, exactly one completes it", function*() {
    const token = yield* Token.create()
    const run = yield* launch(Wait.forToken(token))
    const complete = (n: number) => n % 2 ? Token.complete(token, n) : run.executor.use(Token.complete(token, n))
    const results = yield* Effect.all([...Array(10).keys()].map(complete), { concurrency: 10, mode: "either" })
    expect(results.filter(Either.isRight)).toHaveLength(1)
    expect(yield* outputOf(run)).toBe(results.findIndex(Either.isRight))
  })

  test("a run that completed a token is not told on replay that it came too late", function*() {
    const [a, b] = [yield* Token.create(), yield* Token.create()]
    const run = yield* launch(Effect.all([Token.complete(a, 1), Step.run("b", Token.complete(b, 2)), Wait.for("1h")]))
    yield* outputOf(run, "1 hour")
  })

  test("a list goes by status and tag, newest first", function*() {
    const make = (...tags: Array<string>) => Effect.zipLeft(Token.create({ tags }), TestClock.adjust(1))
    const [a, b, c] = [yield* make("x"), yield* make("x", "y"), yield* make()]
    yield* Token.complete(b, 1)
    const ids = (filter: Token.Filter) => Effect.map(listed(filter), (all) => all.map(({ id }) => id))
    expect(yield* ids({})).toEqual([c.id, b.id, a.id])
    expect(yield* ids({ tag: "x" })).toEqual([b.id, a.id])
    expect(yield* ids({ tag: "x", status: "WAITING" })).toEqual([a.id])
  })

  test("an unknown token is NotFound, and bad options are refused", function*() {
    const run = yield* launch(Effect.flip(Wait.forToken("tok_missing")))
    const notFound = { _tag: "NotFound", kind: "token" }
    expect(yield* outputOf(run)).toMatchObject(notFound)
    expect(yield* Effect.flip(Token.complete("tok_missing", 1))).toMatchObject(notFound)
    expect(yield* Effect.flip(Token.retrieve(run.id))).toMatchObject(notFound)
    for (const options of [{ timeout: "never" }, { timeout: -1 }, { tags: [""] }, { schema: 1 as never }]) {
      expect(yield* Effect.flip(Token.create(options))).toMatchObject({ _tag: "InvalidOption" })
    }
  })

  test("a run's id is no token to wait for", function*() {
    const run = yield* launch(({ runId }) => Effect.flip(Wait.forToken(runId)))
    expect(yield* outputOf(run)).toMatchObject({ _tag: "NotFound" })
  })
})
