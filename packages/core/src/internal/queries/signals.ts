/** A run's signals and mailbox, as people read them. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Operation } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import type { SignalInfo, UntakenMessage } from "../../types/Signal.ts"
import { Engine } from "../engine/engine.ts"
import { mailboxOf } from "../state/mailbox.ts"
import { idsUnder, type Message, recordKey, type RecordOf } from "../state/records.ts"
import type { RunSettings, RunState } from "../state/run.ts"
import { compare } from "../util/text.ts"
import { shown } from "./view.ts"

const MESSAGES_AT_ONCE = 50

/** A run that has no version and has not started will get the one that was declared last. */
export const versionOf = (
  engine: Engine,
  run: RunSettings & { readonly attempt?: number }
): Operation<string | undefined> =>
  run.version !== undefined || run.attempt
    ? Effect.succeed(run.version)
    : Effect.map(engine.record(recordKey("task", run.task)), (task) => task?.version)

export const signalsOf = (engine: Engine, run: RunState): Operation<Array<SignalInfo>> =>
  Effect.gen(function*() {
    const { after, before } = idsUnder(run.task, (yield* versionOf(engine, run)) ?? "")
    const schemas = new Map((yield* engine.records("signal", after, before)).map(({ name, schema }) => [name, schema]))
    const names = new Set([...schemas.keys(), ...run.mailboxes?.map(({ signal }) => signal) ?? []])
    return [...names].sort(compare).map((name) => {
      const { sent, taken, waiting, isOffered } = mailboxOf(run, name)
      return { name, schema: schemas.get(name), isAwaited: waiting.length > (isOffered ? 1 : 0), untaken: sent - taken }
    })
  })

/** By signal, and the oldest first. */
export const storedMessages = (engine: Engine, runId: string): Stream.Stream<Message, StorageError> => {
  const { after, before } = idsUnder(runId)
  return Stream.paginateChunkEffect(after, (after) =>
    Effect.map(
      engine.reader.findRecords("message", { after, before, order: "ascending", limit: MESSAGES_AT_ONCE }),
      (rows) => [
        Chunk.unsafeFromArray(rows as ReadonlyArray<RecordOf<"message">>),
        rows.length < MESSAGES_AT_ONCE ? Option.none() : Option.some(rows.at(-1)!.id)
      ]
    ))
}

export const messagesOf = (engine: Engine, { id }: RunState): Stream.Stream<UntakenMessage, StorageError> =>
  Stream.mapEffect(storedMessages(engine, id), ({ signal, value, sentAt }) =>
    Effect.map(
      shown(engine, { type: "success", value }, {}, `a message of run ${id}`),
      (value) => ({ signal, value, sentAt: new Date(sentAt) })
    ))
