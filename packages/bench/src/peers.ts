import { execSync } from "node:child_process"
import { existsSync } from "node:fs"
import { fileURLToPath } from "node:url"
import type { StoreName } from "./store.ts"
import type { Workload } from "./workloads.ts"

export const peersFolder: URL = new URL("../../packages/bench/peers/", import.meta.url)

/** An engine on a database. `adapter` is `perdure`, or a file in the peers' folder. */
export interface Entrant {
  readonly name: string
  readonly adapter: string
  readonly store: StoreName
  readonly workloads: ReadonlyArray<Workload>
  /** Workloads that it takes minutes over, and that no target needs. */
  readonly slow?: ReadonlyArray<Workload>
}

const all: ReadonlyArray<Workload> = ["drain", "steps", "fanout", "latency", "lone"]
const ofQueues: ReadonlyArray<Workload> = ["drain", "latency"]

export const entrants: ReadonlyArray<Entrant> = [
  { name: "Perdure", adapter: "perdure", store: "sqlite", workloads: all },
  { name: "Perdure", adapter: "perdure", store: "pg", workloads: all },
  { name: "Perdure", adapter: "perdure", store: "far", workloads: all },
  { name: "plainjob", adapter: "plainjob", store: "sqlite", workloads: ofQueues },
  { name: "graphile-worker", adapter: "graphile", store: "pg", workloads: ofQueues },
  { name: "graphile-worker", adapter: "graphile", store: "far", workloads: ofQueues },
  { name: "pg-boss", adapter: "pg-boss", store: "pg", workloads: ofQueues },
  { name: "DBOS", adapter: "dbos", store: "pg", workloads: all },
  { name: "DBOS", adapter: "dbos", store: "far", workloads: ["latency", "lone"], slow: ["drain", "steps", "fanout"] },
  { name: "OpenWorkflow", adapter: "openworkflow", store: "pg", workloads: ["steps"], slow: ["drain", "latency"] },
  {
    name: "@effect/workflow",
    adapter: "effect-workflow",
    store: "sqlite",
    workloads: ["latency"],
    slow: ["drain", "steps"]
  }
]

/**
 * What Perdure's figure should be, as a multiple of a peer's: at least this, or for a time at most. The peer is on the
 * same store, or else on PostgreSQL.
 */
export const targets: ReadonlyArray<readonly [Workload, StoreName, peer: string, multiple: number]> = [
  ["drain", "sqlite", "plainjob", 1.5],
  ["drain", "pg", "graphile-worker", 0.35],
  ["drain", "far", "graphile-worker", 0.35],
  ["steps", "sqlite", "OpenWorkflow", 15],
  ["steps", "pg", "OpenWorkflow", 10],
  ["fanout", "sqlite", "DBOS", 20],
  ["fanout", "pg", "DBOS", 15],
  ["latency", "sqlite", "@effect/workflow", 0.45],
  ["latency", "pg", "graphile-worker", 0.8],
  ["latency", "far", "DBOS", 1],
  ["lone", "pg", "DBOS", 0.8],
  ["lone", "far", "DBOS", 0.33]
]

export const installPeers = (): void => {
  if (existsSync(new URL("node_modules", peersFolder))) return
  execSync("npm ci", { cwd: fileURLToPath(peersFolder), stdio: ["ignore", 2, 2] })
}
