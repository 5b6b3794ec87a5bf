/** Turns stored runs into what users see. */
import * as Effect from "effect/Effect"
import type { Operation } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import type { StepInFlight } from "../../types/Run.ts"
import type { Attempt, Run, RunDetails, Status } from "../../types/Run.ts"
import type { Definition } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import { servedAmong } from "../engine/presence.ts"
import type { AttemptEntry, Entry } from "../state/entry.ts"
import type { MetadataValue } from "../state/metadata.ts"
import { isInline, type Outcome } from "../state/outcome.ts"
import { recordKey, type RecordOf } from "../state/records.ts"
import { isFinal, isHeld, rootOf, type RunState } from "../state/run.ts"
import { INLINE_LIMIT } from "../transitions/attachments.ts"
import { unescape } from "../util/text.ts"
import { type Codecs, decodeValue } from "../values/exit.ts"
import { summaryOf } from "./errors.ts"
import { codecsFor } from "./results.ts"

export interface ViewOptions {
  /** Whether to read values that are not in the row. */
  readonly whole: boolean
  readonly task?: Definition | undefined
}

export const dateOf = (time: number | undefined): Date | undefined => time === undefined ? undefined : new Date(time)

/** A value that cannot be read must not hide its run, so it is shown as stored, or else as the reason. */
export const shown = (engine: Engine, outcome: Outcome, codecs: Codecs, subject: string): Operation<unknown> =>
  decodeValue(engine.values, outcome, codecs, () => subject).pipe(
    Effect.catchTag("InvalidValue", () => engine.values.read(outcome.value, () => subject)),
    Effect.catchTag("InvalidValue", Effect.succeed)
  )

const attemptsOf = Effect.fnUntraced(
  function*(
    engine: Engine,
    run: RunState,
    codecs: Codecs,
    error: unknown
  ): Effect.fn.Return<Array<Attempt>, StorageError> {
    const failed = run.attempt - (run.attemptStartedAt === undefined ? 0 : 1)
    const entries = failed > 0 ? yield* engine.reader.journal(run.id, 0, "attempt") : []
    const attempts: Array<Attempt> = []
    for (const { number, status, startedAt, at, outcome } of entries.slice(0, failed) as Array<Entry<AttemptEntry>>) {
      const error = yield* shown(engine, outcome, codecs, `the error of attempt ${number}`)
      attempts.push({ number, status, startedAt: new Date(startedAt), finishedAt: new Date(at), error })
    }
    if (run.attemptStartedAt === undefined) return attempts
    const status = isFinal(run.status) ? run.status : "EXECUTING"
    const times = { startedAt: new Date(run.attemptStartedAt), finishedAt: dateOf(run.finishedAt) }
    return [...attempts, { number: run.attempt, status, ...times, error }]
  }
)

const flagsOf = (status: Status): Pick<Run, Exclude<Extract<keyof Run, `is${string}`>, "isCleaningUp">> => ({
  isQueued: status === "QUEUED" || status === "DELAYED" || status === "PENDING_VERSION",
  isExecuting: status === "EXECUTING",
  isWaiting: status === "WAITING",
  isCompleted: isFinal(status),
  isSuccess: status === "COMPLETED",
  isFailed: isFinal(status) && status !== "COMPLETED" && status !== "CANCELED",
  isCanceled: status === "CANCELED"
})

/** It reads the error even if that is large. */
export const errorSummaryOf = (engine: Engine, { id, outcome }: RunState): Operation<string | undefined> =>
  !outcome || outcome.type === "success"
    ? Effect.succeed(undefined)
    : Effect.map(shown(engine, outcome, {}, `the error of run ${id}`), summaryOf)

const stepsInFlightOf = (run: RunState): Array<StepInFlight> =>
  (isHeld(run) ? run.slowSteps ?? [] : []).map((step) => ({
    kind: step.isUndo ? "undo" : "step",
    name: step.name,
    scope: step.scope ?? [],
    try: step.try,
    startedAt: new Date(step.startedAt),
    executorId: run.holder!
  }))

