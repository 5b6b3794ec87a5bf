import { SqlClient } from "@effect/sql"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Logger, Random, Schema } from "effect"
import { Runs, Step, Task, Token, Wait } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { CrashCheck } from "perdure/testing"
import { storages } from "../../../test/support/storages.ts"

/** It takes one payment for each key, as a real one does. */
class Bank extends Effect.Service<Bank>()("Bank", {
  sync: () => {
    const keys = new Set<string>()
    const ledger: Array<number> = []
    const post = (amount: number, key?: string) =>
      Effect.sync(() => {
        if (key === undefined || !keys.has(key)) ledger.push(amount)
        if (key !== undefined) keys.add(key)
      })
    return { ledger, post }
  }
}) {}

const post = (amount: number, key?: string) => Effect.flatMap(Bank, (bank) => bank.post(amount, key))
const postOnce = (amount: number) => Effect.flatMap(Step.key, (key) => post(amount, key))
const bank = { services: Bank.Default, observe: Effect.map(Bank, ({ ledger }) => ledger) }

const Fee = Task.make({ id: "fee", run: (amount: number) => Step.run("fee", postOnce(amount)) })

const Order = Task.make({
  id: "order",
  run: () =>
    Effect.gen(function*() {
      yield* Step.run("charge", postOnce(100), { undo: () => postOnce(-100) })
      const approval = yield* Token.create({ timeout: "3 days", tags: ["approval"] })
      if ((yield* Wait.forToken(approval)) !== "yes") return yield* Effect.fail("refused")
      yield* Fee.triggerAndWait(5)
      return `approved by ${approval.id}`
    })
})

const order = { ...bank, tasks: [Order, Fee], scenario: Order.trigger() }

describe.each(storages.filter(({ name }) => (process.env.STORAGE ?? name) === name))("on $name", ({ fresh }) => {
  const storage = Layer.unwrapScoped(fresh)

  it.effect("a correct task passes at every point, before and after each commit", () =>
    Effect.gen(function*() {
      const answer = (token: Token.TokenInfo) => Token.complete(token.id, "yes")
      const { expected, points } = yield* CrashCheck.verify({ ...order, answer, storage })
      expect(expected.observed).toEqual([100, 5])
      expect(expected.runs).toContainEqual({ taskId: "order", status: "COMPLETED", output: "approved by tok_1" })
      for (const writes of ['records step "charge"', 'records step "fee"', "leaves order COMPLETED"]) {
        expect(points.filter((point) => point.writes.includes(writes)).map(({ when }) => when))
          .toEqual(["before", "after"])
      }
    }), 240_000)

  it.effect("a side effect outside a step is caught", () =>
    Effect.gen(function*() {
      const Leaky = Task.make({ id: "leaky", run: () => Effect.zipRight(post(100), Step.run("mail", Effect.void)) })
      const check = CrashCheck.verify({ ...bank, tasks: [Leaky], scenario: Leaky.trigger(), storage })
      const error = (yield* Effect.flip(check)) as CrashCheck.OutcomeDiffers
      expect(error.report.expected.observed).toEqual([100])
      expect(error.report.differences.map(({ point, outcome }) => [point.when, point.commit, outcome.observed]))
        .toEqual([["before", 2, [100, 100]], ["after", 2, [100, 100]], ["before", 3, [100, 100]]])
      expect(error.message).toContain("at 3 of 6 points")
      expect(error.message).toContain('With a crash before commit 2, which records step "mail"')
    }), 240_000)
})

