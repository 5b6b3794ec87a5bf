/** One of several worker processes, whose runs each wait 20 ms as if for I/O. It stops when its parent disconnects. */
import * as Effect from "effect/Effect"
import { setTimeout as sleep } from "node:timers/promises"
import { Task } from "perdure"
import { Item, start } from "./perdure.ts"

const io = Task.make({ id: "io", payload: Item, run: () => Effect.promise(() => sleep(20)) })
const { close } = await start({ url: process.argv[2]! }, { tasks: [io], concurrency: 20 })
process.once("disconnect", close)
process.send!("ready")
