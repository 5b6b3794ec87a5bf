/** What a failed attempt leaves in the journal, so that the next does again what it should and nothing else. */
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { Branch, currentBranch } from "../replay/branch.ts"
import type { Execution } from "../replay/execution.ts"
import type { ClosingEntry } from "../state/entry.ts"
import { recordNotes } from "../transitions/record.ts"

const NOTHING_NEW =
  "A retry of this run could do nothing new: it was given the recorded results again, and failed as " +
  "before. To ask again or to wait again, put those operations in a `Step.scope` with `redo`."

export const closingsFor = (execution: Execution, cause: Cause.Cause<unknown>): Effect.Effect<Array<ClosingEntry>> =>
  Effect.sync(() => {
    const { session, blame, openSleeps } = execution
    const { journal, notebook, readings } = session
    const lastAttempt = journal.attempts.at(-1)
    const didNothing = lastAttempt && journal.lastWork < lastAttempt.seq && !execution.hasStartedWork
    const blamed = blame.for(cause)
    if (didNothing && blamed.isHopeless && journal.lastWork > 0) session.warn("nothing new", NOTHING_NEW)
    const closings = [...blamed.closings, ...[...openSleeps].map((key): ClosingEntry => ({ type: "forget", key }))]
    return notebook.close([...closings, ...readings?.forget(new Set(closings.map(({ key }) => key))) ?? []])
  })

/** No later replay comes to the steps of a scope that is done again, so their undos run before the retry. */
export const undoRedone = (
  execution: Execution,
  closings: ReadonlyArray<ClosingEntry>
): Effect.Effect<void, never, unknown> =>
  Effect.gen(function*() {
    const { session, undos } = execution
    const redone = new Set(closings.flatMap(({ type, key }) => type === "redo" ? key : []))
    if (redone.size === 0 || undos.isEmpty) return
    // This lets the records that are on their way come in.
    yield* session.commit(recordNotes)
    yield* execution.reliably(session.readOn())
    yield* Effect.locally(undos.runAll((key) => redone.has(key)), currentBranch, new Branch(execution))
  })
