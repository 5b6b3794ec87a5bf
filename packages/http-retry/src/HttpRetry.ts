/**
 * A retry policy for `@effect/platform`'s `HttpClient`, for use inside tasks. Short waits are spent in place, and a
 * long one is left to the retry policy of the step or task, which stores it and holds no slot.
 *
 * @module
 */
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientError from "@effect/platform/HttpClientError"
import type * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import type * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schedule from "effect/Schedule"
import { type DurationInput, Durations, InvalidOption, Options as KnownOptions, Retry } from "perdure"
import { detach, discard } from "./internal/bodies.ts"

/** How one sending of a request ended. */
export interface Outcome {
  readonly request: HttpClientRequest.HttpClientRequest
  /** `undefined` if the connection failed. */
  readonly response: HttpClientResponse.HttpClientResponse | undefined
  /** Whether it is a 408, a 429, a 5xx or a failure of the connection. */
  readonly isTransient: boolean
}

/** Options of the policy. */
export interface Options<R = never> {
  /** When a request is sent again in place. Default: up to 3 more times, after about 0.25, 0.5 and 1 second. */
  readonly schedule?: Schedule.Schedule<unknown, unknown, R> | undefined
  /** The longest `Retry-After` that is waited out in place. Default: 5 seconds. */
  readonly maxWait?: DurationInput | undefined
  /** Whether an outcome is worth another try. An Effect can read the body. Default: its `isTransient`. */
  readonly when?: ((outcome: Outcome) => boolean | Effect.Effect<boolean, HttpClientError.ResponseError, R>) | undefined
}

const usualSchedule = Schedule.intersect(Schedule.jittered(Schedule.exponential("250 millis")), Schedule.recurs(3))

/** A server that asks for more than a year gets a year. */
const LONGEST = 365 * 86_400_000

const isTransientStatus = (status: number): boolean => status === 408 || status === 429 || status >= 500

const responseIn = (error: unknown): HttpClientResponse.HttpClientResponse | undefined =>
  HttpClientError.isHttpClientError(error) && error._tag === "ResponseError" ? error.response : undefined

const answered = (response: HttpClientResponse.HttpClientResponse): Outcome => ({
  request: response.request,
  response,
  isTransient: isTransientStatus(response.status)
})

/** Other errors, such as a malformed URL or one of the application's, say nothing of the server. */
const outcomeOf = (error: unknown): Outcome | undefined => {
  if (!HttpClientError.isHttpClientError(error)) return undefined
  if (error._tag === "ResponseError") return answered(error.response)
  return error.reason === "Transport" ? { request: error.request, response: undefined, isTransient: true } : undefined
}

/** The header is seconds or an HTTP date, which begins with the day. `Date.parse` finds a date in almost anything. */
const parseRetryAfter = (header: string, now: number): number => {
  if (/^\d+(\.\d+)?$/.test(header)) return Number(header) * 1000
  if (!/^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)/.test(header)) return 0
  return Date.parse(header.endsWith("GMT") ? header : `${header} GMT`) - now || 0
}

/** How many milliseconds from now the server asked to be left alone for. */
const retryAfter = (error: unknown): Effect.Effect<number> =>
  Effect.map(Clock.currentTimeMillis, (now) => {
    const header = responseIn(error)?.headers["retry-after"]
    return Math.min(Math.max(parseRetryAfter(header?.trim() ?? "", now), 0), LONGEST)
  })

/** With no wait to pass on, whatever has been said of the error stands. */
const giveUp = (error: unknown): Effect.Effect<void> =>
  Effect.map(retryAfter(error), (wait) => {
    const response = responseIn(error)
    if (response) detach(response)
    if (wait > 0) Retry.after(error as object, wait)
  })

/**
 * Makes a client retry on 408, 429, 5xx and failures of the connection, and never sooner than `Retry-After` says.
 * When the schedule has run out, or `Retry-After` is over `maxWait`, the request fails with the platform's own error,
 * marked so that the next try of the step or task waits as long as the server asked. Other responses pass untouched.
 * No response that it retries or fails with keeps its connection.
 *
 * Requests of every method are sent again, so give `Step.key` to a server that must act only once. Throws
 * `InvalidOption` if an option is malformed.
 */
export const transient = <RS = never>(options: Options<RS> = {}): <E, R>(
  client: HttpClient.HttpClient.With<E, R>
) => HttpClient.HttpClient.With<E | HttpClientError.ResponseError, R | RS> => {
  KnownOptions.warnOfUnknown("HttpRetry.transient", options, { schedule: true, maxWait: true, when: true })
  const maxWait = Either.getOrThrowWith(
    Effect.runSync(Effect.either(Durations.toMillis(options.maxWait ?? "5 seconds", "maxWait"))),
    (error) => error
  )
  const { when = ({ isTransient }) => isTransient } = options
  if (typeof when !== "function") throw new InvalidOption({ option: "when", message: "when must be a function." })
  const isWorthRetrying = (outcome: Outcome): Effect.Effect<boolean, HttpClientError.ResponseError, RS> =>
    Effect.suspend(() => {
      const answer = when(outcome)
      return Effect.isEffect(answer) ? answer : Effect.succeed(answer)
    })

  /** The errors that `when` has chosen. It is asked once about each. */
  const chosen = new WeakSet<object>()
  const isChosen = (error: unknown): boolean => chosen.has(error as object)
  const choose = <E>(error: E): Effect.Effect<never, E> => {
    chosen.add(error as object)
    return Effect.fail(error)
  }
  const judged = <E, R>(sending: Effect.Effect<HttpClientResponse.HttpClientResponse, E, R>) =>
    Effect.gen(function*() {
      const result = yield* Effect.either(sending)
      const outcome = Either.match(result, { onLeft: outcomeOf, onRight: answered })
      if (!outcome || !(yield* isWorthRetrying(outcome))) return yield* result
      if (Either.isLeft(result)) return yield* choose(result.left)
      const { request } = outcome
      const description = "invalid status code"
      return yield* choose(
        new HttpClientError.ResponseError({ request, response: result.right, reason: "StatusCode", description })
      )
    })

  const asServerAsks = Schedule.identity<unknown>().pipe(
    Schedule.whileInputEffect((error) => Effect.map(retryAfter(error), (wait) => isChosen(error) && wait <= maxWait)),
    Schedule.addDelayEffect(retryAfter)
  )
  // An intersection goes on while both do, after the longer of their delays.
  const schedule = Schedule.onDecision(
    Schedule.intersect(options.schedule ?? usualSchedule, asServerAsks),
    ([, error], decision) =>
      Effect.sync(() => {
        const response = responseIn(error)
        if (response && decision._tag === "Continue") discard(response)
      })
  )
  return (client) =>
    HttpClient.transformResponse(
      client,
      (sending) =>
        Effect.tapError(
          Effect.retry(judged(sending), schedule),
          (error) => isChosen(error) ? giveUp(error) : Effect.void
        )
    )
}
