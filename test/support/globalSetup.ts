import type { TestProject } from "vitest/node"
import { startPostgres } from "./postgres.ts"

declare module "vitest" {
  interface ProvidedContext {
    /** The server that the whole test run shares. A test that stops a server starts its own. */
    postgresUrl: string
  }
}

/** Every project inherits this set-up, and they all see what the root provides. */
export default async (project: TestProject): Promise<(() => Promise<void>) | undefined> => {
  if (!project.isRootProject()) return undefined
  const server = await startPostgres({ fsync: false, settings: { max_connections: 300 } })
  project.provide("postgresUrl", server.url)
  return server.close
}
