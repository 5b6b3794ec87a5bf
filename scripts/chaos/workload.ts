/** What the driver asks of the workers. It has only a client, and keeps every acknowledgement. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import * as Stream from "effect/Stream"
import { Runs, type RunStream, Token } from "perdure"
import type { ChaosLedger } from "./facts.ts"
import {
  approvalOf,
  chatOf,
  type ChatPlan,
  Digest,
  Message,
  messagesOf,
  Order,
  type OrderPlan,
  Ranked,
  Relay,
  Reply
} from "./tasks.ts"

/** The triggers of one round, with the ids of the runs that they gave. */
export interface Round {
  /** Each was triggered twice with one idempotency key, so it has two ids. */
  readonly orders: ReadonlyArray<{ plan: OrderPlan; dueAt: number; runs: ReadonlyArray<string> }>
  /** In the order in which their priorities say that they should start. */
  readonly ranked: ReadonlyArray<string>
  /** Triggers with one debounce key, one after another. */
  readonly digests: ReadonlyArray<{ text: string; run: string }>
  readonly chats: ReadonlyArray<Conversation>
}

export interface Conversation {
  readonly plan: ChatPlan
  readonly relay: string
  /** The run that each of the driver's sends gave. */
  readonly runs: ReadonlyArray<string>
  /** What a reader that follows the chat's stream has had so far. */
  readonly events: ReadonlyArray<RunStream.Event<string>>
  readonly reader: Fiber.Fiber<void, unknown>
}

/** One workflow in so many has a chat beside it. */
const CHAT_EVERY = 10

export const runsOf = ({ orders, ranked, digests, chats }: Round): Array<string> =>
  Arr.dedupe([
    ...[...orders, ...chats].flatMap(({ runs }) => runs),
    ...ranked,
    ...digests.map(({ run }) => run),
    ...chats.map(({ relay }) => relay)
  ])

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

/** Races a relay to start a chat, and sends each message twice at once under one idempotency key. */
const converse = (plan: ChatPlan) =>
  Effect.gen(function*() {
    const { id: relay } = yield* Relay.trigger(plan)
    const send = (text: string) =>
      Effect.replicateEffect(Message.send(chatOf(plan), text, { idempotencyKey: text }), 2, { concurrency: 2 })
    const [first, ...rest] = messagesOf("driver", plan)
    const runs = (yield* Effect.delay(send(first!), plan.chat % 3 * 20)).map(({ id }) => id)
    const events: Array<RunStream.Event<string>> = []
    const reader = yield* Effect.forkScoped(
      Stream.runForEach(Reply.read(runs[0]!), (event) => Effect.sync(() => events.push(event)))
    )
    for (const text of rest) runs.push(...(yield* Effect.delay(send(text), 50)).map(({ id }) => id))
    return { plan, relay, runs, events, reader }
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
    // From 7 messages of each sender, a chat's first turns leave its journal.
    const chats = Effect.forEach(
      numbers.filter((number) => number % CHAT_EVERY === 0),
      (chat) => converse({ chat, messages: 2 + chat % 7 }),
      { concurrency: "unbounded" }
    )
    return Effect.all({ orders, ranked, digests, chats }, { concurrency: "unbounded" })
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
