import { Effect, type Scope } from "effect"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { freePort, unprivileged } from "./postgres.ts"

/** Where PgBouncer is installed, if it is. Tests that need it are skipped without it. */
export const pgbouncer: string | undefined = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"]
  .map((folder) => join(folder, "pgbouncer"))
  .find((path) => existsSync(path))

/** Starts a PgBouncer in transaction mode in front of a server, and gives its URL. */
export const poolerFor = (serverUrl: string): Effect.Effect<string, never, Scope.Scope> =>
  Effect.gen(function*() {
    const url = new URL(serverUrl)
    const port = yield* Effect.promise(freePort)
    const folder = mkdtempSync(join(tmpdir(), "perdure-pgbouncer-"))
    yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(folder, { recursive: true, force: true })))
    chmodSync(folder, 0o755)
    writeFileSync(join(folder, "users"), `"${url.username}" "${url.password}"\n`, { mode: 0o644 })
    const settings = [
      "[databases]",
      `* = host=127.0.0.1 port=${url.port}`,
      "[pgbouncer]",
      "listen_addr = 127.0.0.1",
      `listen_port = ${port}`,
      "unix_socket_dir =",
      "auth_type = scram-sha-256",
      "auth_file = users",
      "pool_mode = transaction",
      "default_pool_size = 4",
      // Moves each client from one server connection to the next, so that any state left on one shows.
      "server_round_robin = 1"
    ]
    writeFileSync(join(folder, "pgbouncer.ini"), settings.join("\n"), { mode: 0o644 })
    const child = yield* Effect.acquireRelease(
      Effect.sync(() => spawn(pgbouncer!, ["pgbouncer.ini"], { ...unprivileged, cwd: folder })),
      (child) => Effect.promise(async () => child.kill("SIGKILL") && await once(child, "exit"))
    )
    yield* Effect.async<void>((resume) => {
      let log = ""
      child.stderr.on(
        "data",
        (chunk: Buffer) => (log += chunk.toString()).includes("process up") && resume(Effect.void)
      )
      child.once("close", () => resume(Effect.dieMessage(`PgBouncer did not start:\n${log}`)))
    })
    url.port = String(port)
    return url.href
  })
