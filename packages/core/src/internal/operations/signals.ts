/** Sending messages and waiting for them. Inside a run each is a durable operation. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { InvalidValue, NotFound } from "../../Errors.ts"
import type { RecordKey } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import type { Client } from "../../types/Client.ts"
import type { RunHandle } from "../../types/Run.ts"
import type { SendError, SendOptions } from "../../types/Signal.ts"
import type { WaitOptions } from "../../types/Task.ts"
import { idempotencyOf } from "../commands/options.ts"
import type { Item } from "../commands/prepare.ts"
import { discardUnused, offload } from "../commands/prepare.ts"
import type { Channel } from "../definitions/channel.ts"
import { textOf } from "../engine/channels.ts"
import { Engine } from "../engine/engine.ts"
import { warnOfUnserved } from "../engine/presence.ts"
import { checkedId, getRun, handleOf, type Reference, taskOfHandle } from "../queries/results.ts"
import { versionOf } from "../queries/signals.ts"
import { durably, unrecorded } from "../replay/execution/branch.ts"
import * as Eager from "../runtime/eager.ts"
import { mailboxOf, MAX_MESSAGE_SIZE, messageKey } from "../state/mailbox.ts"
import { inlineRef } from "../state/outcome.ts"
import type { RunState } from "../state/run.ts"
import { recordReceive, recordSend } from "../transitions/journal.ts"
import { declareSignal, type Sending, sendPlainly, signalKey } from "../transitions/send.ts"
import { checked, invalidOption, show } from "../util/refusal.ts"
import { fingerprint } from "../util/text.ts"
import { decodeExit } from "../values/exit.ts"
import { refusalOf } from "../values/jsonSchema.ts"
import type { Subject } from "../values/values.ts"
import { call, callIn, deliver, unlessOnceTaken } from "./calls.ts"
import { prepareFor, withCaller } from "./triggers.ts"

const subjectOf = ({ name }: Channel): Subject => () => `a message of signal ${show(name)}`

const isItem = (to: Reference | Item): to is Item => typeof to === "object" && to !== null && "definition" in to

/** A sender that has no schema goes by the one that the task's code has stored, if it has. */
const checkByName = (
  engine: Engine,
  channel: Channel,
  to: Sending["to"],
  value: unknown
): Effect.Effect<void, InvalidValue | NotFound | StorageError> =>
  channel.codec ? Effect.void : Effect.gen(function*() {
    const route = typeof to === "string" ? yield* getRun(engine, to) : to.runs[0]!.settings
    const declared = yield* engine.record(signalKey(route.task, yield* versionOf(engine, route), channel.name))
    const refusal = declared && refusalOf(declared.schema, value, subjectOf(channel))
    if (refusal) return yield* refusal
  })

/** A run that a send starts is shared by all who send to its key, so it is no child of the sender. */
const prepareSending = Effect.fnUntraced(function*(
  engine: Engine,
  channel: Channel,
  recipient: Reference | Item,
  value: unknown,
  options: SendOptions,
  runId: string | undefined
): Effect.fn.Return<Sending, SendError> {
  if (isItem(recipient) && recipient.options?.singleton === undefined) {
    return yield* invalidOption("singleton", "among the options of an item that is sent to", undefined)
  }
  const text = yield* textOf(engine, channel, value, subjectOf(channel), MAX_MESSAGE_SIZE)
  const to = isItem(recipient)
    ? { runs: yield* prepareFor(engine, [recipient], false, runId) }
    : yield* checkedId("run", recipient)
  const sending = { to, signal: channel.name, value: inlineRef(text), idempotency: undefined }
  if (options.idempotencyKey === undefined) return sending
  const owner = isItem(recipient) ? [recipient.definition.id, recipient.options!.singleton!.key] : to
  const idempotency = yield* checked(() =>
    idempotencyOf("message", JSON.stringify([owner, channel.name]), runId, options)
  )
  return { ...sending, idempotency }
})

/** Moves the payload of the run that may be started to the store of large values, if it belongs there. */
const offloaded = (engine: Engine, sending: Sending): Effect.Effect<Sending, StorageError> => {
  const { to } = sending
  return typeof to === "string" ? Effect.succeed(sending) : Effect.zipLeft(
    Effect.map(offload(engine, to.runs), (runs) => ({ ...sending, to: { ...to, runs } })),
    warnOfUnserved(engine, [to.runs[0]!.settings])
  )
}

