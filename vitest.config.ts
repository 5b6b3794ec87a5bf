import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"
import { BaseSequencer, type TestSpecification } from "vitest/node"

const at = (path: string): string => fileURLToPath(new URL(path, import.meta.url))

const alias = [
  { find: /^#runtime$/, replacement: at("packages/core/src/internal/runtime/index.ts") },
  { find: /^perdure$/, replacement: at("packages/core/src/index.ts") },
  { find: /^perdure\/http\/client$/, replacement: at("packages/http/src/client.ts") },
  { find: /^perdure\/([\w-]+)$/, replacement: at("packages/$1/src/index.ts") }
]

/** Some of the files in test/ are short and take a minute. Started last, they would leave the other workers idle. */
class LongestFirst extends BaseSequencer {
  override async sort(files: Array<TestSpecification>): Promise<Array<TestSpecification>> {
    const rank = ({ moduleId }: TestSpecification): number => moduleId.startsWith(at("test/")) ? 0 : 1
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b))
  }
}

export default defineConfig({
  test: {
    // Each project compiles the sources again and gets new workers, so there are as few as can be.
    projects: [
      {
        extends: true,
        resolve: { alias },
        test: { name: "perdure", include: ["{packages/*/,}test/**/*.test.{ts,tsx}"] }
      },
      // `ai` is version 6 here, so `perdure/ai` is tested again with version 7 in its place.
      {
        extends: true,
        resolve: { alias: [...alias, { find: /^ai(\/test)?$/, replacement: "ai-7$1" }] },
        test: { name: "ai 7", include: ["packages/ai/test/{stream,tool}.test.ts"] }
      }
    ],
    globalSetup: "test/support/globalSetup.ts",
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Loading Effect takes longer than most files' tests, so a worker does it once.
    isolate: false,
    // One more than the cores of CI's machine, because tests with real processes spend much of their time waiting.
    maxWorkers: 3,
    // A pool that may shrink sometimes ends a worker that it has just given a file, and the whole run with it.
    minWorkers: 3,
    sequence: { sequencer: LongestFirst }
  }
})
