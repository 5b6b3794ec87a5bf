import type * as Effect from "effect/Effect"
import * as Struct from "effect/Struct"
import type { RunContext } from "../../types/CurrentRun.ts"
import type { Hooks } from "../../types/Hooks.ts"
import type { Middleware } from "../../types/Middleware.ts"
import type { ScheduleTimes } from "../../types/Schedules.ts"
import type * as Task from "../../types/Task.ts"
import type { QueueLimits, TaskQueue } from "../../types/TaskQueue.ts"
import type { QueueDeclaration, ScheduleDeclaration, TaskDeclaration } from "../state/records.ts"
import * as check from "../util/check.ts"
import { checkCron } from "../util/cron.ts"
import { limitToMillis, toMillis } from "../util/duration.ts"
import { invalidOption } from "../util/refusal.ts"
import type { Codecs } from "../values/exit.ts"
import { jsonSchemaOf } from "../values/jsonSchema.ts"
import { planOf, type RetryPlan } from "../values/retry.ts"
import { codecOf, isEffectSchema, optionalCodec, type Parser } from "../values/schema.ts"
import { parserOf } from "../values/validator.ts"
import { type Channel, channelOf } from "./channel.ts"
import { blamingCopies } from "./copies.ts"
import * as names from "./optionNames.ts"

export type Timing = Pick<ScheduleDeclaration, "cron" | "timeZone" | "catchUp" | "overlap">

/** What an executor and a task can both set. The task's wins. */
export interface Policies {
  readonly retry: RetryPlan | undefined
  readonly maxDuration: number | undefined
  readonly timeout: number | undefined
}

export interface Implementation extends Policies {
  readonly run: (payload: unknown, context: RunContext) => Effect.Effect<unknown, unknown, unknown>
  readonly hooks: Hooks<unknown, unknown, unknown>
  readonly middleware: ReadonlyArray<Middleware<never, unknown>>
  readonly includes: ReadonlyArray<Definition>
  readonly signals: ReadonlyArray<Channel>
  readonly schedule: (Timing & { readonly payload: unknown }) | undefined
}

/** A task with its options checked and its types erased. One that is known only by its id has nothing else. */
export interface Definition {
  readonly id: string
  readonly codecs: Codecs
  readonly parse?: Parser | undefined
  /** Only an Effect schema can do this. */
  readonly encodePayload?: Parser | undefined
  readonly declaration?: TaskDeclaration | undefined
  /** Left out if the task only names its queue, whose limits are then for others to declare. */
  readonly queue?: QueueDeclaration | undefined
  readonly implementation?: Implementation | undefined
}

export const DefinitionKey: unique symbol = Symbol.for("perdure/Task")

export const definitionOf = (task: Task.Any): Definition => {
  const definition = (task as { [DefinitionKey]?: Definition } | undefined)?.[DefinitionKey]
  if (definition) return definition
  throw invalidOption("task", "a task from Task.make (an import cycle leaves it undefined)", task)
}

export const queueDeclarationOf = (
  name: string,
  { concurrencyLimit, rateLimit, holdSlot }: QueueLimits
): QueueDeclaration => ({
  name: check.name("name", name),
  concurrencyLimit: check.optional(concurrencyLimit, (limit) => check.integer("concurrencyLimit", limit, 1)),
  rateLimit: rateLimit === undefined ? undefined : {
    limit: check.integer("rateLimit.limit", check.object("rateLimit", rateLimit).limit, 1),
    period: toMillis("rateLimit.period", rateLimit.period, 1),
    per: check.oneOf("rateLimit.per", rateLimit.per ?? "queue", ["queue", "key"])
  },
  holdSlot: check.flag("holdSlot", holdSlot)
})

const queueOf = (id: string, queue: TaskQueue | QueueLimits = {}): QueueDeclaration => {
  if (typeof queue !== "object") throw invalidOption("queue", "a TaskQueue, or limits for the task's own queue", queue)
  return queueDeclarationOf("name" in queue ? queue.name : id, queue)
}

/** `TaskQueue.make` gives every limit, if only as `undefined`, so a queue that it made is always a declaration. */
const isNameAlone = (queue: TaskQueue | QueueLimits = {}): boolean =>
  Object.keys(names.queue).every((option) => option in queue === (option === "name"))

