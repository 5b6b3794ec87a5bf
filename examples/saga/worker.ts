/** An executor in a process of its own. `main.ts` starts it with a folder, and how many ms a refund takes. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Layer } from "effect"
import { join } from "node:path"
import { Executor } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { suppliersLayer } from "./suppliers.ts"
import { BookTrip } from "./trip.ts"

const [folder = ".", refundDelay = "0"] = process.argv.slice(2)

// The lease is short so that the second worker soon takes over. The default is 30 seconds.
Executor.layer({ tasks: [BookTrip], replay: "strict", lease: "3 seconds" }).pipe(
  Layer.provide(suppliersLayer(join(folder, "ledger.jsonl"), Number(refundDelay))),
  Layer.provide(SqliteStorage.layer({ filename: join(folder, "saga.db") })),
  Layer.launch,
  NodeRuntime.runMain
)
