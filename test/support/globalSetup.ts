import type { TestProject } from "vitest/node"
import { findPostgres, HOW_TO_INSTALL, startPostgres } from "./postgres.ts"

declare module "vitest" {
  interface ProvidedContext {
    /**
     * The server that the whole test run shares. A test that stops a server starts its own. With none, the tests
     * that need PostgreSQL are left out.
     */
    postgresUrl: string | undefined
  }
}

/** Every project inherits this set-up, and they all see what the root provides. */
export default async (project: TestProject): Promise<(() => Promise<void>) | undefined> => {
  if (!project.isRootProject()) return undefined
  if (findPostgres() === undefined && !process.env.CI) {
    process.stderr.write(`Leaving out the tests that need PostgreSQL. ${HOW_TO_INSTALL}\n`)
    return undefined
  }
  const server = await startPostgres({ fsync: false, settings: { max_connections: 300 } })
  project.provide("postgresUrl", server.url)
  return server.close
}
