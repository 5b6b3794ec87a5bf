/**
 * A stream is what a run puts out while it works, such as a model's words. It is stored with the run, so any process can
 * read it live, later, or from where it left off.
 *
 * @module
 */
import * as Stream from "effect/Stream"
import { makeChannel } from "./internal/definitions/channel.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { withEngine } from "./internal/engine/engine.ts"
import { write } from "./internal/operations/streams.ts"
import { readStream } from "./internal/queries/streams.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { Stored } from "./Serializer.ts"
import type { ReadOptions, RunStream } from "./types/RunStream.ts"
import type { EffectSchema } from "./types/Validator.ts"

export type { Event, ReadError, ReadOptions, RunStream } from "./types/RunStream.ts"

/** Describes a stream. Its name has up to 128 characters. Without a schema, a chunk is what the serializer keeps. */
export const make: {
  <A, I>(options: { readonly name: string; readonly schema: EffectSchema<A, I> }): RunStream<A, A, I>
  <A = unknown>(options: { readonly name: string }): RunStream<A, Stored<A>>
} = (options: { readonly name: string }): never => {
  const channel = makeChannel("RunStream.make", options)
  return {
    name: channel.name,
    write: (value: unknown) => write(channel, value),
    read: (run: string, options: ReadOptions = {}) =>
      Stream.unwrap(
        warningOfUnknown(
          "A read",
          names.read,
          options,
          withEngine((engine) => readStream(engine, channel, run, options))
        )
      )
  } as never
}
