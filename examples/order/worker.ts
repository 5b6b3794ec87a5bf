/** An executor with a pretend shop, which tells the process that started it about every call that it gets. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer } from "effect"
import { Executor } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { BankBusy, FulfilOrder, PackItem, Shop } from "./tasks.ts"

export interface Report {
  readonly orderId: string
  readonly step: string
  readonly state: "started" | "done" | "failed"
}

const call = <A, E>(orderId: string, step: string, millis: number, result: Effect.Effect<A, E>) => {
  const report = (state: Report["state"]) =>
    Effect.sync(() => process.connected && process.send?.({ orderId, step, state }))
  return report("started").pipe(
    Effect.zipRight(Effect.delay(result, millis)),
    Effect.tapBoth({ onSuccess: () => report("done"), onFailure: () => report("failed") })
  )
}

const packingTimes = new Map([["lamp", 900], ["desk", 1400]])
let charges = 0

const PretendShop = Layer.succeed(Shop, {
  reserve: (orderId) => call(orderId, "reserve stock", 250, Effect.void),
  charge: (orderId) =>
    call(
      orderId,
      "charge card",
      250,
      Effect.suspend(() => ++charges === 1 ? new BankBusy() : Effect.succeed(`receipt-${orderId}`))
    ),
  pack: (orderId, item) => call(orderId, `pack ${item}`, packingTimes.get(item) ?? 250, Effect.void),
  askManager: (orderId) => call(orderId, "ask manager", 150, Effect.void),
  ship: (orderId) => call(orderId, "ship", 250, Effect.succeed(`parcel-${orderId}`))
})

// The lease says how long a dead worker keeps its runs. It is short here so that nobody has to wait for it.
const Worker = Executor.layer({
  tasks: [FulfilOrder, PackItem],
  replay: "strict",
  lease: "2 seconds",
  shutdownGrace: 0
}).pipe(
  Layer.provide([PretendShop, SqliteStorage.layer({ filename: process.argv[2]! })])
)

const untilDisconnected = Effect.async<void>((resume) => {
  if (process.connected) process.once("disconnect", () => resume(Effect.void))
  else resume(Effect.void)
})

NodeRuntime.runMain(Effect.provide(untilDisconnected, Worker))
