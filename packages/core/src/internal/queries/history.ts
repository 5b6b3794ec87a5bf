/** A run's journal and logs, as people read them. */
import * as Effect from "effect/Effect"
import type { Operation } from "../../Storage.ts"
import type { JournalItem, LogLine } from "../../types/Run.ts"
import type { Engine } from "../engine/engine.ts"
import type { CallKind, Entry } from "../state/entry.ts"
import { logBlob, type StoredLog } from "../state/log.ts"
import { operationsOf } from "../state/operation.ts"
import type { Outcome } from "../state/outcome.ts"
import type { RunState } from "../state/run.ts"
import { dateOf, shown } from "./view.ts"

const kinds: Record<CallKind, JournalItem["kind"]> = {
  trigger: "trigger",
  batch: "trigger",
  token: "createToken",
  child: "waitForRuns",
  children: "waitForRuns",
  run: "waitForRuns",
  signal: "waitForToken",
  send: "sendSignal",
  receive: "waitForSignal",
  timer: "waitForTime",
  backoff: "backoff",
  sleep: "sleep"
}

export const readJournal = (engine: Engine, runId: string, after = 0): Operation<ReadonlyArray<Entry>> =>
  engine.reader.journal(runId, after) as Operation<ReadonlyArray<Entry>>

export const journalOf = (engine: Engine, run: RunState): Operation<Array<JournalItem>> =>
  Effect.flatMap(
    readJournal(engine, run.id),
    (entries) =>
      Effect.forEach(operationsOf(entries), ({ record, isForgotten, closedAt }) =>
        Effect.gen(function*() {
          const { ending, results, isAbandoned } = record
          const opening = record.opening!
          const call = opening.type === "call" ? opening : undefined
          const isStep = opening.type === "step"
          const lone = call?.kind === "children" ? results.find(({ target }) => target === undefined) : results[0]
          const outcome: Outcome | undefined = isStep ? opening.outcome : call?.outcome ?? lone?.outcome
          const value = outcome && (yield* shown(engine, outcome, {}, `an entry of run ${run.id}`))
          const hasFailed = outcome !== undefined && outcome.type !== "success"
          const isToken = call?.kind === "token" || call?.kind === "signal"
          const endedAt = opening.type === "slept" ? opening.until : ending?.at
          return {
            key: record.key,
            kind: isStep ? (opening.undoes === undefined ? "step" : "undo") : kinds[opening.kind],
            name: opening.name,
            scope: opening.scope,
            status: ending ? (hasFailed ? "FAILED" : "COMPLETED") : isAbandoned ? "ABANDONED" : "WAITING",
            isForgotten,
            startedAt: new Date(opening.type === "call" ? opening.at : opening.startedAt),
            finishedAt: dateOf(endedAt ?? (isAbandoned ? closedAt : undefined)),
            output: hasFailed ? undefined : value,
            error: hasFailed ? value : undefined,
            runIds: isToken ? [] : call?.targets ?? [],
            tokenId: isToken ? call.targets?.[0] : undefined,
            until: dateOf(call?.until)
          } satisfies JournalItem
        }))
  )

export const logsOf = (engine: Engine, run: RunState): Operation<Array<LogLine>> =>
  Effect.gen(function*() {
    const keys = Array.from({ length: run.logBlobs ?? 0 }, (_, index) => logBlob(run.id, index))
    const blobs = new Map(
      (keys.length > 0 ? yield* engine.reader.blobs(keys) : []).map(({ name, text }) => [name, text])
    )
    return keys
      .flatMap(({ name }) => JSON.parse(blobs.get(name) ?? "[]") as Array<StoredLog>)
      .map(({ at, attempt, level, message, step, annotations = {}, duration }) => ({
        kind: duration === undefined ? "log" : "span",
        at: new Date(at),
        attempt,
        level,
        message,
        step,
        annotations,
        duration
      }))
  })
