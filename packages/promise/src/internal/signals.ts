/** Sends and waits for messages, in this API's terms. */
import * as Effect from "effect/Effect"
import { type Client, type Runs, type Signal, Wait } from "perdure"
import type { TaskExecutionSummary } from "../Execution.ts"
import type { SignalWaitOptions } from "../RunContext.ts"
import type { AnyTask, TaskEnqueueOptions } from "../Task.ts"
import type { Catalog } from "./catalog.ts"
import { refusal, timeoutOf } from "./options.ts"

export type Recipient =
  | TaskExecutionSummary
  | string
  | { readonly task: AnyTask; readonly input?: unknown; readonly options: TaskEnqueueOptions }

export const send = <A>(
  catalog: Catalog,
  signal: Signal.Signal<A, unknown>,
  to: Recipient,
  value: A,
  options: Signal.SendOptions | undefined
): Effect.Effect<Runs.RunHandle, unknown, Client.Client> =>
  Effect.suspend(() => {
    if (typeof signal?.send !== "function") throw refusal("A signal", "made by Signal.make", signal)
    if (typeof to !== "object" || to === null) return signal.send(to, value, options)
    if (!("task" in to)) return signal.send(to.executionId, value, options)
    return Effect.flatMap(catalog.item(to.task, to.input, to.options), (item) => signal.send(item, value, options))
  })

const alreadyAwaited = (name: string): Effect.Effect<void> =>
  Effect.logWarning(
    `Signal ${JSON.stringify(name)} is awaited while an earlier wait for it is pending, which gets the next message. ` +
      "If that wait lost a Promise.race, the message is lost: give it a timeoutMs, or put the race in ctx.scope."
  )

/** `awaited` holds the signals that the calling scope is waiting for. */
export const receive = <A>(
  awaited: Set<string>,
  signal: Signal.Signal<A, unknown>,
  options: SignalWaitOptions = {}
): Effect.Effect<A | undefined, unknown> => {
  const timeout = timeoutOf(options.timeoutMs) ?? Infinity
  const name = signal?.name
  const message = Wait.forSignal(signal)
  const wait = timeout === Infinity ? message : Effect.raceFirst(message, Effect.as(Wait.for(timeout), undefined))
  if (awaited.has(name)) return Effect.zipRight(alreadyAwaited(name), wait)
  awaited.add(name)
  return Effect.ensuring(wait, Effect.sync(() => awaited.delete(name)))
}
