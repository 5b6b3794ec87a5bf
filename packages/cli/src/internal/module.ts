/** Loads the user's module, and finds its tasks, its layer and its executor's options. */
import * as Args from "@effect/cli/Args"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import { statSync } from "node:fs"
import { register } from "node:module"
import { pathToFileURL } from "node:url"
import type { Executor, Task } from "perdure"
import { failed, misused, type Refusal } from "./exit.ts"
import { valueOf } from "./format.ts"
import { manifest } from "./manifest.ts"
import type { Settings } from "./resolution.ts"
import { isWatched, reportRequired } from "./watch.ts"

export const modulePath: Args.Args<string> = Args.text({ name: "module" }).pipe(Args.withDescription(
  "A TypeScript or JavaScript file that exports tasks. It may also export `tasks`, a list of more; `layer`, " +
    "with their services and global hooks; and `executor`, with options for Executor.layer."
))

export interface Module {
  /** Those that have code, and those that are only declared. */
  readonly tasks: ReadonlyArray<Task.Any>
  readonly layer: Layer.Layer<never, unknown>
  readonly executor: Omit<Executor.Options<never, never>, "tasks">
}

const isTask = (value: unknown): value is Task.Any =>
  Predicate.isRecord(value) && typeof value.id === "string" && typeof value.batchTriggerAndWait === "function"

/** Nothing can check here that the module's layer has the services which a task needs. */
export const isImplemented = (task: Task.Any): task is Task.Implemented<unknown, unknown, unknown, never> =>
  "isImplemented" in task

const load = async (path: string): Promise<Record<string, unknown>> => {
  const names = Object.keys(manifest.exports).filter((name) => !name.endsWith(".json")).map((name) =>
    `perdure${name.slice(1)}`
  )
  const entries = Object.fromEntries(names.map((name) => [name, import.meta.resolve(name)]))
  const data: Settings = { entries, isWatched }
  const registerHooks = () => register("./resolution.js", import.meta.url, { data })
  registerHooks()
  if (/\.([cm]?ts|[jt]sx)$/.test(path)) {
    process.setSourceMapsEnabled(true)
    const tsx = await import("tsx/esm/api")
    tsx.register()
    // Hooks wrap each other. The inner ones tell tsx a file's format, and the outer ones come before its `paths`.
    registerHooks()
  }
  const exports = await import(pathToFileURL(path).href) as Record<string, unknown>
  // This is where the exports of CommonJS are.
  return Predicate.isRecord(exports.default) && !isTask(exports.default) ? { ...exports.default, ...exports } : exports
}

export const loadModule = (path: string): Effect.Effect<Module, Refusal> =>
  Effect.gen(function*() {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return yield* misused(`There is no file at ${path}.`)
    const exports = yield* Effect.tryPromise({
      try: () => load(path),
      catch: (error) => failed(`${path} cannot be loaded.\n${valueOf(error)}`)
    }).pipe(Effect.ensuring(reportRequired))
    const { executor = {}, layer = Layer.empty, tasks: listed = [] } = exports
    const wrong = (name: string, expected: string) => failed(`The export \`${name}\` of ${path} must be ${expected}.`)
    if (!Array.isArray(listed) || !listed.every(isTask)) return yield* wrong("tasks", "an array of tasks")
    if (!Layer.isLayer(layer)) return yield* wrong("layer", "a Layer")
    if (!Predicate.isRecord(executor) || "tasks" in executor || Layer.isLayer(executor)) {
      return yield* wrong("executor", "options for Executor.layer, without `tasks`")
    }
    // The list comes last, so that its order says which version of a task is the current one.
    const named = new Set(Object.values(exports).filter(isTask).filter((task) => !listed.includes(task)))
    return { tasks: [...named, ...listed], layer: layer as never, executor }
  })
