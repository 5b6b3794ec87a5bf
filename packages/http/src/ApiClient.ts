/**
 * A typed client of the HTTP API, for a process or a page that has no database connection.
 *
 * @module
 */
import * as HttpApiClient from "@effect/platform/HttpApiClient"
import type * as HttpApiError from "@effect/platform/HttpApiError"
import * as HttpClient from "@effect/platform/HttpClient"
import type * as HttpClientError from "@effect/platform/HttpClientError"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import type * as ParseResult from "effect/ParseResult"
import type * as Redacted from "effect/Redacted"
import type * as Stream from "effect/Stream"
import type { RunStream, Signal } from "perdure"
import { Api } from "./Api.ts"
import type * as ApiError from "./ApiError.ts"
import { read, repair, subscribe } from "./internal/subscribe.ts"
import type * as Requests from "./Requests.ts"
import type * as Responses from "./Responses.ts"

/** Options of a client. */
export interface Options {
  /** The server's address, with its prefix and without `/api`. */
  readonly baseUrl: string
  /** The secret key or a public access token. A server with no key needs neither. */
  readonly credential?: string | Redacted.Redacted<string> | undefined
}

/** What to follow. */
export type Target = { readonly run: string } | { readonly tag: string } | { readonly batch: string }

/** A run, or its id. */
export type RunOrId = { readonly id: string } | string

/** The live run of a task for a singleton key, which is started with this payload and these options if there is none. */
export type Start = { readonly task: string } & Pick<typeof Requests.SendWithStart.Type, "payload" | "options">

/** With an idempotency key, a repeat sends nothing. */
export type SendOptions = Omit<typeof Requests.Send.Type, "value">

/** How far a repair has got, or at its end what it did. */
export type RepairEvent =
  | { readonly type: "progress" } & typeof Responses.RepairProgress.Type
  | { readonly type: "report" } & typeof Responses.RepairReport.Type

/** Why a call failed. */
export type Failure =
  | ApiError.Any
  | HttpApiError.HttpApiDecodeError
  | HttpClientError.HttpClientError
  | ParseResult.ParseError

/** A group of methods for each group of routes, as in `client.runs.retrieve({ path: { id } })`. */
export interface ApiClient extends Omit<Effect.Effect.Success<ReturnType<typeof routesOf>>, "events"> {
  /**
   * The state of runs now, and again as they change. It ends when the run or batch has, and for a tag never. It
   * reconnects for as long as the server is away, and never gives a state twice or an older one after a newer.
   */
  subscribe(
    target: Target
  ): Stream.Stream<typeof Responses.Run.Type, ApiError.Any | HttpClientError.ResponseError | ParseResult.ParseError>
  /** Sends a message. Given a `Signal`, its value has the type of that signal's encoded form. */
  send<A = unknown, I = unknown>(
    signal: Signal.Signal<A, I> | string,
    to: RunOrId | Start,
    value: NoInfer<I>,
    options?: SendOptions
  ): Effect.Effect<typeof Responses.Recipient.Type, Failure>
  /**
   * What a run has written to a stream and goes on to write, in encoded form. It ends when the run has. It reconnects for
   * as long as the server is away, and resumes where it was.
   */
  read<I = unknown>(
    stream: RunStream.RunStream<never, unknown, I> | string,
    run: RunOrId,
    options?: RunStream.ReadOptions
  ): Stream.Stream<RunStream.Event<I>, Failure>
  /**
   * Acts on all the runs that match, and gives its progress and then its report. Interrupting it stops the work. So does
   * a lost connection, with which it fails.
   */
  repair(
    action: "cancel" | "replay" | "continue",
    request: typeof Requests.Repair.Type
  ): Stream.Stream<RepairEvent, Failure>
}

const nameOf = (channel: { readonly name: string } | string): string =>
  typeof channel === "string" ? channel : channel.name

const idOf = (run: RunOrId): string => typeof run === "string" ? run : run.id

const routesOf = (httpClient: HttpClient.HttpClient) => HttpApiClient.makeWith(Api, { httpClient })

/** Makes a client on any `HttpClient`, such as that of `FetchHttpClient.layer`. */
export const make = ({ baseUrl, credential }: Options): Effect.Effect<ApiClient, never, HttpClient.HttpClient> =>
  Effect.gen(function*() {
    const http = HttpClient.mapRequest(yield* HttpClient.HttpClient, (request) => {
      const addressed = HttpClientRequest.prependUrl(request, baseUrl.replace(/\/$/, ""))
      return credential === undefined ? addressed : HttpClientRequest.bearerToken(addressed, credential)
    })
    const { events: _events, ...routes } = yield* routesOf(http)
    return {
      ...routes,
      subscribe: (target) => {
        if ("run" in target) return subscribe(http, "runs", target.run)
        return "tag" in target ? subscribe(http, "tags", target.tag) : subscribe(http, "batches", target.batch)
      },
      send: (signal, to, value, options) => {
        const [name, message] = [nameOf(signal), { ...options, value }]
        if (typeof to === "string" || "id" in to) {
          return routes.signals.send({ path: { id: idOf(to), name }, payload: message })
        }
        const { task: id, ...start } = to
        return routes.signals.sendWithStart({ path: { id, name }, payload: { ...start, ...message } })
      },
      read: (stream, run, options) => read(http, idOf(run), nameOf(stream), options?.after) as never,
      repair: (action, request) => repair(http, action, request)
    }
  })
