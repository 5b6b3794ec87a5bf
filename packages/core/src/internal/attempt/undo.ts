/** Takes back the steps of a run that has failed or been canceled, and of scopes that a retry will do again. */
import * as Effect from "effect/Effect"
import { onNewBranch } from "../replay/execution/branch.ts"
import type { ClosingEntry } from "../state/entry.ts"
import { recordEnding } from "../transitions/conclude.ts"
import { flushBuffer } from "../transitions/journal.ts"
import { show } from "../util/refusal.ts"
import type { Attempt } from "./attempt.ts"
import type { Decision, Unsuccessful } from "./decision.ts"
import { foregoneStop } from "./stop.ts"

type Stage<A> = Effect.Effect<A, never, unknown>

export const undo = (attempt: Attempt, decision: Decision): Stage<Decision> => {
  if (decision.type === "fail") return undoAll(attempt, decision)
  return decision.type === "retry"
    ? Effect.as(undoRedone(attempt, decision.closings), decision)
    : Effect.succeed(decision)
}

const reportMissed = (steps: ReadonlyArray<string>): Effect.Effect<unknown> =>
  Effect.forEach(
    steps,
    (name) => Effect.logError(`The run did not come to step ${show(name)} again, so that step must be undone by hand.`)
  )

const undoAll = ({ session, execution, body }: Attempt, decision: Unsuccessful): Stage<Decision> =>
  Effect.gen(function*() {
    const commitEnding = session.commit((fence) => recordEnding(fence, decision.ending))
    // Middleware failed before the body could be replayed. The run gets one more claim, for the sake of its undos.
    if (!body && !foregoneStop(session) && session.journal.hasUnreachedUndos) {
      return yield* Effect.as(commitEnding, { type: "requeue" } as const)
    }
    if (!execution.undos.isEmpty) {
      // This also lets the records that are on their way come in.
      yield* commitEnding
      yield* execution.reliably(session.reader.readOn())
      // A cancel from here on asks for nothing but these undos, so the run need not be claimed again for it.
      session.state.cleanupBegan()
      yield* onNewBranch(execution, undefined, execution.undos.runAll())
    }
    yield* reportMissed(session.journal.unreachedUndos())
    // A cancel that came during the undos has ended the run, and the hooks tell what is stored.
    const { cleanup, outcome } = session.run
    return cleanup ? { ...decision, ending: { status: "CANCELED", outcome: outcome! }, isFailure: false } : decision
  })

/** No later replay comes to the steps of a scope that is done again, so their undos run before the retry. */
const undoRedone = ({ session, execution }: Attempt, closings: ReadonlyArray<ClosingEntry>): Stage<void> =>
  Effect.gen(function*() {
    const redone = new Set(closings.flatMap(({ type, key }) => type === "redo" ? key : []))
    yield* reportMissed(session.journal.unreachedUndos((key) => redone.has(key)))
    if (redone.size === 0 || execution.undos.isEmpty) return
    yield* session.commit(flushBuffer)
    yield* execution.reliably(session.reader.readOn())
    yield* onNewBranch(execution, undefined, execution.undos.runAll((key) => redone.has(key)))
  })
