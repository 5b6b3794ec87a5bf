import { mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { join } from "node:path"
import type { TestProject } from "vitest/node"
import { findPostgres, HOW_TO_INSTALL, type Postgres, startPostgres } from "./postgres.ts"

declare module "vitest" {
  interface ProvidedContext {
    /**
     * The server that the whole test run shares. A test that stops a server starts its own. With none, the tests
     * that need PostgreSQL are left out.
     */
    postgresUrl: string | undefined
    /** A folder that goes when the test run ends. It is inside the checkout, where code finds the dependencies. */
    generatedFolder: string
  }
}

const startSharedServer = async (): Promise<Postgres | undefined> => {
  if (findPostgres() !== undefined || process.env.CI) {
    return await startPostgres({ fsync: false, settings: { max_connections: 300 } })
  }
  process.stderr.write(`Leaving out the tests that need PostgreSQL. ${HOW_TO_INSTALL}\n`)
  return undefined
}

/** Every project inherits this set-up, and they all see what the root provides. */
export default async (project: TestProject): Promise<(() => Promise<void>) | undefined> => {
  if (!project.isRootProject()) return undefined
  const server = await startSharedServer()
  const generated = join(project.config.root, ".generated")
  mkdirSync(generated, { recursive: true })
  const folder = mkdtempSync(join(generated, "tests-"))
  project.provide("postgresUrl", server?.url)
  project.provide("generatedFolder", folder)
  return async () => {
    rmSync(folder, { recursive: true, force: true })
    await server?.close()
  }
}
