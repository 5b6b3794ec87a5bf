/** The types of `Signal` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type * as Errors from "../Errors.ts"
import type { JsonSchema } from "../internal/state/records.ts"
import type { Item } from "./Batch.ts"
import type { Client } from "./Client.ts"
import type { RunHandle } from "./Run.ts"
import type { IdempotencyOptions, TriggerError } from "./Task.ts"

/** With an idempotency key, which belongs to the recipient and the signal, a repeat sends nothing. */
export interface SendOptions extends IdempotencyOptions {}

/** Why a message was refused. `InvalidRunStatus` means that the run has ended. */
export type SendError = Errors.InvalidRunStatus | Errors.MailboxFull | TriggerError

/** A kind of message that runs can be sent. `I` is its encoded form. */
export interface Signal<in out A = unknown, out I = A> {
  readonly name: string
  /** Holds the types, and no value. */
  readonly Types?: { readonly value: A; readonly encoded: I }
  /**
   * Stores a message for a run, and gives that run. Given `task.item(payload, { singleton })`, it sends to the live run of
   * that key, and starts one in the same transaction if there is none. Inside a run it is a durable operation.
   */
  send<P = unknown, O = unknown, E = unknown>(
    to: RunHandle<P, O, E> | Item<P, O, E> | string,
    value: A,
    options?: SendOptions
  ): Effect.Effect<RunHandle<P, O, E>, SendError, Client>
}

/** What is known of one signal of a run. */
export interface SignalInfo {
  readonly name: string
  /** What it takes, once the task's code has listed it or waited for it, if JSON Schema can express that. */
  readonly schema: JsonSchema | undefined
  /** Whether the run is waiting for it. */
  readonly isAwaited: boolean
  /** How many of its messages the run has not taken. */
  readonly untaken: number
}

/** A message that was accepted, and has not been taken. */
export interface UntakenMessage {
  readonly signal: string
  /** As it is stored, which is in encoded form. */
  readonly value: unknown
  readonly sentAt: Date
}
