/** Calls the function of a step, and does what it asks for on the step's own fiber. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Queue from "effect/Queue"
import { DurableExecutionError } from "../Errors.ts"
import { toError } from "./errors.ts"

/** Runs an effect as part of a step, after those that were asked for before it. */
export type InStep = (effect: Effect.Effect<void, unknown>) => Promise<void>

type Request = Effect.Effect<void> | { readonly end: Exit.Exit<unknown, unknown> }

const tooLate = (): Error => DurableExecutionError.nonRetryable("The step has ended, or has been cut off.")

/** The step ends after all that it has asked for, awaited or not. If it is cut off, those requests reject. */
export const stepWork = (work: (signal: AbortSignal, inStep: InStep) => unknown): Effect.Effect<unknown, unknown> =>
  Effect.flatMap(Queue.unbounded<Request>(), (requests) => {
    const controller = new AbortController()
    const pending = new Set<(error: unknown) => void>()
    let isOver = false
    const inStep: InStep = (effect) =>
      new Promise((resolve, reject) => {
        if (isOver) return reject(tooLate())
        pending.add(reject)
        const served = Effect.match(effect, { onSuccess: resolve, onFailure: (error) => reject(toError(error)) })
        Queue.unsafeOffer(requests, Effect.map(served, () => void pending.delete(reject)))
      })
    const end = (end: Exit.Exit<unknown, unknown>): void => {
      isOver = true
      Queue.unsafeOffer(requests, { end })
    }
    const serve = Effect.gen(function*() {
      new Promise((resolve) => resolve(work(controller.signal, inStep)))
        .then((value) => end(Exit.succeed(value)), (error) => end(Exit.fail(error)))
      let next = yield* requests
      for (; Effect.isEffect(next); next = yield* requests) yield* next
      return next.end
    })
    return Effect.flatten(Effect.onError(serve, () =>
      Effect.sync(() => {
        isOver = true
        controller.abort()
        for (const reject of pending) reject(tooLate())
      })))
  })
