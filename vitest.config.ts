import { defineConfig } from "vitest/config"
import projects from "./vitest.workspace.ts"

export default defineConfig({
  test: {
    projects,
    globalSetup: "test/support/globalSetup.ts",
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Loading Effect takes longer than most files' tests, so a worker does it once.
    isolate: false,
    maxWorkers: 2
  }
})
