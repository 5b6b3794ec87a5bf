/**
 * A run's `Clock`. A plain sleep is timed in memory and costs no write. One that ends goes into the run's next
 * write, and one that is pending when the run parks becomes a timer. That is what makes `Effect.timeout` durable.
 */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { CallIdentity, SleptEntry } from "../state/entry.ts"
import { recordWait } from "../transitions/record.ts"
import { END_OF_TIME } from "../util/check.ts"
import * as Eager from "../util/eager.ts"
import { nowOn, sleepUntil } from "../util/time.ts"
import { type Branch, branchOf, currentScope } from "./branch.ts"
import type { Slot } from "./journal.ts"
import { repeatable } from "./readings.ts"

const timeInMemory = (branch: Branch, slot: Slot, identity: CallIdentity, startedAt: number, until: number): void => {
  const { session, engine } = branch.execution
  const timer = session.spawn(Effect.map(sleepUntil(engine.clock, until), () => {
    if (!session.parker.sleeps.delete(slot)) return
    const after = session.orderOfSleep()
    const entry: SleptEntry = { ...identity, type: "slept", kind: "sleep", startedAt, until, after }
    slot.add({ ...entry, runId: session.run.id, seq: Infinity, at: until })
    session.notebook.sleptThrough(entry)
    session.turnstile.update(slot)
    session.scheduler.nudge()
  }))
  session.parker.sleeps.set(slot, { identity, until, cancel: () => timer.unsafeInterruptAsFork(timer.id()) })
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
      if (slot.opening || session.state !== "active") execution.openSleeps.add(slot.key)
      else if (!slot.recordedAs) session.journal.release(slot)
    }))
}

/** One clock serves all of an executor's runs, and finds the run from the fiber that sleeps. */
export const runClock = (base: Clock.Clock): Clock.Clock => ({
  [Clock.ClockTypeId]: Clock.ClockTypeId,
  unsafeCurrentTimeMillis: () => base.unsafeCurrentTimeMillis(),
  unsafeCurrentTimeNanos: () => base.unsafeCurrentTimeNanos(),
  currentTimeMillis: repeatable("millis", base.currentTimeMillis),
  currentTimeNanos: Effect.map(repeatable("nanos", Effect.map(base.currentTimeNanos, String)), BigInt),
  sleep: (duration) =>
    Effect.withFiberRuntime((fiber) => {
      const branch = branchOf(fiber)
      const millis = Math.ceil(Duration.toMillis(duration))
      if (millis === 0) return base.sleep(duration)
      const until = nowOn(base) + millis
      if (until > END_OF_TIME) return Effect.never
      if (!branch || branch.enclosure || branch.execution.session.isOver) return sleepUntil(base, until)
      branch.scope = fiber.getFiberRef(currentScope)
      return Eager.flatMap(
        branch.execution.find(branch, { kind: "sleep", name: "", print: String(millis) }),
        (slot) => slot ? durableSleep(branch, slot, until - millis, millis) : sleepUntil(base, until)
      )
    })
})