export const send = (
  channel: Channel,
  recipient: Reference | Item,
  value: unknown,
  options: SendOptions
): Effect.Effect<RunHandle, SendError, Client> =>
  withCaller((engine, branch) => {
    const prepared = prepareSending(engine, channel, recipient, value, options, branch?.execution.context.runId)
    const definition = isItem(recipient) ? recipient.definition : taskOfHandle(recipient)
    const toHandle = ({ id, taskId }: RunHandle): RunHandle => handleOf(taskId, definition, id)
    if (!branch || branch.enclosure) {
      return Effect.gen(function*() {
        const checked = yield* Effect.tap(prepared, ({ to }) => checkByName(engine, channel, to, value))
        const sending = yield* offloaded(engine, checked)
        const sent = yield* engine.commit(sendPlainly(sending))
        if (typeof sending.to !== "string") yield* discardUnused(engine, sending.to.runs, [sent.id])
        return toHandle(sent)
      })
    }
    const { execution } = branch
    return durably(
      "Sending a message",
      () =>
        Effect.flatMap(unrecorded(execution, "a schema", execution.reliably(prepared)), (sending) => {
          const { to } = sending
          const { task, singleton } = typeof to === "string" ? { task: to, singleton: undefined } : to.runs[0]!.settings
          // What the storage says of the recipient may change, so a refusal for that is recorded as any other is.
          const refused = Effect.merge(
            Effect.as(execution.reliably(checkByName(engine, channel, to, value)), undefined)
          )
          return call(branch, {
            kind: "send",
            name: channel.name,
            print: fingerprint(JSON.stringify([task, singleton?.key, sending.value])),
            make: Effect.zipWith(
              refused,
              execution.reliably(offloaded(engine, sending)),
              (refusal, ready) => (fence, identity) => recordSend(fence, identity, refusal ?? ready)
            )
          }, ({ call, operation }) =>
            Effect.flatMap(
              Effect.orDie(execution.reliably(decodeExit(engine.values, call.outcome!, {}, subjectOf(channel)))),
              (exit) => Effect.map(deliver(branch, [operation.key], exit), (sent) => toHandle(sent as RunHandle))
            ) as Effect.Effect<RunHandle, SendError>)
        })
    )
  })

/** Stores a signal's schema for a task, once in each process. */
const declareOnce = (engine: Engine, { task, version }: RunState, channel: Channel): void => {
  const key = signalKey(task, version, channel.name)
  if (!channel.codec || engine.declaredSignals.has(key.id)) return
  engine.declaredSignals.add(key.id)
  engine.commitSoon(declareSignal(key, channel.name, channel.jsonSchema()), () => engine.declaredSignals.delete(key.id))
}

/** The message that is first in the mailbox, and the one after it in case the first has just been taken. */
const expectedIn = (run: RunState, signal: string): Array<RecordKey> => {
  const { taken, sent } = mailboxOf(run, signal)
  return [taken, taken + 1].filter((number) => number < sent).map((number) => messageKey(run.id, signal, number))
}

export const receive = (channel: () => Channel, { holdSlot }: WaitOptions): Effect.Effect<unknown, unknown> =>
  durably("Wait.forSignal", (branch) => {
    const { execution, session } = branch
    const signal = channel()
    const { name, codec } = signal
    const what = { kind: "receive", name, print: "" } as const
    return Eager.flatMap(execution.find(branch, what), (found) => {
      const operation = found!
      const { inbox } = session.parts
      inbox.reached(operation)
      const wait = callIn(branch, operation, {
        ...what,
        holdSlot,
        info: () => ({ type: "signal", signal: name }),
        make: Effect.sync(() => {
          declareOnce(execution.engine, session.run, signal)
          return (fence, identity) => recordReceive(fence, identity, expectedIn(session.run, name))
        })
      }, (answer) => {
        const result = operation.results[0]!
        const decoded = decodeExit(execution.engine.values, result.outcome!, { success: codec }, subjectOf(signal))
        return Eager.flatMap(
          Eager.flatMap(
            Eager.catchAll(execution.reliably(decoded), (error) => Effect.exit(error)),
            (exit) => unlessOnceTaken(branch, answer, result, exit)
          ),
          (exit) => deliver(branch, [operation.key], exit)
        )
      })
      return Effect.onExit(
        wait,
        (exit) => Effect.sync(() => session.isOver || inbox.ended(operation, name, !Exit.isInterrupted(exit)))
      )
    })
  })