describe("the crash check", () => {
  it.effect("catches a step that is not safe to repeat, at the one point before its record", () =>
    Effect.gen(function*() {
      const Pay = Task.make({ id: "pay", run: () => Step.run("charge", post(100)) })
      const { differences } = yield* CrashCheck.run({ ...bank, tasks: [Pay], scenario: Pay.trigger() })
      expect(differences).toMatchObject([
        { point: { when: "before", writes: expect.stringContaining('"charge"') }, outcome: { observed: [100, 100] } }
      ])
    }))

  it.effect("catches a changing value outside a step by the run's output alone", () =>
    Effect.gen(function*() {
      const Stamp = Task.make({
        id: "stamp",
        run: () =>
          Effect.gen(function*() {
            const now = (yield* Effect.clock).unsafeCurrentTimeMillis()
            return (yield* Step.run("remember", Effect.succeed(now))) === now
          })
      })
      const { differences } = yield* CrashCheck.run({ tasks: [Stamp], scenario: Stamp.trigger() })
      expect(differences.map(({ outcome }) => outcome.runs)).toMatchObject([[{ output: false }], [{ output: false }]])
    }))

  it.effect("runs no finalizer of the executor that died", () =>
    Effect.gen(function*() {
      const Lock = Task.make({
        id: "lock",
        run: () => Effect.acquireUseRelease(post(1), () => Step.run("work", Effect.void), () => post(-1))
      })
      const { differences } = yield* CrashCheck.run({ ...bank, tasks: [Lock], scenario: Lock.trigger() })
      expect(differences[0]!.outcome.observed).toEqual([1, 1, -1])
    }))

  it.effect("reports a run that a crash leaves waiting for ever", () =>
    Effect.gen(function*() {
      const Fragile = Task.make({
        id: "fragile",
        run: () =>
          Effect.gen(function*() {
            yield* post(1)
            if ((yield* Bank).ledger.length > 1) yield* Wait.forToken(yield* Token.create())
          })
      })
      const { differences } = yield* CrashCheck.run({
        services: Bank.Default,
        tasks: [Fragile],
        scenario: Fragile.trigger()
      })
      expect(differences).toMatchObject([
        { stuck: expect.stringContaining("no timer is left"), outcome: { runs: [{ status: "WAITING" }] } }
      ])
    }))

  it.effect("follows a token that times out through to the undo", () =>
    Effect.gen(function*() {
      const { expected, points } = yield* CrashCheck.verify(order)
      expect(expected).toMatchObject({ observed: [100, -100], runs: [{ error: { _tag: "TokenTimedOut" } }] })
      expect(points.map(({ writes }) => writes).join()).toContain('the undo of step "charge"')
    }))

  it.effect("lets a scenario cancel, and waits for the clean-up", () =>
    Effect.gen(function*() {
      const scenario = Effect.flatMap(Order.trigger(), (run) => Effect.delay(Runs.cancel(run), "1 day"))
      const { expected } = yield* CrashCheck.verify({ ...order, scenario })
      expect(expected).toMatchObject({ observed: [100, -100], runs: [{ status: "CANCELED" }] })
    }))

  it.live("passes retries, parallel steps and batches, and needs no test clock of the caller's", () =>
    Effect.gen(function*() {
      const Busy = Task.make({
        id: "busy",
        retry: { maxAttempts: 2, minDelay: "1 hour" },
        success: Schema.Date,
        run: (_: void, { attempt }) =>
          Effect.gen(function*() {
            yield* Effect.all(["a", "b"].map((name) => Step.run(name, Effect.delay(postOnce(1), "1 minute"))), {
              concurrency: 2
            })
            if (attempt === 1) return yield* Effect.fail("again")
            yield* Fee.batchTriggerAndWait([{ payload: 2 }, { payload: 2 }])
            return new Date(0)
          })
      })
      const { expected } = yield* CrashCheck.verify({ ...bank, tasks: [Busy, Fee], scenario: Busy.trigger() })
      expect(expected.observed).toEqual([1, 1, 2, 2])
    }))

  it.effect("rolls a transactional step back with its record, so that it takes effect once", () =>
    Effect.gen(function*() {
      const sql = SqlClient.SqlClient
      const insert = Effect.flatMap(sql, (sql) => Effect.asVoid(sql`INSERT INTO orders VALUES (1)`))
      const database = SqliteStorage.layerFromClient().pipe(
        Layer.merge(Layer.effectDiscard(Effect.flatMap(sql, (sql) => sql`CREATE TABLE orders (id integer)`))),
        Layer.provideMerge(SqliteClient.layer({ filename: ":memory:" }))
      )
      const check = (step: Step.Runner) => {
        const Insert = Task.make({ id: "insert", run: () => step("insert", insert) })
        const observe = Effect.flatMap(sql, (sql) => sql`SELECT id FROM orders`)
        return CrashCheck.run({ tasks: [Insert], scenario: Insert.trigger(), storage: database, observe })
      }
      const exact = yield* check(Step.transaction)
      expect(exact).toMatchObject({ expected: { observed: [{ id: 1 }] }, differences: [] })
      expect(exact.points.filter(({ writes }) => writes.includes('"insert"'))).toHaveLength(2)
      expect((yield* check(Step.run)).differences).toMatchObject([{ outcome: { observed: [{ id: 1 }, { id: 1 }] } }])
    }))

  it.effect("refuses a scenario that shows nothing, and takes a random one once it is summarized", () =>
    Effect.gen(function*() {
      const Dice = Task.make({ id: "dice", run: () => Step.run("roll", Random.next) })
      const dice = { tasks: [Dice], scenario: Dice.trigger() }
      const messages = yield* Effect.forEach(
        [dice, { ...dice, scenario: Effect.void }, { ...dice, scenario: Task.ref("absent").trigger() }],
        (options) => Effect.map(Effect.flip(CrashCheck.run(options)), ({ message }) => message)
      ).pipe(Effect.provide(Logger.remove(Logger.defaultLogger)))
      expect(messages[0]).toContain("ended differently")
      expect(messages[1]).toContain("made no run")
      expect(messages[2]).toContain("never ends")
      const { expected } = yield* CrashCheck.verify({ ...dice, summarize: ({ status }) => status })
      expect(expected.runs).toEqual(["COMPLETED"])
    }))

  it.effect("dies with the failure of a scenario or an answer", () =>
    Effect.gen(function*() {
      for (const broken of [{ scenario: Effect.fail("oops") }, { answer: () => Effect.fail("oops") }]) {
        const defect = yield* Effect.catchAllDefect(CrashCheck.run({ ...order, ...broken }), Effect.succeed)
        expect(defect).toBe("oops")
      }
    }))
})