/** What the view of a run and the context of a running one have in common. */
export const describe = (run: RunState): RunDetails => ({
  taskId: run.task,
  version: run.version,
  queue: run.queue || run.chosenQueue || run.task,
  concurrencyKey: run.key === "" ? undefined : unescape(run.key),
  machine: run.machine,
  tags: run.tags ?? [],
  batchId: run.batchId,
  idempotencyKey: run.idempotencyKey,
  schedule: run.schedule &&
    { id: run.schedule.id, scheduledAt: new Date(run.schedule.at), previousAt: dateOf(run.schedule.previous) },
  createdAt: new Date(run.createdAt)
})

const viewOf = Effect.fnUntraced(function*(
  engine: Engine,
  run: RunState,
  status: Status,
  metadata: MetadataValue | undefined,
  { whole, task }: ViewOptions
): Effect.fn.Return<Run, StorageError> {
  const codecs = codecsFor(engine, run, task)
  const omitted: Array<Run["omitted"][number]> = metadata || run.metadataSize === undefined ? [] : ["metadata"]
  const read = (field: (typeof omitted)[number], outcome: Outcome, codecs: Codecs): Operation<unknown> =>
    whole || isInline(outcome.value)
      ? shown(engine, outcome, codecs, `the ${field} of run ${run.id}`)
      : Effect.sync(() => void omitted.push(field))
  const payload = yield* read("payload", { type: "success", value: run.payload }, {})
  const output = run.outcome?.type === "success" ? yield* read("output", run.outcome, codecs) : undefined
  const error = run.outcome && run.outcome.type !== "success" ? yield* read("error", run.outcome, codecs) : undefined
  return {
    id: run.id,
    ...describe(run),
    status,
    payload,
    output,
    error,
    errorSummary: yield* errorSummaryOf(engine, run),
    metadata: metadata ?? {},
    omitted,
    attempts: yield* attemptsOf(engine, run, codecs, error),
    parentId: run.parentId,
    rootId: rootOf(run).id,
    sourceId: run.sourceId,
    singletonKey: run.singleton?.key,
    executorId: isHeld(run) ? run.holder : undefined,
    stepsInFlight: stepsInFlightOf(run),
    untakenMessages: run.mailboxes?.reduce((count, { sent, taken }) => count + sent - taken, 0) ?? 0,
    streams: run.streams?.map(({ name }) => name) ?? [],
    revision: run.revision,
    updatedAt: new Date(run.updatedAt),
    startedAt: dateOf(run.startedAt),
    finishedAt: dateOf(run.finishedAt),
    delayedUntil: run.status === "DELAYED" ? dateOf(run.dueAt) : undefined,
    expiresAt: run.status === "QUEUED" ? dateOf(run.dueAt) : undefined,
    ...flagsOf(status),
    isCleaningUp: run.cleanup === true,
    divergence: status === "PENDING_VERSION" && run.divergence
      ? { message: run.divergence.message, canSettle: run.divergence.settlements !== undefined }
      : undefined,
    doubts: run.doubts?.map(({ message }) => ({ message })) ?? []
  }
})

export const viewsOf = Effect.fnUntraced(
  function*(
    engine: Engine,
    runs: ReadonlyArray<RunState>,
    options: ViewOptions
  ): Effect.fn.Return<Array<Run>, StorageError> {
    const isServed = yield* servedAmong(engine, runs.filter(({ status }) => status === "QUEUED"))
    const records = runs
      .filter(({ metadataSize: size }) => size !== undefined && (options.whole || size <= INLINE_LIMIT))
      .map(({ id }) => recordKey("metadata", id))
    const rows = records.length > 0 ? (yield* engine.reader.get({ records })).records : []
    const metadata = new Map(rows.map((row) => [row.id, (row as RecordOf<"metadata">).value]))
    return yield* Effect.forEach(runs, (run) => {
      const status = run.status === "QUEUED" && !isServed(run) ? "PENDING_VERSION" : run.status
      return viewOf(engine, run, status, metadata.get(run.id), options)
    })
  }
)
