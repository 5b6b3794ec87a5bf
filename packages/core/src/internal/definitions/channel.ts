import type { JsonSchema } from "../state/records.ts"
import * as check from "../util/check.ts"
import { invalidOption } from "../util/refusal.ts"
import { noteUnknown } from "../util/unknownOptions.ts"
import { jsonSchemaOf } from "../values/jsonSchema.ts"
import { type Codec, optionalCodec } from "../values/schema.ts"
import * as names from "./optionNames.ts"

/** A signal or a stream, with its options checked. */
export interface Channel {
  readonly name: string
  readonly codec: Codec | undefined
  readonly jsonSchema: () => JsonSchema | undefined
}

export const ChannelKey: unique symbol = Symbol.for("perdure/Channel")

export const makeChannel = (api: string, options: { readonly name: string; readonly schema?: unknown }): Channel => {
  noteUnknown(api, names.channel, check.object("the options", options))
  const { name, schema } = options
  return {
    name: check.name("name", name),
    codec: optionalCodec("schema", schema),
    jsonSchema: () => jsonSchemaOf(schema)
  }
}

export const channelOf = (signal: unknown): Channel => {
  const channel = (signal as { [ChannelKey]?: Channel } | undefined)?.[ChannelKey]
  if (channel) return channel
  throw invalidOption("a signal", "made by Signal.make", signal)
}
