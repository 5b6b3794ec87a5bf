/** What the runs of a trial have been sent, and what they have put out. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Record from "effect/Record"
import * as Stream from "effect/Stream"
import { type Client, Runs, RunStream, Serializer, type Signal, Storage } from "perdure"
import type { Traffic } from "../CrashCheck.ts"
import { inStableOrder } from "./snapshot.ts"
import { spy } from "./spy.ts"

type Message = Pick<Signal.UntakenMessage, "signal" | "value">

/** Its id holds that of its run, and its value is one character and then the serializer's text. */
interface MessageRow extends Storage.RecordRow {
  readonly signal: string
  readonly value: string
}

const bySignal = (messages: ReadonlyArray<Message>): Record<string, Array<unknown>> =>
  Record.map(Arr.groupBy(messages, ({ signal }) => signal), (group) => inStableOrder(group.map(({ value }) => value)))

const standingChunks = (run: Runs.Run, name: string): Effect.Effect<Array<unknown>, unknown, Client.Client> =>
  RunStream.make({ name }).read(run).pipe(
    Stream.runFold(new Map<string, unknown>(), (chunks, event) => {
      if (event.type === "chunk") chunks.set(event.cursor, event.value)
      else for (const cursor of event.cursors) chunks.delete(cursor)
      return chunks
    }),
    Effect.map((chunks) => [...chunks.values()])
  )

/** A message that is taken leaves the storage, and in a loop the journal too, so this notes each as it goes. */
export class TrafficLog {
  private readonly stored = new Map<string, MessageRow>()
  private readonly taken: Array<MessageRow> = []

  storage(real: Storage.Service): Storage.Service {
    return {
      ...Storage.readThrough(real, (read) => read),
      shared: real.shared,
      host: real.host,
      listen: (origin, listener) => real.listen(origin, listener),
      transaction: (body) =>
        Effect.suspend(() => {
          let written: Array<Storage.Changes> = []
          const transaction = real.transaction((transaction) => {
            written = []
            return body(spy(transaction, (changes) => written.push(changes)))
          })
          return Effect.tap(transaction, () => written.forEach((changes) => this.note(changes)))
        })
    }
  }

  of(run: Runs.Run): Effect.Effect<Traffic, unknown, Client.Client> {
    return Effect.gen(this, function*() {
      const serializer = yield* Serializer.Serializer
      const taken = this.taken
        .filter(({ id }) => id.includes(run.id))
        .map(({ signal, value }) => ({ signal, value: serializer.deserialize(value.slice(1)) }))
      const untaken = run.untakenMessages > 0 ? [...yield* Stream.runCollect(Runs.messages(run))] : []
      // The stream of a run that is stuck would never end.
      const names = run.isCompleted && !run.isCleaningUp ? run.streams : []
      const chunks = yield* Effect.forEach(names, (name) => standingChunks(run, name))
      const streams = Object.fromEntries(Arr.zip(names, chunks).filter(([, chunks]) => chunks.length > 0))
      const traffic = { taken: bySignal(taken), untaken: bySignal(untaken), streams }
      return Record.filter(traffic, (part) => !Record.isEmptyRecord(part))
    })
  }

  private note({ records: { inserted, put, deleted } }: Storage.Changes): void {
    for (const { kind, id } of deleted) {
      const row = kind === "message" && this.stored.get(id)
      if (row && this.stored.delete(id)) this.taken.push(row)
    }
    for (const row of [...inserted, ...put]) if (row.kind === "message") this.stored.set(row.id, row as MessageRow)
  }
}
