/** The durable operations that have no name: timers, triggers, tokens, and waits for runs and tokens. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { WaitInfo } from "../../Hooks.ts"
import { type CallEntry, type CallIdentity, type CallKind, isWait, type ResultEntry } from "../state/entry.ts"
import type { Fence } from "../transitions/fence.ts"
import { recordWait, type Write } from "../transitions/record.ts"
import * as Eager from "../util/eager.ts"
import type { AnyExit } from "../values/exit.ts"
import { aside, type Branch } from "./branch.ts"
import type { Execution } from "./execution.ts"
import type { Slot } from "./journal.ts"

export interface Call {
  readonly kind: CallKind
  readonly name: string
  readonly print: string
  readonly holdSlot?: boolean | undefined
  /** What the hooks are told, if it is a wait. */
  readonly info?: ((recorded: CallEntry | undefined) => WaitInfo) | undefined
  /** Gives the write that makes the call. It is run only if the journal has no record of it. */
  readonly make: Effect.Effect<(fence: Fence, identity: CallIdentity) => Write>
}

/** A call that has ended, with its results by target. A result with no target stands for them all. */
export interface Answer {
  readonly key: string
  readonly call: CallEntry
  readonly resultOf: (target: string) => ResultEntry
}

const answerOf = ({ key, opening, results }: Slot): Answer => {
  const byTarget = new Map(results.map((result) => [result.target, result]))
  return { key, call: opening as CallEntry, resultOf: (target) => byTarget.get(target) ?? byTarget.get(undefined)! }
}

/** Makes or replays the call in `slot`. `decode` runs before any other result is delivered, however long it takes. */
export const callIn = <A, E>(
  execution: Execution,
  slot: Slot,
  branch: string,
  { kind, name, print, holdSlot, info, make }: Call,
  decode: (answer: Answer) => Effect.Effect<A, E>
): Effect.Effect<A, E> => {
  const { session } = execution
  const identity = { key: slot.key, kind, name, print, branch }
  const announce = (hook: "onWait" | "onResume"): Effect.Effect<void> => {
    if (!info || !execution.announce || session.isReplaying) return Effect.void
    const endedInEarlierAttempt = (slot.ending?.seq ?? Infinity) < (session.journal.attempts.at(-1)?.seq ?? 0)
    return endedInEarlierAttempt ? Effect.void : execution.announce(hook, info(slot.opening as CallEntry | undefined))
  }
  slot.holdsSlot = holdSlot

  const start = (): Effect.Effect<void> => {
    const { opening } = slot
    if (opening?.type !== "call" || !isWait(kind)) {
      const made = Eager.flatMap(announce("onWait"), () => make)
      return session.during(Eager.map(made, (write) => session.write((fence) => write(fence, identity))))
    }
    // The wait was abandoned. It is opened again for the same child, token or time.
    const { targets, until, batchId } = opening
    return Effect.succeed(session.write((fence) => recordWait(fence, identity, { targets, until, batchId })))
  }
  return Effect.flatMap(
    Effect.onInterrupt(
      Effect.suspend(() => execution.perform(slot, start)),
      () => Effect.sync(() => session.turnstile.drop(slot))
    ),
    () => aside(execution, "a schema", Eager.flatMap(announce("onResume"), () => decode(answerOf(slot))))
  )
}

export const call = <A, E>(
  { execution, path }: Branch,
  what: Call,
  decode: (answer: Answer) => Effect.Effect<A, E>
): Effect.Effect<A, E> => {
  const slot = execution.session.journal.match(what.kind, what.name, what.print, path)
  execution.blame.called(slot.key)
  return callIn(execution, slot, path, what, decode)
}

/** Gives a recorded result to the run, and remembers a failure in case it ends the attempt. */
export const deliver = (execution: Execution, keys: ReadonlyArray<string>, exit: AnyExit): AnyExit => {
  if (Exit.isFailure(exit)) execution.blame.failed(keys, Cause.squash(exit.cause))
  return exit
}
