#!/usr/bin/env node
/** Starts the `perdure` command. It answers what it can before Effect is loaded, which is most of a start's time. */
import { createRequire } from "node:module"
import { catalog } from "./catalog.ts"
import { overviewOf } from "./internal/commandTree.ts"
import { invocationOf } from "./internal/invocation.ts"
import { manifest } from "./internal/manifest.ts"

const { version } = createRequire(import.meta.url)("effect/package.json") as { readonly version: string }
const invocation = invocationOf(catalog, process.argv.slice(2))
const { node, own, title, wantsHelp } = invocation

// On another major version of Effect the imports would fail obscurely.
if (!version.startsWith("3.")) {
  console.error(`Perdure needs Effect 3, and this project has Effect ${version}. Run: npm install effect@3`)
  process.exitCode = 1
} else if ("members" in node && wantsHelp) console.log(overviewOf(node, title))
else if (own.length === 1 && own[0] === "--version") console.log(manifest.version)
else (await import("./main.ts")).main(invocation)
