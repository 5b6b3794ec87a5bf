/** What a failed attempt leaves in the journal, so that the next does again what it should and nothing else. */
import type * as Cause from "effect/Cause"
import type { Execution } from "../replay/execution/execution.ts"
import type { ClosingEntry } from "../state/entry.ts"

const NOTHING_NEW =
  "A retry of this run could do nothing new: it was given the recorded results again, and failed as " +
  "before. To ask again or to wait again, put those operations in a `Step.scope` with `redo`."

export const closingsFor = (execution: Execution, cause: Cause.Cause<unknown>): Array<ClosingEntry> => {
  const { session, failureTracker, openSleeps } = execution
  const { journal, buffer, reads } = session
  const lastAttempt = journal.attempts.at(-1)
  const didNothing = lastAttempt && journal.lastWork < lastAttempt.seq && !execution.hasStartedWork
  const responsible = failureTracker.for(cause)
  if (didNothing && responsible.isHopeless && journal.lastWork > 0) session.diagnostics.warn("nothing new", NOTHING_NEW)
  const closings = [...responsible.closings, ...[...openSleeps].map((key): ClosingEntry => ({ type: "forget", key }))]
  return buffer.close([...closings, ...reads?.closings(new Set(closings.map(({ key }) => key))) ?? []])
}
