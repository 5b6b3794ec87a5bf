/** Runs a command with PG_URL set. Unless it is set already, that is a private PostgreSQL with its default settings. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { startPostgres } from "../test/support/postgres.ts"

const [command, ...args] = process.argv.slice(2)
const server = process.env.PG_URL ? undefined : await startPostgres()
try {
  const child = spawn(command!, args, { stdio: "inherit", env: { PG_URL: server?.url, ...process.env } })
  process.exitCode = (await once(child, "exit"))[0] ?? 1
} finally {
  await server?.close()
}
