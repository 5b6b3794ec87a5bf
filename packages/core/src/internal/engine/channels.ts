/** Turns the values of signals and streams into text. */
import * as Effect from "effect/Effect"
import { InvalidValue, TooLarge } from "../../Errors.ts"
import type { Channel } from "../definitions/channel.ts"
import * as Eager from "../runtime/eager.ts"
import { sizeOver } from "../util/text.ts"
import { misfit } from "../values/exit.ts"
import type { Subject } from "../values/values.ts"
import { Engine } from "./engine.ts"

export const textOf = (
  { values }: Engine,
  { codec }: Channel,
  value: unknown,
  subject: Subject,
  limit: number
): Effect.Effect<string, InvalidValue | TooLarge> =>
  Eager.flatMap(
    codec ? Eager.mapError(codec.encode(value), misfit(subject)) : Effect.succeed(value),
    (encoded) =>
      Eager.flatMap(values.serialize(encoded, subject), (text) => {
        const size = sizeOver(text, limit)
        if (size === undefined) return Effect.succeed(text)
        const message = `Cannot store ${subject()}: it is ${size} bytes, over ${limit}. Split it, or pass its address.`
        return Effect.fail(new TooLarge({ size, limit, message }))
      })
  )
