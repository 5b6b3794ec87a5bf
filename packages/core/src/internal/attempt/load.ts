/** The first stage: read what earlier executions recorded, and parse the payload. */
import * as Effect from "effect/Effect"
import type { InvalidPayload, InvalidValue } from "../../Errors.ts"
import { misfit } from "../replay/matching/doubts.ts"
import * as Eager from "../runtime/eager.ts"
import { engineFailure } from "../state/outcome.ts"
import type { Conclusion } from "../transitions/conclude.ts"
import type { Attempt } from "./attempt.ts"
import { announceWaits } from "./hooks.ts"
import { decodeError } from "./outcome.ts"
import { payloadOf } from "./payload.ts"

const recallPreviousError = (attempt: Attempt): Effect.Effect<void> => {
  const { session, execution } = attempt
  const previous = session.journal.attempts.at(-1)
  if (!previous) return Effect.void
  return Effect.map(decodeError(attempt, previous.outcome), (error) => void (execution.context.previousError = error))
}

/**
 * The payload will be as bad next time, so there is no retry. There is no payload to give the hooks either. A run that
 * has recorded something once took this payload, and waits for code that does.
 */
const refuse = ({ session }: Attempt, error: InvalidPayload | InvalidValue): Effect.Effect<Conclusion> => {
  const { journal, run } = session
  if (journal.hasUnreached() && !run.cleanup && !run.ending) {
    session.diagnostics.diverge(misfit(error.message))
    return Effect.interrupt
  }
  session.state.cleanupBegan()
  return Effect.succeed({ type: "finish", ending: { status: "FAILED", outcome: engineFailure(error) } })
}

const loadPayload = (attempt: Attempt): Effect.Effect<Conclusion | void> => {
  const { execution, definition } = attempt
  const parsed = Eager.flatMap(recallPreviousError(attempt), () => payloadOf(execution, definition))
  return Eager.catchAll(
    Eager.map(parsed, (payload) => attempt.payloadParsed(payload)),
    (error) => refuse(attempt, error)
  )
}

/** A client of format 1 copies the records of a later journal, and leaves out what tells whose they are. */
const stopIfMiscopied = ({ session }: Attempt): Effect.Effect<void> => {
  const { copiedAs, cleanup, sourceId } = session.run
  if (copiedAs !== 1 || cleanup || !session.matcher.hasPositions) return Effect.void
  session.diagnostics.diverge(
    "A client of an earlier Perdure continued this run, and left out part of the journal. Cancel it, and continue " +
      `run ${sourceId} again with this version.`
  )
  return Effect.interrupt
}

/** Gives a conclusion if the run cannot start, because its stored payload is no good. */
export const load = (attempt: Attempt): Effect.Effect<Conclusion | void> => {
  const { session, execution } = attempt
  const read = Eager.flatMap(session.untilHeld(), () => execution.reliably(session.load()))
  announceWaits(attempt)
  return Eager.flatMap(read, () => Eager.flatMap(stopIfMiscopied(attempt), () => loadPayload(attempt)))
}
