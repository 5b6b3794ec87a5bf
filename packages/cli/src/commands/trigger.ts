/** `perdure trigger`. */
import * as Command from "@effect/cli/Command"
import type * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import type { Client, Runs, StorageError, Task } from "perdure"
import { loadCore } from "../internal/core.ts"
import { connected, place } from "../internal/database.ts"
import { failed, misused, type Refusal } from "../internal/exit.ts"
import { plural } from "../internal/format.ts"
import { json, printJson } from "../internal/json.ts"
import { printRuns } from "../internal/listing.ts"
import { loadModule } from "../internal/module.ts"
import { argument, delay, flag, input, many, text, wait } from "../internal/options.ts"
import { isOneArray, parseJson, parseJsonLines, readSource } from "../internal/payloads.ts"
import { awaitBatch, awaitRun } from "../internal/progress.ts"
import type { Source } from "../internal/source.ts"
import { note, print } from "../internal/terminal.ts"

interface Output {
  readonly wait: boolean
  readonly json: boolean
}

/** Prints a new run's id, or with --wait its result. */
export const announce = ({ id, taskId }: Runs.RunHandle, { json, wait }: Output): ReturnType<typeof awaitRun> =>
  wait ? awaitRun(id, json && "last") : json ? printJson({ id, taskId }) : print(id)

export const allowUnknown: Options.Options<boolean> = flag(
  "allow-unknown",
  "Trigger a task that no executor has had yet."
)

/** A mistyped id would make a run that nothing ever executes. */
export const findTask = (
  id: string,
  module: string | undefined,
  allowUnknown: boolean
): Effect.Effect<Task.Any, Refusal | StorageError, Client.Client> =>
  Effect.gen(function*() {
    const { Task } = yield* loadCore
    const declared = module === undefined ? [] : (yield* loadModule(module)).tasks
    const given = declared.findLast((task) => task.id === id)
    if (given) return given
    const known = (module === undefined ? yield* Task.list : declared).map((task) => task.id)
    if (allowUnknown || known.includes(id)) {
      return yield* Effect.try({
        try: (): Task.Any => Task.ref(id),
        catch: (error) => misused((error as Error).message)
      })
    }
    return yield* failed(
      `${module === undefined ? "No executor has ever had a" : `${module} exports no`} task ${JSON.stringify(id)}. ` +
        (known.length > 0
          ? `The tasks are: ${known.slice(0, 30).join(", ")}${known.length > 30 ? " and more" : ""}. `
          : "") +
        "To trigger it all the same, add --allow-unknown."
    )
  })

const triggerBatch = (
  task: Task.Any,
  source: Source | undefined,
  options: Task.TriggerOptions,
  { json, wait }: Output
) =>
  Effect.gen(function*() {
    const lines = source ? yield* parseJsonLines(source) : []
    if (!source || lines.length === 0) return yield* misused("The batch is empty. Give it a JSON payload on each line.")
    // One key for all would make every item a repeat of the first.
    const keyOf = (index: number) => options.idempotencyKey && `${options.idempotencyKey}:${index}`
    const batch = yield* task.batchTrigger(
      lines.map(({ value }, index) => ({ payload: value, options: { ...options, idempotencyKey: keyOf(index) } }))
    ).pipe(Effect.mapError((error) => {
      const [words, index] = / at index (\d+)/.exec(error.message) ?? []
      const line = lines[Number(index)]?.line
      return line ? misused(`Line ${line} of ${source.name} is refused. ${error.message.replace(words!, "")}`) : error
    }))
    if (wait) {
      const { Runs } = yield* loadCore
      const whole = (run: Runs.Run) => json && run.omitted.length > 0 ? Runs.retrieve(run) : Effect.succeed(run)
      return yield* awaitBatch(
        batch,
        (runs) =>
          Effect.flatMap(Effect.forEach(runs, whole), (items) => printRuns({ items, nextCursor: undefined }, json))
      )
    }
    if (json) return yield* printJson({ id: batch.id, runs: batch.runs.map(({ id, taskId }) => ({ id, taskId })) })
    yield* note(`Triggered ${plural(batch.runs.length, "run")}.`)
    yield* print(batch.id)
  })

const options = {
  idempotencyKey: text(
    "idempotency-key",
    "A repeat with this key makes no new run. In a batch, each item adds :<index>."
  ),
  delay: delay("When the run is due"),
  ttl: text("ttl", "How long the run may wait to start, before it expires."),
  priority: text("priority", "A head start in its queue, as a duration."),
  queue: text("queue", "Another queue than the task's."),
  concurrencyKey: text("concurrency-key", "Each key has its own copy of the queue's limit."),
  machine: text("machine", "Only an executor that serves this label runs it."),
  tags: many("tag", "A tag for the run. Repeat it for several.")
}

export const trigger = Command.make("trigger", {
  id: argument("task", "The task's id."),
  payload: input("payload", "The payload, as JSON."),
  batch: flag("batch", "Trigger a run for each line, all or none. It is implied for a .jsonl or .ndjson file."),
  wait,
  options,
  key: text("singleton", "While a run of the task with this key is live, give that run and start none."),
  replace: flag("replace", "Cancel the live run that --singleton finds, and start another."),
  module: text("module", "A module that exports the task, whose schema then checks each payload first."),
  allowUnknown,
  place,
  json
}, ({ allowUnknown, batch, id, key, module, options, payload, place, replace, ...output }) =>
  Effect.gen(function*() {
    if (replace && key === undefined) return yield* misused("--replace needs --singleton.")
    const task = yield* findTask(id, module, allowUnknown)
    const source = yield* readSource(payload.argument, payload.file ?? (batch && !payload.argument ? "-" : undefined))
    const isJsonLines = /\.(jsonl|ndjson)$/i.test(payload.file ?? "")
    if (source && (batch || isJsonLines) && isOneArray(source)) {
      const doubt = `There is one JSON array in ${source.name}, and a batch has a payload on each line. ` +
        "For a run for each of its items, pipe it through jq -c '.[]'."
      if (batch) return yield* misused(`${doubt} For one run with the whole array, leave out --batch.`)
      yield* note(`${doubt} As it is, the array is one payload.`)
    }
    if (batch || isJsonLines) {
      if (key !== undefined) return yield* misused("--singleton would leave one run of the whole batch. Leave it out.")
      return yield* triggerBatch(task, source, options, output)
    }
    const singleton = key === undefined ? undefined : { key, mode: replace ? "replace" : "skip" } as const
    yield* announce(yield* task.trigger(source && (yield* parseJson(source)), { ...options, singleton }), output)
  }).pipe(connected(place)))
