/** `perdure runs`. */
import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Runs } from "perdure"
import { loadCore, withCore } from "../internal/core.ts"
import { connected, place } from "../internal/database.ts"
import { details, section, spanBetween, summaryOf, table, timeOf, valueOf } from "../internal/format.ts"
import { encoded, json, printJson } from "../internal/json.ts"
import { printRuns } from "../internal/listing.ts"
import { argument, input, many, page, statuses, text, wait } from "../internal/options.ts"
import { parseJson, readSource } from "../internal/payloads.ts"
import { awaitRun } from "../internal/progress.ts"
import { print, safeLine } from "../internal/terminal.ts"
import { announce } from "./trigger.ts"

const id = argument("run", "The run's id.")

const filter = {
  status: statuses<Runs.Status>("FAILED or WAITING"),
  task: many("task", "Only runs of this task. Repeat it for several."),
  tag: many("tag", "Only runs with this tag. Repeat it for any of several."),
  queue: text("queue", "Only runs in this queue."),
  batch: text("batch", "Only the runs of this batch."),
  parent: text("parent", "Only the children of this run."),
  ...page
}

export const list = Command.make(
  "list",
  { filter, place, json },
  ({ filter, json, place }) =>
    Effect.flatMap(withCore(({ Runs }) => Runs.page(filter)), (page) => printRuns(page, json)).pipe(connected(place))
)

const describe = (run: Runs.Run): Array<string | false> => [
  details({
    Run: run.id,
    Task: run.taskId,
    Version: run.version,
    Status: run.status,
    Queue: run.queue,
    Key: run.concurrencyKey,
    Tags: run.tags,
    Parent: run.parentId,
    Batch: run.batchId,
    Schedule: run.schedule?.id,
    Source: run.sourceId,
    Attempts: run.attempts.length,
    Created: run.createdAt,
    Started: run.startedAt,
    Finished: run.finishedAt,
    Took: spanBetween(run.startedAt, run.finishedAt)
  }),
  run.payload !== undefined && section("Payload", valueOf(run.payload)),
  run.output !== undefined && section("Output", valueOf(run.output)),
  run.error !== undefined && section("Error", valueOf(run.error)),
  Object.keys(run.metadata).length > 0 && section("Metadata", valueOf(run.metadata))
]

const journalTable = (journal: ReadonlyArray<Runs.JournalItem>): string =>
  table(journal, {
    KIND: (item) => item.kind,
    NAME: (item) => item.name || item.tokenId,
    STATUS: (item) => item.status,
    TOOK: (item) => spanBetween(item.startedAt, item.finishedAt),
    RESULT: (item) => (item.error ?? item.output) === undefined ? undefined : summaryOf(item.error ?? item.output)
  })

const logLine = ({ at, level, message }: Runs.LogLine): string =>
  safeLine(`${timeOf(at)} ${level.padEnd(5)} ${message}`)

export const show = Command.make("show", { id, place, json }, ({ id, json, place }) =>
  Effect.gen(function*() {
    const { Runs } = yield* loadCore
    const [run, journal, logs] = yield* Effect.all([Runs.retrieve(id), Runs.journal(id), Runs.logs(id)])
    const holds = run.isCompleted ? [] : yield* (yield* Effect.promise(() => import("perdure/http"))).Holds.list(id)
    if (json) {
      const whole = { ...run, holds, journal: journal.map((item) => ({ ...item, isOmitted: false })), logs }
      return yield* printJson(
        yield* encoded(({ Hold, JournalItem, LogLine, Run }) =>
          Schema.Struct({
            ...Run.fields,
            holds: Schema.Array(Hold),
            journal: Schema.Array(JournalItem),
            logs: Schema.Array(LogLine)
          }), whole)
      )
    }
    const lines = logs.filter(({ kind }) => kind === "log")
    const parts = [
      ...describe(run),
      holds.length > 0 && section("Held by", holds.map(({ message }) => safeLine(message)).join("\n")),
      run.divergence?.canSettle &&
      section("To settle it", `perdure runs settle ${id} new\nperdure runs settle ${id} own`),
      run.doubts.length > 0 && section("Doubts", run.doubts.map(({ message }) => safeLine(message)).join("\n")),
      journal.length > 0 && section("Journal", journalTable(journal)),
      lines.length > 0 && section("Logs", lines.map(logLine).join("\n"))
    ]
    yield* print(parts.filter(Boolean).join("\n\n"))
  }).pipe(connected(place)))

export const watch = Command.make(
  "watch",
  { id, place, json },
  ({ id, json, place }) => awaitRun(id, json && "each").pipe(connected(place))
)

export const cancel = Command.make("cancel", { id, place, json }, ({ id, json, place }) =>
  Effect.gen(function*() {
    const { Runs } = yield* loadCore
    const run = yield* Effect.zipRight(Runs.cancel(id), Runs.retrieve(id))
    if (json) return yield* printJson(yield* encoded(({ Run }) => Run, run))
    yield* print(run.isCanceled ? `Run ${id} is canceled.` : `Run ${id} had already ended as ${run.status}.`)
  }).pipe(connected(place)))

export const replay = Command.make(
  "replay",
  { id, payload: input("payload", "Another payload than the first run's, as JSON."), wait, place, json },
  ({ id, payload, place, ...output }) =>
    Effect.gen(function*() {
      const { Runs } = yield* loadCore
      // In a loop over ids, standard input holds the rest of them, so it is read only when it is named.
      const source = (payload.argument ?? payload.file) === undefined
        ? undefined
        : yield* readSource(payload.argument, payload.file)
      yield* announce(yield* Runs.replay(id, source && { payload: yield* parseJson(source) }), output)
    }).pipe(connected(place))
)

const as = Args.choice<"new" | "own">([["new", "new"], ["own", "own"]], { name: "as" }).pipe(
  Args.withDescription("With new, the operation runs as new. With own, it gets the record.")
)

export const settle = Command.make(
  "settle",
  { id, as, place, json },
  ({ as, id, json, place }) =>
    Effect.gen(function*() {
      const { Runs } = yield* loadCore
      yield* Runs.settle(id, as)
      if (!json) return yield* print(`Run ${id} is settled, and goes on.`)
      yield* printJson(yield* encoded(({ Run }) => Run, yield* Runs.retrieve(id)))
    }).pipe(connected(place))
)
