/** New runs made from old ones: from the start, or from where they failed. */
import * as Effect from "effect/Effect"
import { InvalidRunStatus, type NotFound } from "../../Errors.ts"
import type { ContinueOptions, ReplayOptions } from "../../types/Runs.ts"
import type { TriggerError } from "../../types/Task.ts"
import type { Definition } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import { warnOfUnserved } from "../engine/presence.ts"
import { readRuns } from "../engine/watcher.ts"
import { readJournal } from "../queries/history.ts"
import { type Entry, isOpening, type NewEntry } from "../state/entry.ts"
import { type OperationRecord, operationsOf } from "../state/operation.ts"
import { recordKey } from "../state/records.ts"
import { rootOf, type RunState } from "../state/run.ts"
import { type NewRun, triggerSuccessor } from "../transitions/trigger.ts"
import { makeId } from "../util/id.ts"
import { notFound } from "../util/refusal.ts"
import type { ReadError } from "../values/values.ts"
import { applyOptions, discardUnused, lookUp, offload, payloadText, settingsOf } from "./prepare.ts"

/** The old run's settings, but not its version, its timing or its idempotency key. */
const successor = (
  engine: Engine,
  run: RunState,
  options: ReplayOptions<unknown>
): Effect.Effect<NewRun, TriggerError> =>
  Effect.gen(function*() {
    const definition: Definition = yield* lookUp(engine, { id: run.task, codecs: {} })
    const text = "payload" in options
      ? yield* payloadText(engine, definition, options.payload)
      : yield* engine.values.textOf(run.payload, () => `the payload of run ${run.id}`)
    const { queue, chosenQueue, key, machine, tags, priority, retry, maxDuration, timeout, schedule } = run
    const kept = { queue, chosenQueue, key, machine, tags, priority, retry, maxDuration, timeout, schedule }
    const reportsTo = run.parentId === undefined
      ? run.reportsTo
      : { parent: run.parentId, root: run.reportsTo?.root ?? rootOf(run).id }
    const createdAt = engine.now()
    const settings = { ...settingsOf(definition, text), ...kept, sourceId: run.id, reportsTo }
    return yield* applyOptions(engine, { id: makeId("run", createdAt), createdAt, settings }, options, undefined)
  })

const launch = (engine: Engine, run: NewRun): Effect.Effect<string, TriggerError> =>
  Effect.gen(function*() {
    const runs = yield* offload(engine, [run])
    const ids = yield* engine.commit(triggerSuccessor(runs[0]!))
    yield* discardUnused(engine, runs, ids)
    yield* warnOfUnserved(engine, [run.settings])
    return ids[0]!
  })

export const replay = (
  engine: Engine,
  run: RunState,
  options: ReplayOptions<unknown>
): Effect.Effect<string, TriggerError> =>
  Effect.flatMap(successor(engine, run, options), (next) => launch(engine, next))

/** Where a continued run parts from the journal: at the named step, or the first whose effect has been undone. */
const cutOf = (entries: ReadonlyArray<Entry>, from: string | undefined): Effect.Effect<number, NotFound> => {
  const redone = new Set(entries.flatMap((entry) => entry.type === "redo" ? entry.key : []))
  const steps = entries.filter((entry) => entry.type === "step")
  const named = steps.find(({ name, undoes }) => name === from && undoes === undefined)
  if (from !== undefined && !named) return Effect.fail(notFound("step", from))
  const undone = new Set(steps.map(({ undoes }) => undoes).filter((key) => !redone.has(key!)))
  return Effect.succeed(Math.min(named?.seq ?? Infinity, steps.find(({ key }) => undone.has(key))?.seq ?? Infinity))
}

/** The operations before the cut, less those that failed the run, and those whose child was canceled with it. */
const standing = (
  engine: Engine,
  entries: ReadonlyArray<Entry>,
  cut: number
): Effect.Effect<Array<OperationRecord>, ReadError> => {
  const records = operationsOf(entries).flatMap(({ record, isForgotten }) =>
    isForgotten || record.opening!.seq >= cut ? [] : [record]
  )
  const awaitedChild = ({ opening, ending }: OperationRecord): ReadonlyArray<string> =>
    !ending && opening?.type === "call" && opening.kind === "child" ? opening.targets! : []
  return Effect.map(
    readRuns(engine.reader, new Set(records.flatMap(awaitedChild))),
    (children) =>
      records.filter((record) => !awaitedChild(record).some((id) => children.get(id)?.status === "CANCELED"))
  )
}

