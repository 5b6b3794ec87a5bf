/** The tasks of the chaos run. They tell the ledger what they do, and their outputs can be foretold. */
import { SqlClient } from "@effect/sql/SqlClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { randomUUID } from "node:crypto"
import { CurrentRun, Metadata, RunStream, Signal, Step, Task, TaskQueue, Token, Wait } from "perdure"
import type { ChaosLedger, Fact } from "./facts.ts"

export class Book extends Context.Tag("chaos/Book")<Book, ChaosLedger>() {}

const note = (fact: Fact) => Effect.map(Book, (ledger) => ledger.write(fact))

const enter = (job: string) => Effect.flatMap(CurrentRun.context, ({ runId: run }) => note({ type: "enter", run, job }))

/** A step that notes its start, its end, and which of its executions the run was given. */
const witnessed = <E, R>(
  step: string,
  work: (execution: string) => Effect.Effect<unknown, E, R>,
  { runner = Step.run, undoable = false } = {}
) =>
  Effect.gen(function*() {
    const { runId: run, queue, concurrencyKey = "" } = yield* CurrentRun.context
    const askedAt = Date.now()
    const body = Effect.gen(function*() {
      const execution: string = randomUUID().slice(-12)
      yield* note({ type: "start", run, step, execution, askedAt, slot: `${queue}/${concurrencyKey}` })
      yield* Effect.orDie(work(execution))
      yield* note({ type: "end", run, step, execution })
      return execution
    })
    const undo = (execution: string) =>
      Effect.zipRight(note({ type: "undo", run, step, execution }), runner === Step.run ? Effect.void : post("refund"))
    const execution = yield* runner(step, body, { undo: undoable ? undo : undefined })
    yield* note({ type: "seen", run, step, execution })
  })

/** The table has no key, so that a second posting would stay there for the judge to find. */
export const createPostings = Effect.flatMap(
  SqlClient,
  (sql) => sql`CREATE TABLE postings (run TEXT NOT NULL, kind TEXT NOT NULL, execution TEXT NOT NULL)`
)

const post = (kind: string, execution = "") =>
  Effect.flatMap(
    Effect.all([SqlClient, CurrentRun.context]),
    ([sql, { runId }]) => sql`INSERT INTO postings VALUES (${runId}, ${kind}, ${execution})`
  )

const takes = (millis: number) => () => Effect.sleep(millis)

export const limits = { packing: 3, shipping: 20, ranked: 1 } as const

const queueOf = (name: keyof typeof limits) => TaskQueue.make({ name, concurrencyLimit: limits[name] })

export const Pack = Task.make({
  id: "pack",
  queue: queueOf("packing"),
  payload: Schema.Struct({ order: Schema.Number, item: Schema.Number }),
  run: ({ order, item }) =>
    Effect.gen(function*() {
      yield* enter(`pack ${order}.${item}`)
      yield* witnessed(
        "pack",
        () => Effect.zipRight(Effect.sleep(20), Metadata.increment("packed", 1, { target: "parent" }))
      )
      return order * 10 + item
    })
})

export const Ship = Task.make({
  id: "ship",
  queue: queueOf("shipping"),
  payload: Schema.Struct({ order: Schema.Number, failures: Schema.Number }),
  retry: { maxAttempts: 3, minDelay: 50 },
  run: ({ order, failures }, { attempt }) =>
    Effect.gen(function*() {
      yield* enter(`ship ${order}`)
      yield* witnessed("label", takes(60))
      return attempt > failures ? `shipped on attempt ${attempt}` : yield* Effect.fail("no van")
    })
})

class Declined extends Schema.TaggedError<Declined>()("Declined", {}) {}

const OrderPlan = Schema.Struct({
  order: Schema.Number,
  items: Schema.Number,
  /** How long its first step takes, and how long its timer is. */
  work: Schema.Number,
  timer: Schema.Number,
  /** How many attempts of its shipping fail. */
  failures: Schema.Number,
  fate: Schema.Literal("delivered", "declined", "canceled")
})
export type OrderPlan = typeof OrderPlan.Type

export const approvalOf = (order: number): string => `approved ${order}`

