/** Writing to a run's streams. */
import * as Effect from "effect/Effect"
import { InvalidValue, TooLarge } from "../../Errors.ts"
import type { Channel } from "../definitions/channel.ts"
import { textOf } from "../engine/channels.ts"
import {
  Branch,
  branchOf,
  currentScope,
  hasOutlivedTurn,
  misuse,
  OUTLIVED_TURN,
  unrecorded
} from "../replay/execution/branch.ts"
import * as Eager from "../runtime/eager.ts"
import { type AnyFiber, servicesOf, withFiber } from "../runtime/fiber.ts"
import { MAX_CHUNK_SIZE, MAX_STREAMS } from "../state/output.ts"
import { flushBuffer } from "../transitions/journal.ts"
import { show } from "../util/refusal.ts"

type WriteError = InvalidValue | TooLarge

const tooMany = (): TooLarge =>
  new TooLarge({
    size: MAX_STREAMS + 1,
    limit: MAX_STREAMS,
    message: `A run has at most ${MAX_STREAMS} streams. Put what tells them apart into the chunks of one.`
  })

/** Waits for the storage while too much is unwritten. How long that takes must not decide a race. */
const keepingPace = (branch: Branch, fiber: AnyFiber): Effect.Effect<void> => {
  const { session, execution } = branch
  // Inside a transaction, the committer may be waiting for this fiber's connection.
  if (!session.parts.writer.isFull || execution.engine.joins(servicesOf(fiber))) return Effect.void
  const flushed = Effect.suspend(() => session.parts.writer.isFull ? session.commit(flushBuffer) : Effect.void)
  if (branch.enclosure) return session.state.isActive ? flushed : Effect.void
  return session.isReplayOnly
    ? Effect.void
    : Effect.zipRight(session.state.isActive ? Effect.void : session.untilHeld(), session.during(flushed, true))
}

const append = (branch: Branch, fiber: AnyFiber, stream: string, text: string): Effect.Effect<void, TooLarge> => {
  const { session, execution, enclosure } = branch
  // The run has been handed back or has gone cold, and its next execution writes this.
  if (session.isOver) return Effect.interrupt
  const { writer } = session.parts
  if (!writer.admits(stream)) return Effect.fail(tooMany())
  if (enclosure?.step) {
    const refusal = enclosure.step.output.write(stream, text)
    if (refusal) return refusal instanceof TooLarge ? Effect.fail(refusal) : Effect.die(refusal)
  } else if (enclosure) writer.write(stream, text, undefined)
  else {
    branch.scope = currentScope.of(fiber)
    if (hasOutlivedTurn(branch)) return misuse(OUTLIVED_TURN)
    writer.writeOnce(branch, stream, text, (key) => execution.began(branch, key))
  }
  session.nudge()
  return keepingPace(branch, fiber)
}

export const write = (channel: Channel, value: unknown): Effect.Effect<void, WriteError> =>
  withFiber((fiber) => {
    const branch = branchOf(fiber)
    if (!branch) {
      return misuse("A stream can be written only inside a run. Call `write` from a task or one of its steps.")
    }
    const { execution, enclosure } = branch
    const subject = (): string => `a chunk of stream ${show(channel.name)}`
    const encoded = textOf(execution.engine, channel, value, subject, MAX_CHUNK_SIZE)
    // Chunks are retracted by their step's key, so a replay has to give the step the same one.
    const secured = enclosure?.step?.output.hasWritten === false && !execution.engine.joins(servicesOf(fiber))
      ? enclosure.step.secureKey()
      : Effect.void
    return Eager.flatMap(
      enclosure ? Eager.flatMap(secured, () => encoded) : unrecorded(execution, "a schema", encoded),
      (text) => append(branch, fiber, channel.name, text)
    )
  })
