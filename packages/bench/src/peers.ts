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

const all: ReadonlyArray<Workload> = ["drain", "steps", "fanout", "latency"]
const ofQueues: ReadonlyArray<Workload> = ["drain", "latency"]

export const entrants: ReadonlyArray<Entrant> = [
  { name: "Perdure", adapter: "perdure", store: "sqlite", workloads: all },
  { name: "Perdure", adapter: "perdure", store: "pg", workloads: all },
  { name: "plainjob", adapter: "plainjob", store: "sqlite", workloads: ofQueues },
  { name: "graphile-worker", adapter: "graphile", store: "pg", workloads: ofQueues },
  { name: "pg-boss", adapter: "pg-boss", store: "pg", workloads: ofQueues },
  { name: "DBOS", adapter: "dbos", store: "pg", workloads: all },
  { name: "OpenWorkflow", adapter: "openworkflow", store: "pg", workloads: ["steps"], slow: ["drain", "latency"] },
  {
    name: "@effect/workflow",
    adapter: "effect-workflow",
    store: "sqlite",
    workloads: ["latency"],
    slow: ["drain", "steps"]
  }
]

/** What Perdure's figure should be, as a multiple of a peer's: at least this, or for latency at most. */
export const targets: ReadonlyArray<readonly [Workload, StoreName, peer: string, multiple: number]> = [
  ["drain", "sqlite", "plainjob", 1],
  ["drain", "pg", "DBOS", 10],
  ["drain", "pg", "graphile-worker", 0.35],
  ["steps", "sqlite", "OpenWorkflow", 10],
  ["steps", "pg", "OpenWorkflow", 7],
  ["fanout", "sqlite", "DBOS", 25],
  ["fanout", "pg", "DBOS", 20],
  ["latency", "sqlite", "@effect/workflow", 0.6],
  ["latency", "pg", "graphile-worker", 1.3]
]

export const installPeers = (): void => {
  if (existsSync(new URL("node_modules", peersFolder))) return
  execSync("npm ci", { cwd: fileURLToPath(peersFolder), stdio: ["ignore", 2, 2] })
}
