/** What stands of a run that has ended, for the run that continues it. */

import * as Effect from "effect/Effect"
import { InvalidRunStatus, NotFound } from "../../Errors.ts"
import { Engine } from "../engine/engine.ts"
import { readRuns } from "../engine/watcher.ts"
import { readJournal } from "../queries/history.ts"
import { type Entry, isOpening, type NewEntry, type StepEntry } from "../state/entry.ts"
import { OperationRecord, operationsOf } from "../state/operation.ts"
import { isLive, type RunState } from "../state/run.ts"
import { loopOf, loopOpenedBy, withoutFinishedTurns } from "../state/turns.ts"
import { notFound } from "../util/refusal.ts"
import type { ReadError } from "../values/values.ts"
export interface Standing {
  /** Its journal, without the finished turns of its loops. */
  readonly entries: ReadonlyArray<Entry>
  /** The `seq` from which nothing is kept. */
  readonly cut: number
  readonly kept: ReadonlyArray<OperationRecord>
}

const isNamed = (name: string | undefined) => (entry: Entry): boolean =>
  entry.type === "step" && entry.name === name && entry.undoes === undefined

/** Where a continued run parts from the journal: at the named step, or the first whose effect has been undone. */
const cutOf = (entries: ReadonlyArray<Entry>, from: string | undefined): Effect.Effect<number, NotFound> => {
  const redone = new Set(entries.flatMap((entry) => entry.type === "redo" ? entry.key : []))
  const steps = entries.filter((entry) => entry.type === "step")
  const named = steps.find(isNamed(from))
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
export const copyEntries = (
  engine: Engine,
  { entries: journal, kept, cut }: Standing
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

/** Whether a run has ended without success, and has cleaned up. */
export const canContinue = (run: RunState): boolean => !isLive(run) && run.status !== "COMPLETED"

/**
 * Whether a cut would have a loop start again, though its finished turns stand. That is done only on purpose: for a `from`
 * that is at or before the loop's opening, which is at `chosen`.
 */
const repeatsTurns = (entries: ReadonlyArray<Entry>, cut: number, chosen: number): boolean => {
  const opened = new Set(
    entries.flatMap((entry) => entry.type === "step" && entry.seq < chosen ? loopOpenedBy(entry.key) : [])
  )
  return entries.some((entry) => entry.seq >= cut && opened.has(loopOf(entry)!) && (entry as StepEntry).turn! > 1)
}

export const whatStands = Effect.fnUntraced(function*(
  engine: Engine,
  run: RunState,
  from: string | undefined
): Effect.fn.Return<Standing, NotFound | InvalidRunStatus | ReadError> {
  const { id, status } = run
  const refusal = (message: string): InvalidRunStatus => new InvalidRunStatus({ runId: id, status, message })
  if (from === undefined ? !canContinue(run) : isLive(run)) {
    return yield* refusal(
      `Only a run that has ended without success can be continued, and ${id} is ${status}` +
        `${run.cleanup ? " and still cleaning up" : ""}. To redo part of a completed run, name a step in \`from\`.`
    )
  }
  const entries = withoutFinishedTurns(yield* readJournal(engine, id))
  const cut = yield* cutOf(entries, from)
  if (repeatsTurns(entries, cut, entries.find(isNamed(from))?.seq ?? Infinity)) {
    return yield* refusal(
      `Run ${id} would go on from a step that was undone or named, and turns of a loop that came after it are no longer ` +
        "kept. To do all the turns again, give that loop's name in `from`."
    )
  }
  const kept = yield* standing(engine, entries, cut)
  // A message that was offered to a wait and never taken goes to the new run's mailbox, and must not come twice.
  const open = new Set(run.mailboxes?.flatMap(({ waiting }) => waiting))
  for (const record of kept) if (open.has(record.key)) record.abandon()
  return { entries, cut, kept }
})
