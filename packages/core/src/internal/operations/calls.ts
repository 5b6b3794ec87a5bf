/** The durable operations that have no name: timers, triggers, tokens, and waits for runs and tokens. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { InvalidValue } from "../../Errors.ts"
import type { WaitInfo } from "../../types/Hooks.ts"
import { type Branch, unrecorded } from "../replay/execution/branch.ts"
import type { OperationState } from "../replay/journal.ts"
import * as Eager from "../runtime/eager.ts"
import { type CallEntry, type CallIdentity, type CallKind, isWait, type ResultEntry } from "../state/entry.ts"
import type { Fence } from "../transitions/fence.ts"
import { recordWait, type Write } from "../transitions/journal.ts"
import type { AnyExit } from "../values/exit.ts"

export interface Call {
  readonly kind: CallKind
  readonly name: string
  readonly print: string
  readonly holdSlot?: boolean | undefined
  /** What the hooks are told, if it is a wait. */
  readonly info?: ((recorded: CallEntry | undefined) => WaitInfo) | undefined
  /** Gives the write that makes the call. It is run only if the journal has no record of it, or of its message. */
  readonly make: Effect.Effect<(fence: Fence, identity: CallIdentity) => Write>
}

/** A call that has ended, with its results by target. A result with no target stands for them all. */
export interface Answer {
  readonly operation: OperationState
  readonly call: CallEntry
  readonly resultOf: (target: string) => ResultEntry
}

const answerOf = (operation: OperationState): Answer => {
  const { opening, results } = operation
  const byTarget = new Map(results.map((result) => [result.target, result]))
  return {
    operation,
    call: opening as CallEntry,
    resultOf: (target) => byTarget.get(target) ?? byTarget.get(undefined)!
  }
}

/** Makes or replays the call in `operation`. `decode` runs before any other result is delivered, however long it takes. */
export const callIn = <A, E>(
  branch: Branch,
  operation: OperationState,
  { kind, name, print, holdSlot, info, make }: Call,
  decode: (answer: Answer) => Effect.Effect<A, E>
): Effect.Effect<A, E> => {
  const { execution } = branch
  const { session } = execution
  const identity = { key: operation.key, name, print, ...operation.identity, kind }
  const announce = (hook: "onWait" | "onResume"): Effect.Effect<void> => {
    if (!info || !execution.announce || session.state.isReplaying) return Effect.void
    const endedInEarlierAttempt = (operation.ending?.seq ?? Infinity) < (session.journal.attempts.at(-1)?.seq ?? 0)
    return endedInEarlierAttempt
      ? Effect.void
      : execution.announce(hook, info(operation.opening as CallEntry | undefined))
  }
  operation.holdsSlot = holdSlot

  const start = (): Effect.Effect<void> => {
    const { opening } = operation
    if (opening?.type !== "call" || !isWait(kind) || kind === "receive") {
      const made = Eager.flatMap(opening ? Effect.void : announce("onWait"), () => make)
      return session.during(Eager.map(made, (write) => session.write((fence) => write(fence, identity))))
    }
    // The wait was abandoned. It is opened again for the same child, token or time.
    const { targets, until, batchId } = opening
    return Effect.succeed(session.write((fence) => recordWait(fence, identity, { targets, until, batchId })))
  }
  return Effect.flatMap(
    Effect.onInterrupt(
      Effect.suspend(() => execution.perform(operation, start)),
      () => Effect.sync(() => session.drop(operation))
    ),
    () => {
      if (operation.identity) branch.follow(operation)
      return unrecorded(execution, "a schema", Eager.flatMap(announce("onResume"), () => decode(answerOf(operation))))
    }
  )
}

export const call = <A, E>(
  branch: Branch,
  what: Call,
  decode: (answer: Answer) => Effect.Effect<A, E>
): Effect.Effect<A, E> => {
  const { kind, name, print } = what
  return Eager.flatMap(
    branch.execution.find(branch, { kind, name, print }),
    (operation) => callIn(branch, operation!, what, decode)
  )
}

/** Gives a recorded result to the run, and remembers a failure in case it ends the attempt. */
export const deliver = (branch: Branch, keys: ReadonlyArray<string>, exit: AnyExit, isSettled = false): AnyExit => {
  if (Exit.isFailure(exit)) branch.execution.failureTracker.failed(branch, keys, Cause.squash(exit.cause), isSettled)
  return exit
}

/**
 * A result that its schema refuses is a failure of the wait, unless the run has gone on from it before. Then it is the
 * schema that has changed.
 */
export const unlessOnceTaken = (
  { execution, session }: Branch,
  { operation }: Answer,
  result: ResultEntry,
  exit: AnyExit
): Effect.Effect<AnyExit> => {
  const error = Exit.isFailure(exit) && result.outcome?.form !== "perdure" ? Cause.squash(exit.cause) : undefined
  if (!(error instanceof InvalidValue)) return Effect.succeed(exit)
  return Effect.as(
    execution.refuse(operation, operation.order <= session.journal.lastSeen, error.message),
    exit
  )
}
