/**
 * A saga: book, pay, fail, undo. The worker is killed with SIGKILL in the middle of the refund. A second worker
 * finishes the undo, and nothing is done twice.
 *
 *     node --import tsx examples/saga/main.ts
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer, Logger, LogLevel } from "effect"
import { fork } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { Client, Runs } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { readLedger } from "./suppliers.ts"
import { BookTrip } from "./trip.ts"

const folder = mkdtempSync(join(tmpdir(), "perdure-saga-"))

/** Starts a worker and shows what it prints. It is killed when the scope closes. */
const startWorker = (name: string, refundDelay: number) =>
  Effect.gen(function*() {
    const worker = fork(new URL("worker.ts", import.meta.url), [folder, `${refundDelay}`], {
      stdio: ["ignore", "pipe", "inherit", "ipc"]
    })
    const closed = once(worker, "close")
    const refunding = yield* Effect.makeLatch()
    createInterface(worker.stdout!).on("line", (line) => {
      console.log(`  ${name}: ${line}`)
      if (line.startsWith("refund")) refunding.unsafeOpen()
    })
    const kill = Effect.promise(async () => {
      worker.kill("SIGKILL")
      await closed
      return worker.signalCode
    })
    yield* Effect.addFinalizer(() => kill)
    const exited = Effect.zipRight(Effect.promise(() => closed), Effect.dieMessage(`${name} ended too soon.`))
    return { refunding: refunding.await, exited, kill }
  })

const main = Effect.gen(function*() {
  console.log("Booking a trip. No car is left, so it will have to be undone.")
  // No worker is up yet, which the trigger would warn of.
  const run = yield* Logger.withMinimumLogLevel(BookTrip.trigger({ city: "Lisbon", euros: 480 }), LogLevel.Error)

  const first = yield* startWorker("worker 1", 3_600_000)
  yield* Effect.raceFirst(first.refunding, first.exited)
  console.log(`Worker 1 was killed with ${yield* first.kill} before the bank had answered.`)

  const second = yield* startWorker("worker 2", 0)
  const error = yield* Effect.raceFirst(Effect.flip(Runs.result(run)), second.exited)
  yield* second.kill
  console.log(`The run ended ${(yield* Runs.retrieve(run)).status} with ${error._tag}.`)

  console.log("\nIts journal:")
  for (const { kind, name, status } of yield* Runs.journal(run)) console.log(`  ${kind} ${name}: ${status}`)
  console.log("\nWhat the suppliers did:")
  readLedger(join(folder, "ledger.jsonl")).forEach(({ action }, index) => console.log(`  #${index + 1} ${action}`))
})

main.pipe(
  Effect.scoped,
  Effect.provide(Layer.provide(Client.layer(), SqliteStorage.layer({ filename: join(folder, "saga.db") }))),
  Effect.ensuring(Effect.sync(() => rmSync(folder, { recursive: true }))),
  NodeRuntime.runMain
)
