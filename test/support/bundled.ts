/** A script and all that it imports as a few files. Node.js takes seconds to find and compile Effect's hundreds. */
import { build } from "esbuild"
import { mkdtempSync } from "node:fs"
import { join, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { inject } from "vitest"
import type {} from "./globalSetup.ts"

const root = fileURLToPath(new URL("../..", import.meta.url))

const bundles = new Map<string, Promise<string>>()

const bundle = async (script: string): Promise<string> => {
  const outdir = mkdtempSync(join(inject("generatedFolder"), "bundle-"))
  await build({
    entryPoints: { main: resolve(root, script) },
    outdir,
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    logLevel: "error",
    external: ["better-sqlite3", "pg-native", "tsx"],
    banner: {
      js: `import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);`
    },
    // TypeScript gets Perdure's sources, as it does from tsx, and built code gets the build.
    ...script.endsWith(".ts") ? { tsconfig: join(root, "tsconfig.base.json") } : { tsconfigRaw: {} }
  })
  return join(outdir, "main.js")
}

/** The path of a script's bundle. The script must not look for files beside itself. */
export const bundled = (script: string): Promise<string> => {
  if (!bundles.has(script)) bundles.set(script, bundle(script))
  return bundles.get(script)!
}
