/**
 * A signal is a mailbox of a run. Its messages are kept until `Wait.forSignal` takes them, each once and in the order in
 * which they were committed.
 *
 * @module
 */
import type * as Effect from "effect/Effect"
import { ChannelKey, makeChannel } from "./internal/definitions/channel.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { send } from "./internal/operations/signals.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { Stored } from "./Serializer.ts"
import type { SendError, SendOptions, Signal } from "./types/Signal.ts"
import type { EffectSchema } from "./types/Validator.ts"

export type { SendError, SendOptions, Signal, SignalInfo, UntakenMessage } from "./types/Signal.ts"

/**
 * Describes a signal. Its name has up to 128 characters. Without a schema, a message is what the serializer keeps, and is
 * checked against the schema that the run's task has stored for that name, if any.
 */
export const make: {
  <A, I>(options: { readonly name: string; readonly schema: EffectSchema<A, I> }): Signal<A, I>
  <A = unknown>(options: { readonly name: string }): Signal<Stored<A>>
} = (options: { readonly name: string }): never => {
  const channel = makeChannel("Signal.make", options)
  return {
    [ChannelKey]: channel,
    name: channel.name,
    send: (to: string, value: unknown, options: SendOptions = {}): Effect.Effect<unknown, SendError, unknown> =>
      warningOfUnknown("A send", names.send, options, send(channel, to, value, options))
  } as never
}
