/** What the driver asks of the workers. It has only a client, and keeps every acknowledgement. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import { Runs, Token } from "perdure"
import type { ChaosLedger } from "./facts.ts"
import { approvalOf, Digest, Order, type OrderPlan, Ranked } from "./tasks.ts"

/** The triggers of one round, with the ids of the runs that they gave. */
export interface Round {
  /** Each was triggered twice with one idempotency key, so it has two ids. */
  readonly orders: ReadonlyArray<{ plan: OrderPlan; dueAt: number; runs: ReadonlyArray<string> }>
  /** In the order in which their priorities say that they should start. */
  readonly ranked: ReadonlyArray<string>
  /** Triggers with one debounce key, one after another. */
  readonly digests: ReadonlyArray<{ text: string; run: string }>
}

export const runsOf = ({ orders, ranked, digests }: Round): Array<string> =>
  Arr.dedupe([...orders.flatMap(({ runs }) => runs), ...ranked, ...digests.map(({ run }) => run)])

const oneOf = <const A>(...choices: Arr.NonEmptyArray<A>) => Random.choice(choices)

const planOrder = (order: number) =>
  Effect.all({
    order: Effect.succeed(order),
    items: Random.nextIntBetween(1, 4),
    work: Random.nextIntBetween(10, 400),
    // The longest parks the run.
    timer: oneOf(0, 50, 50, 300, 300, 1000, 5100),
    failures: oneOf(0, 0, 0, 1, 2),
    fate: oneOf("delivered", "delivered", "delivered", "delivered", "declined", "canceled"),
    delay: oneOf(0, 0, 0, 700)
  })

/** Draws a round's work. The effect that it gives triggers it, and draws nothing more. */
export const planRound = (round: number, numbers: ReadonlyArray<number>) =>
  Effect.gen(function*() {
    const plans = yield* Effect.forEach(numbers, planOrder)
    const ranks = [...yield* Random.shuffle(Arr.range(1, 5))]

    const orders = Effect.gen(function*() {
      const now = Date.now()
      const items = plans.map(({ delay, ...payload }) => ({
        payload,
        options: { idempotencyKey: `order ${payload.order}`, delay: delay || undefined }
      }))
      const singly = Effect.forEach(items, (it) => Order.trigger(it.payload, it.options), { concurrency: 10 })
      const [singles, batch] = yield* Effect.zip(singly, Order.batchTrigger(items), { concurrent: true })
      return plans.map(({ delay, ...plan }, at) => ({
        plan,
        dueAt: now + delay,
        runs: [singles[at]!.id, batch.runs[at]!.id]
      }))
    })
    const ranked = Effect.map(
      Ranked.batchTrigger(
        ranks.map((rank) => ({ payload: { round, rank }, options: { priority: { hours: 6 - rank } } }))
      ),
      ({ runs }) => Arr.range(1, 5).map((rank) => runs[ranks.indexOf(rank)]!.id)
    )
    const debounce = { key: `round ${round}`, delay: 300, mode: "trailing" } as const
    const digests = Effect.forEach(
      Arr.makeBy(4, (at) => `${round}.${at}`),
      (text) => Effect.map(Digest.trigger(text, { debounce }), ({ id }) => ({ text, run: id }))
    )
    return Effect.all({ orders, ranked, digests }, { concurrency: "unbounded" })
  })

/** Completes the tokens and makes the cancels that runs ask for in the ledger, each once. */
export const answerRequests = (ledger: ChaosLedger) =>
  Effect.gen(function*() {
    const answered = new Set<string>()
    for (let read = 0;; yield* Effect.sleep(50)) {
      const lines = ledger.read().slice(read)
      read += lines.length
      const answers = lines.flatMap((line) => {
        if (line.type !== "approve" && line.type !== "cancel") return []
        const id = line.type === "approve" ? line.token : line.run
        if (answered.has(id)) return []
        answered.add(id)
        return [line.type === "approve" ? Token.complete(id, approvalOf(line.order)) : Runs.cancel(id)]
      })
      yield* Effect.all(answers, { concurrency: "unbounded" })
    }
  })
