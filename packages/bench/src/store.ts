/** A fresh database for each measurement. */
import type * as Layer from "effect/Layer"
import { fork } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, readdirSync, rmSync, statSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import type { Storage } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"
import pg from "pg"

export type StoreName = "sqlite" | "pg" | "far"

/** Where an engine is to keep its data. */
export interface Target {
  readonly file?: string
  readonly url?: string
}

export interface Store {
  readonly target: Target
  /** What it takes on disk, with indexes and dead rows. SQLite's must have been closed. */
  bytes(): Promise<number>
  drop(): Promise<void>
}

export const storageOf = ({ file, url }: Target): Layer.Layer<Storage.Storage, unknown> =>
  url === undefined ? SqliteStorage.layer({ filename: file! }) : PgStorage.layer({ url })

const sqliteStore = (): Store => {
  const folder = mkdtempSync(join(tmpdir(), "perdure-bench-"))
  return {
    target: { file: join(folder, "bench.db") },
    bytes: async () => readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0),
    drop: async () => rmSync(folder, { recursive: true })
  }
}

/** Starts the proxy that stands for a network, and gives its port. It ends when this process does. */
const atADistance = async ({ hostname, port }: URL): Promise<string> => {
  const proxy = fork(new URL("./distance.js", import.meta.url), [hostname, port || "5432"], { execArgv: [] })
  const [near] = await once(proxy, "message")
  return String(near)
}

const postgresStore = async (server: string, isFar: boolean): Promise<Store> => {
  const admin = new pg.Client(server)
  await admin.connect()
  const database = `bench_${process.pid}`
  await admin.query(`CREATE DATABASE ${database}`)
  // Otherwise this measurement could pay for writing out what the last one left.
  await admin.query("CHECKPOINT")
  const url = new URL(server)
  url.pathname = `/${database}`
  if (isFar) url.host = `127.0.0.1:${await atADistance(url)}`
  return {
    target: { url: url.href },
    bytes: async () => Number((await admin.query("SELECT pg_database_size($1) AS size", [database])).rows[0].size),
    drop: async () => {
      await admin.query(`DROP DATABASE ${database} WITH (FORCE)`)
      await admin.end()
    }
  }
}

export const scratchStore = async (name: StoreName): Promise<Store> => {
  if (name === "sqlite") return sqliteStore()
  if (!process.env.PG_URL) throw new Error("Set PG_URL to a local PostgreSQL, as a superuser.")
  return await postgresStore(process.env.PG_URL, name === "far")
}
