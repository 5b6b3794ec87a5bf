/** Tasks that say in a ledger what they do, and that a test can hold up at a gate. They work in any process. */
import { SqlClient } from "@effect/sql/SqlClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { CurrentRun, Step, Task, Token, Wait } from "perdure"
import type { Ledger } from "../../support/ledger.ts"

export interface Fact {
  readonly what: string
  /** A run, a token or a gate. */
  readonly about: string
  /** The executor's name. */
  readonly by: string
}

/** Where an executor's tasks write, and under what name. */
export class Witness extends Context.Tag("test/Witness")<Witness, { ledger: Ledger<Fact>; name: string }>() {}

const note = (what: string, about?: string) =>
  Effect.zipWith(Witness, CurrentRun.context, ({ ledger, name }, { runId }) => {
    ledger.write({ what, about: about ?? runId, by: name })
    return name
  })

/** Waits until the test has opened the gate for this executor. */
const gate = Effect.gen(function*() {
  const { ledger, name } = yield* Witness
  yield* note("at the gate")
  while (!ledger.read().some(({ what, about }) => what === "open" && about === name)) yield* Effect.sleep(20)
  return name
}).pipe(Effect.onInterrupt(() => note("interrupted")))

const killProcess = Effect.sync(() => process.kill(process.pid, "SIGKILL"))

/** Gives the name of the executor that did each of its three steps. */
export const Gated = Task.make({
  id: "gated",
  run: (_: void, { runId, signal, shutdownSignal }) =>
    Effect.gen(function*() {
      const { ledger, name } = yield* Witness
      shutdownSignal.addEventListener("abort", () => ledger.write({ what: "shutting down", about: runId, by: name }))
      yield* Effect.addFinalizer(() => signal.aborted ? note("aborted") : Effect.void)
      return [
        yield* Step.run("first", note("first")),
        yield* Step.run("gate", gate),
        yield* Step.run("last", note("last"))
      ]
    }),
  onCancel: () => note("cancel hook")
})

/** Its first attempt is still in its step when its time is up. */
export const Slow = Task.make({
  id: "slow",
  timeout: "1 second",
  retry: { maxAttempts: 2, minDelay: 1 },
  run: (_: void, { attempt, signal }) =>
    Step.run(
      "work",
      attempt > 1 ? note("second attempt") : Effect.onInterrupt(
        Effect.never,
        () => Effect.delay(note(signal.aborted ? "cleaned up after the abort" : "cleaned up with no abort"), 300)
      )
    )
})

export const Poison = Task.make({ id: "poison", run: () => Effect.zipRight(note("poison"), killProcess) })

export const Double = Task.make({
  id: "double",
  payload: Schema.Number,
  run: (number) => Step.run("double", Effect.as(Effect.zipRight(note("double"), Effect.sleep(50)), number * 2))
})

/** A step, a child and a timer. It gives twice its payload, plus one. */
export const Flow = Task.make({
  id: "flow",
  payload: Schema.Number,
  run: (number) =>
    Effect.gen(function*() {
      const one = yield* Step.run("one", Effect.as(note("one"), 1))
      const doubled = yield* Double.triggerAndWait(number)
      yield* Wait.for(20)
      return doubled + one
    })
})

/** Gives the value of the token that it names in the ledger. */
export const Approval = Task.make({
  id: "approval",
  run: () =>
    Effect.gen(function*() {
      const token = yield* Token.create()
      yield* Step.run("ask", note("token", token.id))
      return yield* Wait.forToken(token)
    }),
  onCancel: () => note("cancel hook")
})

/** The table has no key, so a second payment would stay there. */
export const createPayments = Effect.flatMap(SqlClient, (sql) => sql`CREATE TABLE payments (payer TEXT NOT NULL)`)

export const pay = (payer: string) => Effect.flatMap(SqlClient, (sql) => sql`INSERT INTO payments VALUES (${payer})`)

/**
 * Pays in a transactional step, in the name of its executor. Where `pause` says, it waits at the gate,
 * or if that name is "doomed", kills its process.
 */
export const Pay = Task.make({
  id: "pay",
  payload: Schema.Literal("never", "before its SQL", "after its SQL", "after its commit"),
  run: (pause) =>
    Effect.gen(function*() {
      const { name } = yield* Witness
      const at = (place: typeof pause) => place !== pause ? Effect.void : name === "doomed" ? killProcess : gate
      const payment = Effect.all([note("pay"), at("before its SQL"), pay(name), at("after its SQL")])
      const payer = yield* Step.transaction("pay", Effect.as(payment, name))
      yield* at("after its commit")
      return payer
    })
})

export const tasks = [Gated, Slow, Double, Flow, Approval, Pay]
