#!/usr/bin/env node
/** Starts the `perdure` command. On another major version of Effect its imports would fail obscurely, so that comes first. */
import { createRequire } from "node:module"

const { version } = createRequire(import.meta.url)("effect/package.json") as { readonly version: string }

if (version.startsWith("3.")) await import("./main.ts")
else {
  console.error(`Perdure needs Effect 3, and this project has Effect ${version}. Run: npm install effect@3`)
  process.exitCode = 1
}
