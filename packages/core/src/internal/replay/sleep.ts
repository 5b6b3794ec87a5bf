/**
 * A run's sleeps. A plain sleep is timed in memory and costs no write. One that ends goes into the run's next
 * write, and one that is pending when the run parks becomes a timer. That is what makes `Effect.timeout` durable.
 */
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Eager from "../runtime/eager.ts"
import { interruptSoon, withFiber } from "../runtime/fiber.ts"
import type { CallIdentity, SleptEntry } from "../state/entry.ts"
import { recordWait } from "../transitions/record.ts"
import { END_OF_TIME } from "../util/check.ts"
import { nowOn, sleepUntil } from "../util/time.ts"
import { type Branch, branchOf, currentScope } from "./branch.ts"
import type { Slot } from "./journal.ts"

const timeInMemory = (branch: Branch, slot: Slot, identity: CallIdentity, startedAt: number, until: number): void => {
  const { session, engine } = branch.execution
  const timer = session.spawn(Effect.map(sleepUntil(engine.clock, until), () => {
    if (!session.parker.sleeps.delete(slot)) return
    const after = session.turnstile.orderOfSleep(session.matcher.hasPositions)
    const entry: SleptEntry = { ...identity, type: "slept", kind: "sleep", startedAt, until, after }
    slot.add({ ...entry, runId: session.run.id, seq: Infinity, at: until })
    session.notebook.sleptThrough(entry)
    session.turnstile.update(slot)
    session.nudge()
  }))
  session.parker.sleeps.set(slot, { identity, until, cancel: () => interruptSoon(timer) })
}

const durableSleep = (branch: Branch, slot: Slot, startedAt: number, millis: number): Effect.Effect<void> => {
  const { execution } = branch
  const { session, engine } = execution
  const identity = slot.identity as CallIdentity
  session.notebook.undrop(slot)
  execution.openSleeps.delete(slot.key)
  const until = slot.opening?.type === "call" ? slot.opening.until! : startedAt + millis
  const start = Effect.sync(() => {
    if (slot.opening) session.write((fence) => recordWait(fence, identity, { until }))
    else timeInMemory(branch, slot, identity, startedAt, until)
  })
  // Starting a sleep does not end a replay: a timeout that never fired is started again on every one.
  const take = (isStarted: boolean): Effect.Effect<void> =>
    Effect.flatMap(session.turnstile.enter(slot, isStarted), (turn) => {
      if (turn === "start") return Effect.flatMap(start, () => take(true))
      // A daemon fiber outlives the run that forked it, and must go on keeping time.
      if (turn === "closed") return sleepUntil(engine.clock, until)
      return Effect.sync(() => execution.blame.slept(branch, slot.key))
    })
  return Effect.onInterrupt(take(false), () =>
    Effect.sync(() => {
      session.drop(slot)
      session.parker.sleeps.get(slot)?.cancel()
      if (session.parker.sleeps.delete(slot)) session.notebook.undrop(slot)
      if (slot.opening || !session.state.isActive) execution.openSleeps.add(slot.key)
      else if (!slot.recordedAs) session.journal.release(slot)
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
    return Eager.flatMap(
      branch.execution.find(branch, { kind: "sleep", name: "", print: String(millis) }),
      (slot) => slot ? durableSleep(branch, slot, until - millis, millis) : sleepUntil(clock, until)
    )
  })
