/** The signals and streams that every run may use. */
import { Effect, Schema } from "effect"
import { type Batch, RunStream, Signal } from "perdure"
import type { Ledger } from "./ledger.ts"
import type { Channel } from "./scenario.ts"

export const signals = {
  a: Signal.make({ name: "a", schema: Schema.String }),
  b: Signal.make({ name: "b", schema: Schema.String })
}

export const streams = {
  a: RunStream.make({ name: "a", schema: Schema.String }),
  b: RunStream.make({ name: "b", schema: Schema.String })
}

/** Sends a message, and checks what the sender is told against what is stored. */
export const send = <P, O, E>(
  { messages }: Ledger,
  signal: Channel,
  to: string | Batch.Item<P, O, E>,
  text: string,
  isKeyed?: true
) =>
  Effect.tapBoth(signals[signal].send(to, text, { idempotencyKey: isKeyed && text }), {
    onSuccess: ({ id }) => Effect.sync(() => messages.sent(id, text)),
    onFailure: () => Effect.sync(() => messages.refused(text))
  })
