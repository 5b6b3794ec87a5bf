/** `perdure runs`, but for the commands that repair. */
import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Runs, Signal } from "perdure"
import { loadCore } from "../internal/core.ts"
import { connected, place } from "../internal/database.ts"
import { details, section, spanBetween, summaryOf, table, timeOf, valueOf } from "../internal/format.ts"
import { encoded, json, printJson, printRunAsJson, type ShownRun } from "../internal/json.ts"
import { printList, printRuns } from "../internal/listing.ts"
import { argument, delay, page } from "../internal/options.ts"
import { awaitRun } from "../internal/progress.ts"
import { conditions, FAILED, filterOf } from "../internal/runFilter.ts"
import { print, safeLine } from "../internal/terminal.ts"

const id = argument("run", "The run's id.")

export const list = Command.make(
  "list",
  { conditions, page, place, json },
  ({ conditions, json, page, place }) =>
    Effect.gen(function*() {
      const { Runs } = yield* loadCore
      yield* printRuns(yield* Runs.page({ ...yield* filterOf(conditions), ...page }), json)
    }).pipe(connected(place))
)

export const count = Command.make(
  "count",
  { conditions, place, json },
  ({ conditions, json, place }) =>
    Effect.gen(function*() {
      const { Runs } = yield* loadCore
      const count = yield* Runs.count(yield* filterOf(conditions))
      yield* json ? printJson({ count }) : print(String(count))
    }).pipe(connected(place))
)

export const failures = Command.make(
  "failures",
  { conditions, place, json },
  ({ conditions, json, place }) =>
    Effect.gen(function*() {
      const { Runs } = yield* loadCore
      yield* printList({ items: yield* Runs.failures(yield* filterOf(conditions)) }, json, {
        noun: "failures",
        schema: ({ FailureGroup }) => FailureGroup,
        columns: {
          RUNS: (group) => group.count,
          TASK: (group) => group.taskId,
          FIRST: (group) => group.firstAt,
          LAST: (group) => group.lastAt,
          ERROR: (group) => group.error
        },
        isWhole: true
      })
    }).pipe(connected(place))
)

const MESSAGES_SHOWN = 20

const childrenOf = (parent: string) =>
  Effect.gen(function*() {
    const { Runs } = yield* loadCore
    const all = yield* Runs.count({ parent })
    const failed = all && (yield* Runs.count({ parent, status: FAILED }))
    if (failed > 0) return `${all}, of which ${failed} failed: perdure runs list --parent ${parent} --failed`
    return all || undefined
  })

const describe = (
  run: ShownRun,
  children: string | number | undefined
): Array<string | false> => [
  details({
    Run: run.id,
    Task: run.taskId,
    Version: run.version,
    Status: run.status,
    Queue: run.queue,
    Key: run.concurrencyKey,
    Singleton: run.singletonKey,
    Tags: run.tags,
    Parent: run.parentId,
    Children: children,
    Batch: run.batchId,
    Schedule: run.schedule?.id,
    Source: run.sourceId,
    Successors: run.successorIds,
    Executor: run.executorId,
    Streams: run.streams,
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

const stepTable = (steps: Runs.Run["stepsInFlight"]): string =>
  table(steps, {
    KIND: (step) => step.kind,
    NAME: (step) => [...step.scope, step.name].join(" / "),
    TRY: (step) => step.try,
    STARTED: (step) => step.startedAt,
    FOR: (step) => spanBetween(step.startedAt, new Date()),
    EXECUTOR: (step) => step.executorId
  })

const messageTable = (messages: ReadonlyArray<Signal.UntakenMessage>, all: number): string =>
  table(messages, {
    SIGNAL: (message) => message.signal,
    SENT: (message) => message.sentAt,
    VALUE: (message) => summaryOf(message.value)
  }) + (all > messages.length ? `\nand ${all - messages.length} more` : "")

const journalTable = (journal: ReadonlyArray<Runs.JournalItem>): string =>
  table(journal, {
    KIND: (item) => item.kind,
    NAME: (item) => [...item.scope ?? [], item.name || item.tokenId].filter(Boolean).join(" / "),
    STATUS: (item) => item.status,
    TOOK: (item) => spanBetween(item.startedAt, item.finishedAt),
    RESULT: (item) => (item.error ?? item.output) === undefined ? undefined : summaryOf(item.error ?? item.output)
  })

const logLine = ({ at, level, message }: Runs.LogLine): string =>
  safeLine(`${timeOf(at)} ${level.padEnd(5)} ${message}`)

export const show = Command.make("show", { id, place, json }, ({ id, json, place }) =>
  Effect.gen(function*() {
    const { Runs } = yield* loadCore
    const run = { ...yield* Runs.retrieve(id), successorIds: yield* Runs.successors(id) }
    const [journal, logs] = yield* Effect.all([Runs.journal(id), Runs.logs(id)])
    const holds = run.isCompleted ? [] : yield* (yield* Effect.promise(() => import("perdure/http"))).Holds.list(id)
    const messages = [...yield* Stream.runCollect(Stream.take(Runs.messages(id), MESSAGES_SHOWN))]
    if (json) {
      const whole = { ...run, holds, messages, journal: journal.map((item) => ({ ...item, isOmitted: false })), logs }
      return yield* printJson(
        yield* encoded(({ Hold, JournalItem, LogLine, Message, Run }) =>
          Schema.Struct({
            ...Run.fields,
            holds: Schema.Array(Hold),
            messages: Schema.Array(Message),
            journal: Schema.Array(JournalItem),
            logs: Schema.Array(LogLine)
          }), whole)
      )
    }
    const lines = logs.filter(({ kind }) => kind === "log")
    const parts = [
      ...describe(run, yield* childrenOf(id)),
      holds.length > 0 && section("Held by", holds.map(({ message }) => safeLine(message)).join("\n")),
      run.stepsInFlight.length > 0 && section("Steps in flight", stepTable(run.stepsInFlight)),
      messages.length > 0 && section("Untaken messages", messageTable(messages, run.untakenMessages)),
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

export const reschedule = Command.make("reschedule", {
  id,
  delay: delay("When the run is due, for one that is DELAYED", " Default: now."),
  place,
  json
}, ({ delay, id, json, place }) =>
  Effect.gen(function*() {
    const { Runs } = yield* loadCore
    const run = yield* Effect.zipRight(Runs.reschedule(id, delay ?? 0), Runs.retrieve(id))
    if (json) return yield* printRunAsJson(run)
    yield* print(`Run ${id} is due ${delay && run.delayedUntil ? `at ${timeOf(run.delayedUntil)}` : "now"}.`)
  }).pipe(connected(place)))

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
      yield* printRunAsJson(yield* Runs.retrieve(id))
    }).pipe(connected(place))
)
