import type * as Context from "effect/Context"
import { UsageError } from "../../Errors.ts"
import type * as Executor from "../../types/Executor.ts"
import type { AttemptDefaults } from "../attempt/attempt.ts"
import { type Definition, definitionOf, policiesOf, queueDeclarationOf } from "../definitions/definition.ts"
import { globalLimitOf } from "../queries/queues.ts"
import type { QueueDeclaration, RecordFields } from "../state/records.ts"
import * as check from "../util/check.ts"
import { limitToMillis, toMillis } from "../util/duration.ts"
import { invalidOption, show } from "../util/refusal.ts"
import { extensionsIn } from "./extensions.ts"

/** An executor's options, checked and with their defaults. */
export interface Settings extends AttemptDefaults {
  readonly name: string | undefined
  readonly globalLimit: RecordFields["limit"] | undefined
  readonly concurrency: number
  readonly lease: number
  readonly shutdownGrace: number
  readonly warmFor: number
  readonly maxWarmRuns: number
  readonly replayAtEveryWait: boolean
  readonly isStrict: boolean
  readonly maxLogLines: number
  readonly retention: number | undefined
  readonly onAlert: Executor.Options["onAlert"]
}

/** The tasks with those that they include, each once and after what it includes. */
const withIncluded = (tasks: ReadonlyArray<Definition>, all = new Set<Definition>()): Set<Definition> => {
  for (const task of tasks) if (!all.has(task)) withIncluded(task.implementation?.includes ?? [], all).add(task)
  return all
}

const tasksOf = (options: Pick<Executor.Options, "tasks">): Array<Definition> => {
  if (!Array.isArray(options.tasks)) throw invalidOption("tasks", "an array of tasks", options.tasks)
  const listed = options.tasks.map(definitionOf)
  // Those that are listed come last, so that the order of the list decides which version is current.
  const tasks = [...[...withIncluded(listed)].filter((task) => !listed.includes(task)), ...new Set(listed)]
  const seen = new Set<string>()
  for (const { id, declaration, implementation } of tasks) {
    if (!implementation) {
      throw new UsageError({ message: `Task ${show(id)} has no \`run\`. List what its \`implement\` returns.` })
    }
    const name = JSON.stringify([id, declaration?.version])
    if (seen.has(name)) {
      throw new UsageError({ message: `Two tasks have the id ${show(id)}. Rename one, or give each a \`version\`.` })
    }
    seen.add(name)
  }
  return tasks
}

/** Versions of one task may differ on their own queue, and the last listed wins. Different tasks may not. */
const queuesOf = (
  options: Pick<Executor.Options, "queues">,
  tasks: ReadonlyArray<Definition>
): Array<QueueDeclaration> => {
  const ofTasks = new Map(tasks.flatMap(({ id, queue }) => queue ? [[`${id}\t${queue.name}`, queue]] : []))
  const queues = new Map<string, QueueDeclaration>()
  for (const queue of [...ofTasks.values(), ...(options.queues ?? []).map((q) => queueDeclarationOf(q.name, q))]) {
    if (JSON.stringify(queues.get(queue.name) ?? queue) !== JSON.stringify(queue)) {
      const cure = "Make it once with TaskQueue.make and share it. A task's own queue has the task's id as its name."
      throw new UsageError({ message: `Two queues are named ${show(queue.name)}, with different limits. ${cure}` })
    }
    queues.set(queue.name, queue)
  }
  return [...queues.values()]
}

/** What an executor runs. Unlike its other settings, this can grow while it is running. */
export interface Catalog {
  readonly tasks: ReadonlyArray<Definition>
  readonly queues: ReadonlyArray<QueueDeclaration>
}

export const catalogOf = (options: Pick<Executor.Options, "tasks" | "queues">): Catalog => {
  const tasks = tasksOf(options)
  return { tasks, queues: queuesOf(options, tasks) }
}

export const settingsOf = (options: Executor.Options, context: Context.Context<never>): Settings => {
  for (const machine of options.machines ?? []) check.name("machines", machine, 64)
  const lease = limitToMillis("lease", options.lease ?? "30 seconds")
  if (lease < 100) throw invalidOption("lease", "at least 100 ms", options.lease)
  const { onAlert } = options
  if (onAlert !== undefined && typeof onAlert !== "function") {
    throw invalidOption("onAlert", "a function that returns an Effect", onAlert)
  }
  return {
    ...policiesOf(options),
    onAlert,
    name: check.optional(options.name, (name) => check.name("name", name)),
    globalLimit: check.optional(options.globalLimit, globalLimitOf),
    concurrency: check.integer("concurrency", options.concurrency ?? 100, 1, 100_000),
    lease,
    shutdownGrace: toMillis("shutdownGrace", options.shutdownGrace ?? "10 seconds"),
    cancelTimeout: toMillis("cancelTimeout", options.cancelTimeout ?? "30 seconds", 1),
    hookTimeout: toMillis("hookTimeout", options.hookTimeout ?? "30 seconds", 1),
    warmFor: toMillis("warmFor", options.warmFor ?? "5 seconds"),
    maxWarmRuns: check.integer("maxWarmRuns", options.maxWarmRuns ?? 1000, 0),
    replayAtEveryWait: options.replayAtEveryWait === true,
    isStrict: check.oneOf("replay", options.replay ?? "warn", ["warn", "strict"]) === "strict",
    maxLogLines: check.integer("maxLogLines", options.maxLogLines ?? 1000, 0, 100_000),
    retention: check.optional(options.retention, (age) => toMillis("retention", age, 1)),
    hooks: extensionsIn(context, "hooks"),
    middleware: extensionsIn(context, "middleware")
  }
}
