/** A worker process whose runs write to a stream. It stops when its parent disconnects. */
import { writers } from "./longLived.ts"
import { start } from "./perdure.ts"
import type { Target } from "./store.ts"

const { close } = await start(JSON.parse(process.argv[2]!) as Target, { tasks: Object.values(writers) })
process.once("disconnect", close)
process.send!("ready")