export const timingOf = (times: ScheduleTimes): Timing => ({
  ...checkCron(times.cron, times.timeZone ?? "UTC"),
  catchUp: check.oneOf("catchUp", times.catchUp ?? "latest", ["none", "latest", "all"]),
  overlap: check.oneOf("overlap", times.overlap ?? "allow", ["allow", "skip", "replace"])
})

export const policiesOf = (options: Task.Policies<unknown>): Policies => ({
  retry: check.optional(options.retry, planOf),
  maxDuration: check.optional(options.maxDuration, (limit) => limitToMillis("maxDuration", limit)),
  timeout: check.optional(options.timeout, (limit) => limitToMillis("timeout", limit))
})

export const declare = (options: Task.Declaration<Task.AnyValidator, Task.AnySchema, Task.AnySchema>): Definition => {
  const id = check.name("id", options.id)
  const queue = queueOf(id, options.queue)
  return {
    id,
    queue: isNameAlone(options.queue) ? undefined : queue,
    parse: check.optional(options.payload, parserOf),
    encodePayload: isEffectSchema(options.payload) ? codecOf(options.payload).encode : undefined,
    codecs: { success: optionalCodec("success", options.success), error: optionalCodec("error", options.error) },
    declaration: {
      task: id,
      queue: queue.name,
      version: check.optional(options.version, (version) => check.name("version", version, 64)),
      machine: check.optional(options.machine, (machine) => check.name("machine", machine, 64)),
      ttl: check.optional(options.ttl, (ttl) => toMillis("ttl", ttl, 1)),
      description: options.description,
      payloadSchema: jsonSchemaOf(options.payload)
    }
  }
}

/** The options of `Task.make` and `implement` that say how a task runs, with their types erased. */
export interface Behaviour extends Task.Policies<unknown>, Hooks<unknown, unknown, unknown> {
  readonly run: Implementation["run"]
  readonly middleware?: Implementation["middleware"] | undefined
  readonly includes?: ReadonlyArray<Task.Any> | undefined
  readonly signals?: ReadonlyArray<unknown> | undefined
  readonly schedule?: Task.TaskSchedule<unknown> | undefined
}

export const checkHooks = <H extends Hooks<unknown, unknown, unknown>>(hooks: H): H => {
  const bad = Struct.keys(names.hooks).find((name) => hooks[name] !== undefined && typeof hooks[name] !== "function")
  if (bad) throw invalidOption(bad, "a function that returns an Effect", hooks[bad])
  return hooks
}

export const implement = (definition: Definition, options: Behaviour): Definition => {
  if (typeof options.run !== "function") throw invalidOption("run", "a function that returns an Effect", options.run)
  const { run } = options
  const schedule = typeof options.schedule === "string" ? { cron: options.schedule } : options.schedule
  return {
    ...definition,
    implementation: {
      ...policiesOf(options),
      run: (payload, context) => blamingCopies(run(payload, context)),
      hooks: checkHooks(options),
      middleware: options.middleware ?? [],
      includes: options.includes?.map(definitionOf) ?? [],
      signals: options.signals?.map(channelOf) ?? [],
      schedule: schedule && { ...timingOf(schedule), payload: schedule.payload }
    }
  }
}

/** The tasks whose schemas a client knows: those of its executor, and those that it has triggered. */
export class Registry {
  private readonly tasks = new Map<string, Map<string | undefined, Definition>>()

  add(definition: Definition): void {
    if (!definition.declaration) return
    const versions = this.tasks.get(definition.id) ?? new Map<string | undefined, Definition>()
    if (versions.has(definition.declaration.version)) return
    this.tasks.set(definition.id, versions.set(definition.declaration.version, definition))
  }

  /** The one that was added last. */
  latest(id: string): Definition | undefined {
    return [...this.tasks.get(id)?.values() ?? []].at(-1)
  }

  /** A run with no version goes with the task that has none, or else with the latest. */
  find(id: string, version: string | undefined): Definition | undefined {
    return this.tasks.get(id)?.get(version) ?? (version === undefined ? this.latest(id) : undefined)
  }
}
