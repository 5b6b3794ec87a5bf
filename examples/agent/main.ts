/**
 * Asks the agent one question. With a turn's number, the process kills itself during that model call. Start it
 * again, and it goes on from that call:
 *
 *     node --import tsx examples/agent/main.ts agent.db 3
 *     node --import tsx examples/agent/main.ts agent.db
 */
import { Console, Effect, Layer } from "effect"
import { writeSync } from "node:fs"
import { Executor } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { Agent, Model } from "./agent.ts"
import { mockModel } from "./model.ts"

const [filename = "agent.db", crashAt] = process.argv.slice(2)

const model = mockModel((turn) => {
  if (turn === Number(crashAt)) process.kill(process.pid, "SIGKILL")
  writeSync(process.stdout.fd, `Paid for model call ${turn}\n`)
})

const Live = Executor.layer({ tasks: [Agent], replay: "strict", lease: "5 seconds" }).pipe(
  Layer.provide([SqliteStorage.layer({ filename }), Layer.succeed(Model, model)])
)

await Agent.triggerAndWait("Is it warmer in Oslo or in Cairo?", { idempotencyKey: "question-1" }).pipe(
  Effect.flatMap(Console.log),
  Effect.provide(Live),
  Effect.runPromise
)
