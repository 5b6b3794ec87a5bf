/**
 * Module hooks for the user's code. Tags, classes and fiber state work only within one copy of a library, so wherever
 * that code lies, its `effect` and `perdure` must be the command's.
 */
import type { InitializeHook, ResolveHook } from "node:module"

/** The address of each of Perdure's entry points. They are resolved beforehand, out of reach of the user's `paths`. */
export type Entries = Readonly<Record<string, string>>

let entries: Entries = {}

export const initialize: InitializeHook<Entries> = (given) => {
  entries = given
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  if (Object.hasOwn(entries, specifier)) return { url: entries[specifier]!, format: "module", shortCircuit: true }
  const isEffect = specifier === "effect" || specifier.startsWith("effect/")
  const resolved = await next(specifier, isEffect ? { ...context, parentURL: import.meta.url } : context)
  // Outside a package of `"type": "module"` TypeScript would become CommonJS, and `require` a second copy of each.
  const isOwnTypeScript = /\.tsx?(\?|$)/.test(resolved.url) && !resolved.url.includes("/node_modules/")
  return isOwnTypeScript ? { ...resolved, format: "module" } : resolved
}
