/**
 * A typed client of the HTTP API, for a process or a page that has no database connection.
 *
 * @module
 */
import * as HttpApiClient from "@effect/platform/HttpApiClient"
import * as HttpClient from "@effect/platform/HttpClient"
import type * as HttpClientError from "@effect/platform/HttpClientError"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import type * as ParseResult from "effect/ParseResult"
import type * as Redacted from "effect/Redacted"
import type * as Stream from "effect/Stream"
import { Api } from "./Api.ts"
import type * as ApiError from "./ApiError.ts"
import { subscribe } from "./internal/subscribe.ts"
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

/** A group of methods for each group of routes, as in `client.runs.retrieve({ path: { id } })`. */
export interface ApiClient extends Omit<Effect.Effect.Success<ReturnType<typeof routesOf>>, "events"> {
  /**
   * The state of runs now, and again as they change. It ends when the run or batch has, and for a tag never. It
   * reconnects for as long as the server is away, and never gives a state twice or an older one after a newer.
   */
  subscribe(
    target: Target
  ): Stream.Stream<typeof Responses.Run.Type, ApiError.Any | HttpClientError.ResponseError | ParseResult.ParseError>
}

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
      }
    }
  })
