/**
 * A run's sleeps. A plain sleep is timed in memory and costs no write. One that ends goes into the run's next
 * write, and one that is pending when the run parks becomes a timer. That is what makes `Effect.timeout` durable.
 */
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { type Branch, branchOf, currentScope, hasOutlivedTurn } from "../replay/execution/branch.ts"
import type { OperationState } from "../replay/journal.ts"
import * as Eager from "../runtime/eager.ts"
import { interruptSoon, withFiber } from "../runtime/fiber.ts"
import type { CallIdentity, SleptEntry } from "../state/entry.ts"
import { recordWait } from "../transitions/journal.ts"
import { END_OF_TIME } from "../util/check.ts"
import { nowOn, sleepUntil } from "../util/time.ts"

const timeInMemory = (
  branch: Branch,
  operation: OperationState,
  identity: CallIdentity,
  startedAt: number,
  until: number
): void => {
  const { session, engine } = branch.execution
  const timer = session.spawn(Effect.map(sleepUntil(engine.clock, until), () => {
    if (!session.parker.sleeps.delete(operation)) return
    const after = session.sequencer.orderOfSleep(session.matcher.hasPositions)
    const entry: SleptEntry = { ...identity, type: "slept", kind: "sleep", startedAt, until, after }
    operation.add({ ...entry, runId: session.run.id, seq: Infinity, at: until })
    session.buffer.sleptThrough(entry)
    session.sequencer.update(operation)
    session.nudge()
  }))
  session.parker.sleeps.set(operation, { identity, until, cancel: () => interruptSoon(timer) })
}

/** With no `askedAt`, it counts from its turn to start. */
const durableSleep = (
  branch: Branch,
  operation: OperationState,
  askedAt: number | undefined,
  millis: number
): Effect.Effect<void> => {
  const { execution } = branch
  const { session, engine } = execution
  const identity = operation.identity as CallIdentity
  session.buffer.undrop(operation)
  execution.openSleeps.delete(operation.key)
  let until = operation.opening?.type === "call" ? operation.opening.until! : (askedAt ?? engine.now()) + millis
  const start = Effect.sync(() => {
    if (operation.opening) return session.write((fence) => recordWait(fence, identity, { until }))
    const startedAt = askedAt ?? engine.now()
    timeInMemory(branch, operation, identity, startedAt, until = startedAt + millis)
  })
  // Starting a sleep does not end a replay: a timeout that never fired is started again on every one.
  const take = (isStarted: boolean): Effect.Effect<void> =>
    Effect.flatMap(session.sequencer.enter(operation, isStarted), (turn) => {
      if (turn === "start") return Effect.flatMap(start, () => take(true))
      // A daemon fiber outlives the run that forked it, and must go on keeping time.
      if (turn === "closed") return sleepUntil(engine.clock, until)
      return Effect.sync(() => execution.failureTracker.slept(branch, operation.key))
    })
  return Effect.onInterrupt(take(false), () =>
    Effect.sync(() => {
      session.drop(operation)
      session.parker.sleeps.get(operation)?.cancel()
      if (session.parker.sleeps.delete(operation)) session.buffer.undrop(operation)
      if (operation.opening || !session.state.isActive) execution.openSleeps.add(operation.key)
      else if (!operation.recordedAs) session.journal.release(operation)
    }))
}

/** Sleeps for whole milliseconds on the executor's clock: durably in a run, and plainly in its steps and hooks. */
export const sleepOn = (clock: Clock.Clock) => (millis: number): Effect.Effect<void> =>
  withFiber((fiber) => {
    const branch = branchOf(fiber)
    const until = nowOn(clock) + millis
    if (until > END_OF_TIME) return Effect.never
    if (!branch || branch.enclosure || branch.session.isOver) return sleepUntil(clock, until)
    branch.scope = currentScope.of(fiber)
    if (hasOutlivedTurn(branch)) return sleepUntil(clock, until)
    const { journal, matcher } = branch.session
    // A replay holds back a timeout's body until the records are reached, and that time is not the body's.
    const isHeldBack = branch.isAtStartOfFork && matcher.hasPositions && journal.hasUnreached()
    const askedAt = isHeldBack ? undefined : until - millis
    return Eager.flatMap(
      branch.execution.find(branch, { kind: "sleep", name: "", print: String(millis) }),
      (operation) => operation ? durableSleep(branch, operation, askedAt, millis) : sleepUntil(clock, until)
    )
  })
