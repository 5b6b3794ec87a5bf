/**
 * Durable waits. A run that waits is parked: it holds no slot and no memory, and outlives any restart. They work
 * only in a run, and not inside a step. Anywhere else they die with a `UsageError`.
 *
 * @module
 */
import type * as Effect from "effect/Effect"
import { type DateInPast, InvalidValue, type TokenError } from "./Errors.ts"
import { channelOf } from "./internal/definitions/channel.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { receive } from "./internal/operations/signals.ts"
import { waitUntil } from "./internal/operations/timers.ts"
import { waitFor } from "./internal/operations/tokens.ts"
import { durably } from "./internal/replay/execution/branch.ts"
import * as check from "./internal/util/check.ts"
import { type DurationInput, toMillis } from "./internal/util/duration.ts"
import { noteUnknown, warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { WaitOptions } from "./Task.ts"
import type { Token } from "./Token.ts"
import type { Signal } from "./types/Signal.ts"
import type { TimerOptions } from "./types/Wait.ts"
import type { EffectSchema } from "./Validator.ts"

export type { TimerOptions } from "./types/Wait.ts"

const for_ = (duration: DurationInput, options: TimerOptions = {}): Effect.Effect<void> =>
  durably("Wait.for", (branch) => {
    noteUnknown("Wait.for", names.timer, options)
    const millis = toMillis("the duration of Wait.for", duration)
    return waitUntil(branch, `+${millis}`, branch.execution.engine.now() + millis, options, false)
  }) as Effect.Effect<void>

export {
  /** Waits for a duration. A wait of 5 seconds or less is recorded, but keeps its slot. */
  for_ as for
}

/** Waits until a date. One that has passed ends the wait at once, or with `failIfPast` fails it. */
export const until = <const F extends boolean = false>(
  date: Date,
  options: TimerOptions & { readonly failIfPast?: F } = {}
): Effect.Effect<void, F extends true ? DateInPast : never> =>
  durably("Wait.until", (branch) => {
    noteUnknown("Wait.until", names.until, options)
    const time = check.time("the date of Wait.until", date)
    return waitUntil(branch, `@${time}`, time, options, options.failIfPast === true)
  }) as never

/** Waits for a token's value, decoded by the token's schema or by the one given here. */
export const forToken = <A = unknown>(
  token: Token<A> | string,
  options: WaitOptions & { readonly schema?: EffectSchema<A> | undefined } = {}
): Effect.Effect<A, TokenError> =>
  warningOfUnknown("Wait.forToken", names.forToken, options, waitFor(token, options)) as Effect.Effect<A, TokenError>

/** Takes the run's next message of a signal, and waits if there is none. A wait that loses a race takes none. */
export const forSignal = <A>(signal: Signal<A, unknown>, options: WaitOptions = {}): Effect.Effect<A, InvalidValue> =>
  warningOfUnknown("Wait.forSignal", names.wait, options, receive(() => channelOf(signal), options)) as never
