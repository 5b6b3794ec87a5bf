/**
 * A retry policy for `@effect/platform`'s `HttpClient`, for use inside tasks. Short waits are spent in place, and a
 * long one is left to the retry policy of the step or task, which stores it and holds no slot.
 *
 * @module
 */
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientError from "@effect/platform/HttpClientError"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schedule from "effect/Schedule"
import { type DurationInput, Durations, Retry } from "perdure"

/** Options of the policy. */
export interface Options<R = never> {
  /** When a request is sent again in place. Default: up to 3 more times, after about 0.25, 0.5 and 1 second. */
  readonly schedule?: Schedule.Schedule<unknown, unknown, R> | undefined
  /** The longest `Retry-After` that is waited out in place. Default: 5 seconds. */
  readonly maxWait?: DurationInput | undefined
}

const usualSchedule = Schedule.intersect(Schedule.jittered(Schedule.exponential("250 millis")), Schedule.recurs(3))

/** A server that asks for more than a year gets a year. */
const LONGEST = 365 * 86_400_000

const isTransientStatus = (status: number): boolean => status === 408 || status === 429 || status >= 500

const isTransient = (error: unknown): error is HttpClientError.HttpClientError =>
  HttpClientError.isHttpClientError(error) &&
  (error._tag === "RequestError" ? error.reason === "Transport" : isTransientStatus(error.response.status))

/** The header is seconds or an HTTP date, which begins with the day. `Date.parse` finds a date in almost anything. */
const parseRetryAfter = (header: string, now: number): number => {
  if (/^\d+(\.\d+)?$/.test(header)) return Number(header) * 1000
  if (!/^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)/.test(header)) return 0
  return Date.parse(header.endsWith("GMT") ? header : `${header} GMT`) - now || 0
}

/** How many milliseconds from now the server asked to be left alone for. */
const retryAfter = (error: unknown): Effect.Effect<number> =>
  Effect.map(Clock.currentTimeMillis, (now) => {
    const header = isTransient(error) && error._tag === "ResponseError"
      ? error.response.headers["retry-after"]
      : undefined
    return Math.min(Math.max(parseRetryAfter(header?.trim() ?? "", now), 0), LONGEST)
  })

/** With no wait to pass on, whatever has been said of the error stands. */
const passOnWait = (error: unknown): Effect.Effect<unknown> =>
  Effect.map(retryAfter(error), (wait) => wait > 0 && Retry.after(error as object, wait))

/**
 * Makes a client retry on 408, 429, 5xx and failures of the connection, and never sooner than `Retry-After` says.
 * When the schedule has run out, or `Retry-After` is over `maxWait`, the request fails with the platform's own error,
 * marked so that the next try of the step or task waits as long as the server asked. Other responses pass untouched.
 *
 * Requests of every method are sent again, so give `Step.key` to a server that must act only once. Throws
 * `InvalidOption` if `maxWait` is malformed.
 */
export const transient = <RS = never>(options: Options<RS> = {}): <E, R>(
  client: HttpClient.HttpClient.With<E, R>
) => HttpClient.HttpClient.With<E | HttpClientError.ResponseError, R | RS> => {
  const maxWait = Either.getOrThrowWith(
    Effect.runSync(Effect.either(Durations.toMillis(options.maxWait ?? "5 seconds", "maxWait"))),
    (error) => error
  )
  const asServerAsks = Schedule.identity<unknown>().pipe(
    Schedule.whileInputEffect((error) =>
      Effect.map(retryAfter(error), (wait) => isTransient(error) && wait <= maxWait)
    ),
    Schedule.addDelayEffect(retryAfter)
  )
  // An intersection goes on while both do, after the longer of their delays.
  const schedule = Schedule.intersect(options.schedule ?? usualSchedule, asServerAsks)
  return (client) =>
    client.pipe(
      HttpClient.filterStatus((status) => !isTransientStatus(status)),
      HttpClient.transformResponse((request) => Effect.tapError(Effect.retry(request, schedule), passOnWait))
    )
}
