/** An executor or a client, of whichever Perdure it is built with. */
import { Effect, Layer, Schedule } from "effect"
import { Client, Executor, Runs, Storage, Token } from "perdure"
import { serve } from "../support/serve.ts"
import { orderTask, type Place, storageAt } from "./tasks.ts"

export interface Config {
  readonly role: "executor" | "client"
  readonly name: string
  readonly place: Place
  readonly ledger: string
}

/** SIGUSR2 holds up its writes, and lets them go again. Unlike SIGSTOP, that never comes while it has a lock. */
const stallable = Layer.effect(
  Storage.Storage,
  Effect.map(Storage.Storage, (storage): Storage.Service => {
    const gate = Effect.unsafeMakeLatch(true)
    let isOpen = true
    process.on("SIGUSR2", () => (isOpen = !isOpen) ? gate.unsafeOpen() : gate.unsafeClose())
    return { ...storage, transaction: (body) => gate.whenOpen(storage.transaction(body)) }
  })
)

/** Puts runs in flight, and then continues each failed run that it finds. */
const client = ({ ledger, name }: Config) =>
  Effect.gen(function*() {
    const task = orderTask(name, ledger)
    for (const name of ["early", "late"]) {
      yield* task.trigger({ name, token: (yield* Token.create({ tags: [name] })).id })
    }
    yield* task.trigger({ name: "cut off", hangsOn: "old" })
    const round = Effect.flatMap(
      Runs.page({ status: "FAILED", tag: "continue" }),
      ({ items }) => Effect.forEach(items, ({ id }) => Runs.continue(id, { idempotencyKey: id, tags: ["continued"] }))
    )
    yield* Effect.forkScoped(Effect.repeat(round, Schedule.spaced(100)))
  })

serve((config: Config) => {
  const { ledger, name, place, role } = config
  const process: Layer.Layer<never, unknown, Storage.Storage> = role === "client"
    ? Layer.provide(Layer.scopedDiscard(client(config)), Client.layer())
    : Layer.provide(Executor.layer({ name, tasks: [orderTask(name, ledger)], lease: "3 seconds" }), stallable)
  return Layer.provide(process, storageAt(place))
})