/**
 * What a replay needs besides the records: the positions and keys of the operations that are to be done again, and
 * what the run has read or been told.
 */
const notesIn = (entries: ReadonlyArray<Entry>, kept: ReadonlyArray<OperationRecord>, cut: number): Array<Entry> => {
  const openings = new Set(kept.map(({ opening }) => opening))
  const known = new Set<string>()
  const forgotten = new Map(entries.flatMap((entry) => entry.type === "forget" ? [[entry.key, entry.seq]] : []))
  return entries.flatMap((entry): Array<Entry> | Entry => {
    if (entry.type === "detour" || entry.type === "redo" || entry.type === "refuse") {
      return known.has(entry.key) ? entry : []
    }
    if (entry.type === "payload") return entry
    if (entry.seq >= cut) return []
    if (isOpening(entry) || entry.type === "place") known.add(entry.key)
    if (entry.type === "reads") return entry.seq > (forgotten.get(entry.key) ?? 0) ? entry : []
    if (entry.type === "place" || entry.type === "patch" || entry.type === "cut") return entry
    if (!isOpening(entry) || openings.has(entry) || entry.seen === undefined) return []
    const { kind, print } = entry.type === "step" ? { kind: "step", print: "" } as const : entry
    const { key, name, scope, follows, fork, seen, runId, seq, at } = entry
    return { type: "place", key, kind, name, print, scope, follows, fork, seen, runId, seq, at }
  })
}

/** The entries of those operations, numbered anew, with their own copies of large values. */
const copyEntries = (
  engine: Engine,
  journal: ReadonlyArray<Entry>,
  kept: ReadonlyArray<OperationRecord>,
  cut: number
): Effect.Effect<Array<NewEntry>, ReadError> =>
  Effect.gen(function*() {
    const records = kept.flatMap(({ opening, results, ending }): Array<Entry> => [opening!, ...ending ? results : []])
    const entries = [...records, ...notesIn(journal, kept, cut)].sort((a, b) => a.seq - b.seq)
    const numbers = new Map(entries.map(({ seq }, index) => [seq, index + 1]))
    const renumbered = (order: number): number =>
      (numbers.get(Math.floor(order)) ?? entries.findLastIndex(({ seq }) => seq <= order) + 1) + order % 1
    const copies: Array<NewEntry> = []
    for (let entry of entries) {
      if (entry.type === "slept") entry = { ...entry, after: renumbered(entry.after) }
      if ("seen" in entry && entry.seen !== undefined) entry = { ...entry, seen: renumbered(entry.seen) }
      if (!("outcome" in entry) || !entry.outcome) copies.push(entry)
      else {
        const value = yield* engine.values.copy(entry.outcome.value, () => `a result in run ${entry.runId}`)
        copies.push({ ...entry, outcome: { ...entry.outcome, value } })
      }
    }
    // A wait that never ended is kept as abandoned, so that the new run opens it again for the same child or time.
    return [...copies, ...kept.flatMap(({ key, ending }): Array<NewEntry> => ending ? [] : [{ type: "abandon", key }])]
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
    const entries = yield* readJournal(engine, id)
    const cut = yield* cutOf(entries, from)
    const kept = yield* standing(engine, entries, cut)
    const metadata = run.metadataSize === undefined
      ? undefined
      : (yield* engine.record(recordKey("metadata", id)))?.value
    const next = yield* successor(engine, run, options)
    return yield* launch(engine, {
      ...next,
      // Steps that are done again on purpose need new keys, or an outside service would take them for repeats.
      settings: { ...next.settings, keyScope: cut === Infinity ? run.keyScope ?? id : undefined, copiedAs: 2 },
      metadata: next.metadata ?? metadata,
      entries: yield* copyEntries(engine, entries, kept, cut)
    })
  })