/** The workflow: steps, a transactional step, a batch of children, a timer, a token, a child that retries, and undos. */
export const Order = Task.make({
  id: "order",
  payload: OrderPlan,
  error: Declined,
  run: ({ order, items, work, timer, failures, fate }, { runId: run }) =>
    Effect.gen(function*() {
      yield* enter(`order ${order}`)
      yield* witnessed("reserve", takes(work), { undoable: true })
      yield* witnessed("charge", (execution) => Effect.zipRight(post("charge", execution), Effect.sleep(3)), {
        runner: Step.transaction,
        undoable: true
      })
      const packed = yield* Effect.all(
        yield* Pack.batchTriggerAndWait(Array.from({ length: items }, (_, item) => ({
          payload: { order, item },
          options: { concurrencyKey: `depot ${order % 8}` }
        })))
      )
      yield* witnessed("before timer", takes(0))
      yield* Wait.for(timer)
      yield* witnessed("after timer", () => Metadata.set("stage", "asking"))
      const token = yield* Token.create()
      yield* witnessed(
        "ask",
        () => note(fate === "canceled" ? { type: "cancel", run } : { type: "approve", token: token.id, order })
      )
      const approval = yield* Wait.forToken(token)
      if (fate === "declined") return yield* new Declined()
      const shipping = yield* Ship.triggerAndWait({ order, failures })
      yield* Metadata.set("stage", "delivered")
      return { packed, approval, shipping }
    })
})

export const outputOf = ({ order, items, failures }: OrderPlan): Task.Output<typeof Order> => ({
  packed: Array.from({ length: items }, (_, item) => order * 10 + item),
  approval: approvalOf(order),
  shipping: `shipped on attempt ${failures + 1}`
})

export const Ranked = Task.make({
  id: "ranked",
  queue: queueOf("ranked"),
  payload: Schema.Struct({ round: Schema.Number, rank: Schema.Number }),
  run: ({ round, rank }) => Effect.zipRight(enter(`ranked ${round}.${rank}`), witnessed("rank", takes(10)))
})

export const Digest = Task.make({
  id: "digest",
  payload: Schema.String,
  run: (text) => Effect.as(Effect.zipRight(enter(`digest ${text}`), witnessed("digest", takes(10))), text)
})

export const Tick = Task.make({
  id: "tick",
  run: (_, { schedule }) => enter(`tick ${schedule!.scheduledAt.getTime() / 1000}`)
})

export const Message = Signal.make({ name: "message", schema: Schema.String })

export const Reply = RunStream.make({ name: "reply", schema: Schema.String })

/** The driver and a relay each send a chat `messages` messages. */
const ChatPlan = Schema.Struct({ chat: Schema.Number, messages: Schema.Number })
export type ChatPlan = typeof ChatPlan.Type

export const SENDERS = ["driver", "relay"] as const

export const messagesOf = (sender: typeof SENDERS[number], { messages }: ChatPlan): Array<string> =>
  Array.from({ length: messages }, (_, number) => `${sender} ${number}`)

export const wordsOf = (execution: string): Array<string> => [1, 2, 3].map((number) => `${execution} ${number}`)

/** The run that lives long. Each turn takes a message and writes it back, and a step then streams an answer. */
export const Chat = Task.make({
  id: "chat",
  payload: ChatPlan,
  run: ({ chat, messages }) =>
    Effect.zipRight(
      enter(`chat ${chat}`),
      Step.iterate("turn", [] as Array<string>, {
        while: (heard) => heard.length < SENDERS.length * messages,
        body: (heard) =>
          Effect.gen(function*() {
            const text = yield* Wait.forSignal(Message)
            yield* Reply.write(text)
            yield* witnessed(
              `answer ${heard.length}`,
              (execution) =>
                Effect.forEach(wordsOf(execution), (word) => Effect.zipRight(Reply.write(word), Effect.sleep(100)))
            )
            return [...heard, text]
          })
      })
    )
})

/** Nobody triggers a chat. The first message to come starts it. */
export const chatOf = (plan: ChatPlan) => Chat.item(plan, { singleton: { key: `chat ${plan.chat}` } })

/** Gives the run that each of its messages went to. */
export const Relay = Task.make({
  id: "relay",
  payload: ChatPlan,
  run: (plan) =>
    Effect.zipRight(
      enter(`relay ${plan.chat}`),
      Effect.forEach(
        messagesOf("relay", plan),
        (text) => Effect.map(Effect.zipLeft(Message.send(chatOf(plan), text), Wait.for(100)), ({ id }) => id)
      )
    )
})

export const tasks = [Order, Pack, Ship, Ranked, Digest, Tick, Chat, Relay]
