/**
 * Module hooks for the user's code. Tags, classes and fiber state work only within one copy of a library, so wherever
 * that code lies, its `effect` and `perdure` must be the command's.
 */
import type { InitializeHook, ResolveHook } from "node:module"
import { fileURLToPath } from "node:url"
import { reportFile, reportMissing } from "./imports.ts"

/** The address of each of Perdure's entry points. They are resolved beforehand, out of reach of the user's `paths`. */
export type Entries = Readonly<Record<string, string>>

export interface Settings {
  readonly entries: Entries
  /** Whether to tell `dev --watch` of each import. */
  readonly isWatched: boolean
}

let settings: Settings = { entries: {}, isWatched: false }

export const initialize: InitializeHook<Settings> = (given) => {
  settings = given
}

const resolveAndReport: ResolveHook = async (specifier, context, next) => {
  try {
    const resolved = await next(specifier, context)
    if (resolved.url.startsWith("file:")) reportFile(fileURLToPath(resolved.url))
    return resolved
  } catch (error) {
    const isPath = /^(\.{0,2}\/|file:)/.test(specifier) && context.parentURL?.startsWith("file:")
    if (isPath) reportMissing(fileURLToPath(new URL(specifier, context.parentURL)))
    throw error
  }
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  const { entries, isWatched } = settings
  if (Object.hasOwn(entries, specifier)) return { url: entries[specifier]!, format: "module", shortCircuit: true }
  const isEffect = specifier === "effect" || specifier.startsWith("effect/")
  const from = isEffect ? { ...context, parentURL: import.meta.url } : context
  const resolved = await (isWatched ? resolveAndReport(specifier, from, next) : next(specifier, from))
  // Outside a package of `"type": "module"` TypeScript would become CommonJS, and `require` a second copy of each.
  const isOwnTypeScript = /\.tsx?(\?|$)/.test(resolved.url) && !resolved.url.includes("/node_modules/")
  return isOwnTypeScript ? { ...resolved, format: "module" } : resolved
}
