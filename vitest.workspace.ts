import { existsSync, readdirSync } from "node:fs"
import { fileURLToPath } from "node:url"
import type { TestProjectInlineConfiguration } from "vitest/config"

const at = (path: string): string => fileURLToPath(new URL(path, import.meta.url))

const alias = [
  { find: /^#runtime$/, replacement: at("packages/core/src/internal/runtime/index.ts") },
  { find: /^perdure$/, replacement: at("packages/core/src/index.ts") },
  { find: /^perdure\/http\/client$/, replacement: at("packages/http/src/client.ts") },
  { find: /^perdure\/([\w-]+)$/, replacement: at("packages/$1/src/index.ts") }
]

const project = (name: string, folder: string): TestProjectInlineConfiguration => ({
  extends: true,
  resolve: { alias },
  test: { name, include: [`${folder}/**/*.test.{ts,tsx}`] }
})

/** One project for each package that has tests, and one for the tests that span packages. */
export default [
  ...readdirSync(at("packages"))
    .filter((name) => existsSync(at(`packages/${name}/test`)))
    .map((name) => project(name, `packages/${name}/test`)),
  project("repository", "test"),
  // `ai` is version 6 here, so the tools are tested again with version 7 in its place.
  {
    extends: true,
    resolve: { alias: [...alias, { find: /^ai(\/test)?$/, replacement: "ai-7$1" }] },
    test: { name: "ai 7", include: ["packages/ai/test/tool.test.ts"] }
  }
] satisfies Array<TestProjectInlineConfiguration>
