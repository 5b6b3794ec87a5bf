/** Runs the chats. Kill it with `kill -9` in mid-sentence and start it again, and the answer is given anew. */
import { NodeRuntime } from "@effect/platform-node"
import { Layer } from "effect"
import { setTimeout } from "node:timers/promises"
import { Executor } from "perdure"
import { Server } from "perdure/http"
import { Chat, Model } from "./chat.ts"
import { mockModel } from "./model.ts"
import { secretKey, storage } from "./settings.ts"

/** With HANG_AT=card the model stops before that word, which gives you time to kill the worker. */
const model = mockModel((word) => setTimeout(word.trim() === process.env.HANG_AT ? 3_600_000 : 60))

console.log(`Worker: process ${process.pid}`)

Executor.layer({ tasks: [Chat], replay: "strict", lease: "3 seconds" }).pipe(
  Layer.provide([storage, Layer.succeed(Model, model), Server.layerLinks({ secretKey })]),
  Layer.launch,
  NodeRuntime.runMain
)
