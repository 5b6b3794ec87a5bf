/** Turns what a caller gives a trigger into what the transition takes, and refuses what is wrong with it. */
import * as Effect from "effect/Effect"
import type * as Tracer from "effect/Tracer"
import { InvalidPayload, TooLarge } from "../../Errors.ts"
import type { StorageError } from "../../StorageError.ts"
import type { TriggerError, TriggerOptions } from "../../types/Task.ts"
import type { TaskQueue } from "../../types/TaskQueue.ts"
import { type Definition, queueDeclarationOf } from "../definitions/definition.ts"
import * as names from "../definitions/optionNames.ts"
import type { Engine } from "../engine/engine.ts"
import * as Eager from "../runtime/eager.ts"
import { externalKeyOf, inlineRef } from "../state/outcome.ts"
import { recordKey, type TaskDeclaration } from "../state/records.ts"
import { type RunSettings, UNROUTED } from "../state/run.ts"
import { declareQueue } from "../transitions/queues.ts"
import type { NewRun } from "../transitions/trigger.ts"
import * as check from "../util/check.ts"
import { makeId } from "../util/id.ts"
import { checked, invalidOption, notFound, show } from "../util/refusal.ts"
import { afterWarnings, noteUnknown } from "../util/unknownOptions.ts"
import { toStored } from "../values/retry.ts"
import { describeIssues } from "../values/schema.ts"
import { debounceOf, idempotencyOf, metadataOf, timeOf, withOptions } from "./options.ts"

export interface Item {
  readonly definition: Definition
  readonly payload: unknown
  readonly options?: TriggerOptions | undefined
}

/** Where a trigger comes from. */
export interface Caller {
  readonly runId: string | undefined
  readonly span: Tracer.AnySpan | undefined
}

/** A batch is one transaction, which has to fit in memory. */
export const MAX_BATCH_BYTES = 128 * 1024 * 1024

/** Gives the payload as the run will get it. */
export const parsePayload = (
  { id, parse }: Definition,
  payload: unknown,
  where = ""
): Effect.Effect<unknown, InvalidPayload> =>
  parse === undefined ? Effect.succeed(payload) : Eager.mapError(parse(payload), (issues) => {
    const message = `The payload${where} does not fit the schema of task ${show(id)}: ${describeIssues(issues)}`
    return new InvalidPayload({ taskId: id, issues, message })
  })

/** Checks a payload, and serializes it as it was given, so that a schema's transforms are applied once. */
export const payloadText = (
  engine: Engine,
  definition: Definition,
  payload: unknown,
  where = ""
): Effect.Effect<string, TriggerError> => {
  // It is serialized first, in case a parser changes its argument, but a schema's complaint is the more useful one.
  const text = engine.values.serialize(payload, () => `the payload${where} of task ${show(definition.id)}`)
  return Eager.flatMap(parsePayload(definition, payload, where), () => text)
}

/** A queue given by name must have been declared. One given by value is declared here if it has not been. */
const chosenQueue = (engine: Engine, queue: TaskQueue | string): Effect.Effect<string, TriggerError> =>
  typeof queue === "string" && engine.knownQueues.has(queue) ? Effect.succeed(queue) : Effect.gen(function*() {
    const declaration = yield* checked(() =>
      typeof queue === "string"
        ? { name: check.name("queue", queue) }
        : queueDeclarationOf(check.object("queue", queue).name, queue)
    )
    const { name } = declaration
    if (engine.knownQueues.has(name)) return name
    if (yield* engine.record(recordKey("queue", name))) {
      if (!engine.joins(yield* Effect.context<never>())) engine.knownQueues.add(name)
    } else if (typeof queue === "string") return yield* notFound("queue", name)
    else yield* engine.commit(declareQueue(declaration, true))
    return name
  })

/** Lays a trigger's options over the settings that it would have without them. */
export const applyOptions = (
  engine: Engine,
  base: NewRun,
  options: TriggerOptions,
  runId: string | undefined
): Effect.Effect<NewRun, TriggerError> => {
  const { createdAt, settings } = base
  const queue = options.queue === undefined ? Effect.succeed({}) : Eager.map(
    chosenQueue(engine, options.queue),
    (name) => settings.queue === UNROUTED ? { chosenQueue: name } : { queue: name }
  )
  const retry = options.retry === undefined ? Effect.succeed(settings.retry) : toStored(options.retry, createdAt)
  return Eager.flatMap(queue, (queue) =>
    Eager.flatMap(retry, (retry) =>
      checked<NewRun, TriggerError>(() => ({
        ...base,
        settings: withOptions({ ...settings, ...queue, retry }, options),
        dueAt: check.optional(options.delay, (delay) => timeOf("delay", delay, createdAt)),
        metadata: check.optional(options.metadata, metadataOf) ?? base.metadata,
        idempotency: idempotencyOf("run", settings.task, runId, options),
        debounce: debounceOf(settings.task, options)
      }))))
}

