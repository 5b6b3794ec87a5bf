/** A private PostgreSQL for tests, benchmarks and the chaos run, from the programs that are installed here. */
import { type ChildProcess, execFile, spawn, spawnSync } from "node:child_process"
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { chownSync, existsSync, mkdtempSync, readdirSync, realpathSync, rmSync, writeFileSync } from "node:fs"
import { type AddressInfo, createServer } from "node:net"
import { tmpdir } from "node:os"
import { delimiter, dirname, join } from "node:path"
import { promisify } from "node:util"

export interface PostgresOptions {
  /** It is on by default, as in production. */
  readonly fsync?: boolean
  /** Server settings, such as `{ shared_buffers: "512MB" }`. */
  readonly settings?: Readonly<Record<string, string | number>>
}

/** `fast` is an orderly shutdown. `immediate` is a crash, which the next start recovers from. */
export type StopMode = "fast" | "immediate"

export interface Postgres {
  /** For the superuser. It stays the same across restarts. */
  readonly url: string
  readonly port: number
  /** Stops the server and keeps its data. */
  stop(mode?: StopMode): Promise<void>
  /** Starts a stopped server, and waits until it accepts connections. */
  start(): Promise<void>
  restart(mode?: StopMode): Promise<void>
  /** Stops the server and deletes its data. This also happens when the process exits. */
  close(): Promise<void>
}

/** PostgreSQL and PgBouncer refuse to run as root. */
export const unprivileged: { uid?: number; gid?: number } = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {}

/** A loopback port that was free a moment ago. */
export const freePort = async (): Promise<number> => {
  const server = createServer().listen(0, "127.0.0.1")
  await once(server, "listening")
  const { port } = server.address() as AddressInfo
  await once(server.close(), "close")
  return port
}

const DEBIAN = "/usr/lib/postgresql"

/** Debian keeps the server's programs off PATH, in a folder for each major version. The newest comes first. */
function* likelyFolders(): Generator<string> {
  yield* (process.env.PATH ?? "").split(delimiter)
  yield spawnSync("pg_config", ["--bindir"], { encoding: "utf8" }).stdout?.trim() ?? ""
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN) : []
  yield* versions.sort((a, b) => Number(b) - Number(a)).map((version) => join(DEBIAN, version, "bin"))
}

/** The folder that has `initdb` and `postgres`, if they are installed. */
export const findPostgres = (): string | undefined => {
  const suffix = process.platform === "win32" ? ".exe" : ""
  for (const folder of likelyFolders()) {
    const [initdb, postgres] = [join(folder, `initdb${suffix}`), join(folder, `postgres${suffix}`)]
    if (folder !== "" && existsSync(initdb) && existsSync(postgres)) return dirname(realpathSync(initdb))
  }
  return undefined
}

export const HOW_TO_INSTALL: string = "Install PostgreSQL 15 or later, as with `sudo apt-get install postgresql` or " +
  "`brew install postgresql@17`, and unless it is Debian's put the folder of its `initdb` on PATH."

const untilReady = (server: ChildProcess): Promise<void> =>
  new Promise((resolve, reject) => {
    let log = ""
    const read = (chunk: Buffer): void => {
      log += chunk.toString()
      if (!log.includes("ready to accept connections")) return
      server.stderr!.off("data", read).resume()
      resolve()
    }
    server.stderr!.on("data", read)
    server.once("error", reject).once("close", () => reject(new Error(`PostgreSQL did not start:\n${log}`)))
  })

/** Creates a cluster in a temporary folder and starts it on a free loopback port. */
export const startPostgres = async ({ fsync = true, settings = {} }: PostgresOptions = {}): Promise<Postgres> => {
  const programs = findPostgres()
  if (programs === undefined) throw new Error(`PostgreSQL's initdb and postgres were not found. ${HOW_TO_INSTALL}`)
  const [initdb, postgres] = [join(programs, "initdb"), join(programs, "postgres")]
  const folder = mkdtempSync(join(tmpdir(), "perdure-postgres-"))
  const data = join(folder, "data")
  const password = randomBytes(12).toString("hex")
  const asOwner = { ...unprivileged, cwd: folder, env: { ...process.env, LC_ALL: "C" } }
  let server: ChildProcess | undefined
  let port = 0

  const remove = (): void => {
    process.off("exit", remove)
    server?.kill("SIGQUIT")
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
  }
  process.on("exit", remove)

  if (unprivileged.uid) chownSync(folder, unprivileged.uid, unprivileged.gid!)
  writeFileSync(join(folder, "password"), password, { mode: 0o644 })
  const flags = ["--username=postgres", "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8", "--no-sync"]
  await promisify(execFile)(initdb, ["--pgdata", data, ...flags], asOwner)

  const start = async (): Promise<void> => {
    if (server) return
    const all = { listen_addresses: "127.0.0.1", port, unix_socket_directories: "", fsync, ...settings }
    const options = Object.entries(all).flatMap(([name, value]) => ["-c", `${name}=${value}`])
    const started = spawn(postgres, ["-D", data, ...options], { ...asOwner, stdio: ["ignore", "ignore", "pipe"] })
    server = started.once("exit", () => server = undefined)
    await untilReady(started)
  }
  const stop = async (mode: StopMode = "fast"): Promise<void> => {
    if (!server) return
    const exited = once(server, "exit")
    server.kill(mode === "fast" ? "SIGINT" : "SIGQUIT")
    await exited
  }

  // Another process may take the port between our finding it and the server's binding it.
  for (let attempt = 1; !server; attempt++) {
    port = await freePort()
    await start().catch((error: Error) => {
      if (attempt === 5 || !error.message.includes("could not bind")) throw error
    })
  }

  return {
    url: `postgres://postgres:${password}@127.0.0.1:${port}/postgres`,
    port,
    start,
    stop,
    restart: (mode) => stop(mode).then(start),
    close: () => stop("immediate").then(remove)
  }
}
