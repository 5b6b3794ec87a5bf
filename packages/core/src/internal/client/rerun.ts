/** New runs made from old ones: from the start, or from where they failed. */
import * as Effect from "effect/Effect"
import { InvalidRunStatus, type NotFound } from "../../Errors.ts"
import type { ContinueOptions, ReplayOptions } from "../../Runs.ts"
import type { TriggerError } from "../../Task.ts"
import type { Entry, NewEntry } from "../state/entry.ts"
import { type OperationRecord, operationsOf } from "../state/operation.ts"
import { recordKey } from "../state/records.ts"
import type { RunState } from "../state/run.ts"
import { type NewRun, trigger } from "../transitions/trigger.ts"
import { makeId } from "../util/id.ts"
import { notFound } from "../util/refusal.ts"
import type { ReadError } from "../values/values.ts"
import type { Definition } from "./definition.ts"
import type { Engine } from "./engine.ts"
import { readJournal } from "./history.ts"
import { applyOptions, lookUp, payloadText, settingsOf } from "./prepare.ts"
import { warnOfUnserved } from "./presence.ts"

/** The old run's settings, but not its version, its timing or its idempotency key. */
const successor = (
  engine: Engine,
  run: RunState,
  options: ReplayOptions<unknown>
): Effect.Effect<NewRun, TriggerError> =>
  Effect.gen(function*() {
    const definition: Definition = yield* lookUp(engine, { id: run.task, codecs: {} })
    const payload = "payload" in options
      ? yield* Effect.flatMap(payloadText(engine, definition, options.payload), (text) => engine.values.place(text))
      : yield* engine.values.copy(run.payload, () => `the payload of run ${run.id}`)
    const { queue, chosenQueue, key, machine, tags, priority, retry, maxDuration, timeout, schedule } = run
    const kept = { queue, chosenQueue, key, machine, tags, priority, retry, maxDuration, timeout, schedule }
    const createdAt = engine.now()
    const settings = { ...settingsOf(definition, ""), ...kept, payload, sourceId: run.id }
    return yield* applyOptions(engine, { id: makeId("run", createdAt), createdAt, settings }, options, undefined)
  })

const launch = (engine: Engine, run: NewRun): Effect.Effect<string, TriggerError> =>
  engine.commit(trigger({ runs: [run] })).pipe(
    Effect.tap(() => warnOfUnserved(engine, [run.settings])),
    Effect.map(([id]) => id!)
  )

export const replay = (
  engine: Engine,
  run: RunState,
  options: ReplayOptions<unknown>
): Effect.Effect<string, TriggerError> =>
  Effect.flatMap(successor(engine, run, options), (next) => launch(engine, next))

/** The operations that stand: those before the named step, and before the first step whose effect has been undone. */
const standing = (entries: ReadonlyArray<Entry>, from: string | undefined): Array<OperationRecord> | NotFound => {
  const operations = operationsOf(entries)
  const steps = entries.filter((entry) => entry.type === "step")
  const named = steps.find(({ name, undoes }) => name === from && undoes === undefined)
  if (from !== undefined && !named) return notFound("step", from)
  const undone = new Set(steps.map(({ undoes }) => undoes))
  const cut = Math.min(named?.seq ?? Infinity, steps.find(({ key }) => undone.has(key))?.seq ?? Infinity)
  return operations.filter(({ record, isForgotten }) => !isForgotten && record.opening!.seq < cut).map(({ record }) =>
    record
  )
}

/** The entries of those operations, numbered anew, with their own copies of large values. */
const copyEntries = (engine: Engine, kept: ReadonlyArray<OperationRecord>): Effect.Effect<Array<NewEntry>, ReadError> =>
  Effect.gen(function*() {
    // A wait that never ended is kept as abandoned, so that the new run opens it again for the same child or time.
    const entries = kept.flatMap(({ opening, results, ending }): Array<Entry> => [opening!, ...ending ? results : []])
      .sort((a, b) => a.seq - b.seq)
    const copies: Array<NewEntry> = []
    for (const entry of entries) {
      if (entry.type === "slept") {
        copies.push({ ...entry, after: entries.findLastIndex(({ seq }) => seq <= entry.after) + 1 })
      } else if (!("outcome" in entry) || !entry.outcome) copies.push(entry)
      else {
        const value = yield* engine.values.copy(entry.outcome.value, () => `a result in run ${entry.runId}`)
        copies.push({ ...entry, outcome: { ...entry.outcome, value } })
      }
    }
    return [...copies, ...kept.filter(({ ending }) => !ending).map(({ key }) => ({ type: "abandon", key } as const))]
  })

export const continueRun = (
  engine: Engine,
  run: RunState,
  { from, ...options }: ContinueOptions
): Effect.Effect<string, TriggerError | InvalidRunStatus> =>
  Effect.gen(function*() {
    const { id, status } = run
    if (!run.outcome || run.cleanup || (status === "COMPLETED" && from === undefined)) {
      const message = `Only a run that has ended without success can be continued, and ${id} is ${status}` +
        `${run.cleanup ? " and still cleaning up" : ""}. To redo part of a completed run, name a step in \`from\`.`
      return yield* new InvalidRunStatus({ runId: id, status, message })
    }
    const kept = standing(yield* readJournal(engine, id), from)
    if (!Array.isArray(kept)) return yield* kept
    const metadata = run.metadataSize === undefined
      ? undefined
      : (yield* engine.record(recordKey("metadata", id)))?.value
    const next = yield* successor(engine, run, options)
    return yield* launch(engine, {
      ...next,
      metadata: next.metadata ?? metadata,
      entries: yield* copyEntries(engine, kept)
    })
  })