/** What is known of a task that is triggered by its id alone. Its version is left for the executor to choose. */
export const lookUp = (engine: Engine, definition: Definition): Effect.Effect<Definition, StorageError> =>
  Effect.gen(function*() {
    const known = engine.tasks.latest(definition.id)
    const declaration: TaskDeclaration | undefined = known?.declaration ??
      (yield* engine.record(recordKey("task", definition.id)))
    return { ...definition, parse: known?.parse, declaration: declaration && { ...declaration, version: undefined } }
  })

export const settingsOf = ({ id, declaration }: Definition, text: string, span?: Tracer.AnySpan): RunSettings => ({
  task: id,
  queue: declaration?.queue ?? UNROUTED,
  key: "",
  payload: inlineRef(text),
  version: declaration?.version,
  machine: declaration?.machine,
  ttl: declaration?.ttl,
  trace: span && span.spanId !== "noop"
    ? { traceId: span.traceId, spanId: span.spanId, sampled: span.sampled }
    : undefined
})

const batchTooLarge = (size: number, limit: number, unit: string, cure: string): TooLarge =>
  new TooLarge({ size, limit, message: `A batch holds at most ${limit} ${unit}, and this one has ${size}. ${cure}` })

/** Either every item is good, or none is triggered. */
export const prepare = Effect.fnUntraced(function*(
  engine: Engine,
  items: ReadonlyArray<Item>,
  isBatch: boolean,
  caller: Caller
): Effect.fn.Return<Array<NewRun>, TriggerError> {
  const { maxBatchSize } = engine.settings
  if (items.length > maxBatchSize) {
    return yield* batchTooLarge(
      items.length,
      maxBatchSize,
      "items",
      "Use Batch.triggerStream, or raise maxBatchSize."
    )
  }
  const resolved = new Map<Definition, Definition>()
  const runs: Array<NewRun> = []
  let size = 0
  for (const { definition: given, payload, options } of items) {
    let definition = resolved.get(given)
    if (!given) return yield* invalidOption("an item", "made by task.item(payload)", items[runs.length])
    if (!definition) {
      engine.tasks.add(given)
      resolved.set(given, definition = given.declaration ? given : yield* lookUp(engine, given))
    }
    const text = yield* payloadText(engine, definition, payload, isBatch ? ` at index ${runs.length}` : "")
    size += text.length
    if (size > MAX_BATCH_BYTES) return yield* batchTooLarge(size, MAX_BATCH_BYTES, "bytes", "Split it.")
    const createdAt = engine.now()
    const run = { id: makeId("run", createdAt), createdAt, settings: settingsOf(definition, text, caller.span) }
    noteUnknown("A trigger", names.trigger, options)
    runs.push(options ? yield* applyOptions(engine, run, options, caller.runId) : run)
  }
  return yield* afterWarnings(Effect.succeed(runs))
})

/** Moves the payloads that belong in the store of large values there. */
export const offload = (
  engine: Engine,
  runs: ReadonlyArray<NewRun>
): Effect.Effect<ReadonlyArray<NewRun>, StorageError> =>
  !engine.values.hasExternalStore ? Effect.succeed(runs) : Effect.forEach(runs, (run) =>
    Effect.map(
      engine.values.place(run.settings.payload.slice(1)),
      (payload) => ({ ...run, settings: { ...run.settings, payload } })
    ))

/** Deletes what `offload` stored for triggers that turned out to be repeats. */
export const discardUnused = (
  engine: Engine,
  runs: ReadonlyArray<NewRun>,
  ids: ReadonlyArray<string>
): Effect.Effect<void> =>
  !engine.values.hasExternalStore ? Effect.void : engine.values.discard(
    runs.flatMap(({ id, settings, debounce }, index) =>
      id === ids[index] || debounce?.mode === "trailing" ? [] : externalKeyOf(settings.payload) ?? []
    )
  )
