/** What happens to a request, in order: the prefix, the gate, CORS, and then a route or a file. */
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as HttpApiSchema from "@effect/platform/HttpApiSchema"
import type * as HttpApp from "@effect/platform/HttpApp"
import * as HttpMiddleware from "@effect/platform/HttpMiddleware"
import * as HttpRouter from "@effect/platform/HttpRouter"
import * as HttpServer from "@effect/platform/HttpServer"
import { RouteNotFound } from "@effect/platform/HttpServerError"
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import type { Client, Storage } from "perdure"
import { Api } from "../Api.ts"
import { type Forbidden, InternalError, type NotFound } from "../ApiError.ts"
import { layerAuthentication } from "./access.ts"
import { builtIn, noRoute, serveFile } from "./dashboard.ts"
import { isListed, refuseOtherPage, refuseStranger } from "./gate.ts"
import { events } from "./routes/events.ts"
import { queues, schedules, system } from "./routes/management.ts"
import { runs } from "./routes/runs.ts"
import { signals } from "./routes/signals.ts"
import { tasks } from "./routes/tasks.ts"
import { tokens } from "./routes/tokens.ts"
import { Settings } from "./settings.ts"

export type App = HttpApp.Default<never, Scope.Scope>

const CALLBACK = /^\/api\/callbacks\/[^/]+\/[^/]+$/

/** A page's tracing adds these to every request, and a browser sends no request with a header that is not allowed. */
const TRACING_HEADERS = [
  "traceparent",
  "tracestate",
  "baggage",
  "sentry-trace",
  "b3",
  ...["traceid", "spanid", "parentspanid", "sampled", "flags"].map((part) => `x-b3-${part}`)
]

/** It is fresh so that it shares no router with an `HttpApi` of the application's. */
const layerRoutes = Layer.fresh(
  HttpApiBuilder.api(Api).pipe(
    Layer.provide([tasks, runs, signals, events, tokens, queues, schedules, system]),
    Layer.provide(layerAuthentication),
    Layer.merge(Layer.mergeAll(HttpApiBuilder.Router.Live, HttpApiBuilder.Middleware.layer, HttpServer.layerContext))
  )
)

const makeRoutes: Effect.Effect<App, never, Client.Client | Storage.Storage | Settings | Scope.Scope> = Effect.gen(
  function*() {
    const context = yield* Layer.build(layerRoutes)
    // By default the router takes no parameter of more than 100 characters, and an encoded name can be far longer.
    const app = yield* HttpRouter.withRouterConfig(Effect.provide(HttpApiBuilder.httpApp, context), {
      maxParamLength: 4096
    })
    return Effect.mapInputContext(app, (own: Context.Context<HttpServerRequest>) => Context.merge(context, own))
  }
)

const refusal = (error: Forbidden | NotFound | InternalError): HttpServerResponse.HttpServerResponse => {
  const schema = error.constructor as unknown as Schema.Schema<unknown>
  return HttpServerResponse.unsafeJson(Schema.encodeSync(schema)(error), {
    status: HttpApiSchema.getStatusError(schema)
  })
}

/** What went wrong is for the log, since the caller may be anyone. */
const onDefect = (cause: Cause.Cause<unknown>): Effect.Effect<HttpServerResponse.HttpServerResponse> =>
  Cause.isInterruptedOnly(cause) ? Effect.interrupt : Effect.as(
    Effect.logError("A request to Perdure's HTTP API ended in a defect", cause),
    refusal(new InternalError({ message: "The server has a defect. Its log has the cause." }))
  )

const harden = (response: HttpServerResponse.HttpServerResponse): HttpServerResponse.HttpServerResponse =>
  HttpServerResponse.setHeaders(response, {
    "cache-control": "no-store",
    "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    ...response.status === 401 ? { "www-authenticate": "Bearer" } : {},
    ...response.headers
  })

export const makeApp = (
  { dashboard, prefix }: { readonly prefix: string; readonly dashboard: boolean | string }
): Effect.Effect<App, never, Client.Client | Storage.Storage | Settings | Scope.Scope> =>
  Effect.gen(function*() {
    const settings = yield* Settings
    const routes = yield* makeRoutes
    const folder = dashboard === true ? builtIn() : dashboard || undefined
    const api = settings.cors.length === 0 ? routes : HttpMiddleware.cors({
      allowedOrigins: (origin) => origin !== undefined && isListed(settings.cors, origin),
      allowedHeaders: ["authorization", "content-type", "last-event-id", ...TRACING_HEADERS],
      maxAge: 600
    })(routes)

    const dispatch = Effect.gen(function*() {
      const request = yield* HttpServerRequest
      const { method, url } = request
      const whole = url.split("?")[0]!
      if (whole !== prefix && !whole.startsWith(`${prefix}/`)) return yield* noRoute(method, whole)
      const path = whole.slice(prefix.length) || "/"
      // A token's url is its own credential, and comes by whatever tunnel or proxy the public address leads through.
      const isCallback = method === "POST" && CALLBACK.test(path)
      const isApi = path.startsWith("/api/")
      const forbidden = (settings.key ? undefined : refuseStranger(request)) ??
        (isApi ? refuseOtherPage(request, settings) : undefined)
      if (forbidden && !isCallback) return yield* forbidden
      if (isApi) {
        return yield* Effect.provideService(api, HttpServerRequest, request.modify({ url: url.slice(prefix.length) }))
          .pipe(
            Effect.catchAll((error: unknown) =>
              error instanceof RouteNotFound ? noRoute(method, path) : Effect.die(error)
            )
          )
      }
      const isRead = method === "GET" || method === "HEAD"
      return yield* dashboard && isRead ? serveFile(folder, request, path) : noRoute(method, path)
    })

    return dispatch.pipe(
      Effect.catchAll((error) => Effect.succeed(refusal(error))),
      Effect.catchAllCause(onDefect),
      Effect.map(harden)
    )
  })
