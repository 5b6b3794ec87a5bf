/** What the server and the worker share. */
import { SqliteStorage } from "perdure/sqlite"

export const storage = SqliteStorage.layer({ filename: process.argv[2] ?? "agent.db" })

/** The default is no secret, and will do only because the server listens on this machine alone. */
export const secretKey = process.env.PERDURE_SECRET_KEY ?? "the-key-of-the-agent-example"
