/**
 * Serves the HTTP API and the dashboard, alone or inside the application's own server. It needs a client and its
 * storage, and none of the task code.
 *
 * @module
 */
import type * as HttpApp from "@effect/platform/HttpApp"
import * as HttpMiddleware from "@effect/platform/HttpMiddleware"
import type * as HttpServer from "@effect/platform/HttpServer"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Struct from "effect/Struct"
import { type Client, type InvalidOption, Options as KnownOptions, type Storage, type Task, Token } from "perdure"
import type { SecretKey } from "./AccessToken.ts"
import { makeApp } from "./internal/app.ts"
import { isLoopback } from "./internal/gate.ts"
import * as check from "./internal/settings.ts"
import { issue } from "./internal/signing.ts"

const MB = 1024 * 1024

/** Options of the API, wherever it is served. */
export interface Options {
  /** What callers send as `Authorization: Bearer`. With none, only requests straight from this machine are served. */
  readonly secretKey?: SecretKey | undefined
  /** The address at which others reach it, prefix included. Pages of this origin may call it. */
  readonly publicUrl?: string | undefined
  /** A path that every address starts with, unless a router has already taken it off. Default: none. */
  readonly prefix?: string | undefined
  /** Other origins whose pages may call it, such as `"https://app.example.com"`. `"*"` needs a key. Default: none. */
  readonly cors?: ReadonlyArray<string> | undefined
  /** Whether to serve the dashboard, or the folder of another build of it. Default: true. */
  readonly dashboard?: boolean | string | undefined
  /** The most bytes in a request's body. Default: 4 MB. At most 256 MB. */
  readonly maxBodySize?: number | undefined
  /** Tasks whose payloads it checks when they are triggered, besides those of an executor in this process. */
  readonly tasks?: ReadonlyArray<Task.Any> | undefined
}

const names = {
  secretKey: true,
  publicUrl: true,
  prefix: true,
  cors: true,
  dashboard: true,
  maxBodySize: true,
  tasks: true
} as const

/**
 * The compiler cannot always see that a scope is missing: `Effect.flatMap(Server.make(), NodeHttpServer.makeHandler)`
 * needs `any`. The app holds nothing that has to be released, so it can do with one that never closes.
 */
const inSomeScope = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.flatMap(
    Effect.serviceOption(Scope.Scope),
    (given) => Option.isSome(given) ? effect : Effect.flatMap(Scope.make(), (own) => Scope.extend(effect, own))
  )

/**
 * Makes an app to mount in another server. It answers every request, and its errors are JSON. Closing the scope ends
 * its event streams, so make it in a layer, and not under `Effect.scoped`.
 */
export const make = (
  options: Options = {}
): Effect.Effect<HttpApp.Default<never, Scope.Scope>, InvalidOption, Client.Client | Storage.Storage | Scope.Scope> =>
  Effect.gen(function*() {
    yield* KnownOptions.warnOfUnknown("Server.make", options, names)
    const { dashboard = true } = options
    const key = yield* check.secretKeyOf(options.secretKey)
    const closed = yield* Effect.acquireRelease(Effect.makeLatch(), (latch) => latch.open)
    const app = makeApp({
      prefix: yield* check.prefixOf(options.prefix ?? ""),
      dashboard
    })
    return yield* Effect.provideService(app, check.Settings, {
      key,
      publicUrl: yield* check.publicUrlOf(options.publicUrl),
      cors: yield* check.corsOf(options.cors ?? [], key),
      maxBodySize: yield* check.integerOf("maxBodySize", options.maxBodySize ?? 4 * MB, 1, 256 * MB),
      tasks: options.tasks ?? [],
      closing: closed.await
    })
  }).pipe(inSomeScope)

/** Options of a server that runs alone. */
export interface LayerOptions extends Options {
  /** With 0, the system chooses one. Default: 3030. */
  readonly port?: number | undefined
  /** Any address but a loopback one needs a `secretKey`. Default: `"127.0.0.1"`. */
  readonly host?: string | undefined
}

const layerNames = { ...names, port: true, host: true } as const

/** Where a server is listening. `url` is the dashboard's address, with the prefix and no slash at its end. */
export class Address extends Context.Tag("perdure/http/Address")<Address, {
  readonly url: string
  readonly port: number
}>() {}

/** A server of its own. At shutdown it ends its event streams, and gives other requests two seconds to finish. */
export const layer = (
  options: LayerOptions = {}
): Layer.Layer<Address, InvalidOption, Client.Client | Storage.Storage> =>
  Layer.scoped(
    Address,
    Effect.gen(function*() {
      yield* KnownOptions.warnOfUnknown("Server.layer", options, layerNames)
      const { host = "127.0.0.1" } = options
      if (options.secretKey === undefined && !isLoopback(host)) {
        return yield* check.refuse(
          "secretKey",
          `set to listen on "${host}", where other machines could control every run`
        )
      }
      const wanted = yield* check.integerOf("port", options.port ?? 3030, 0, 65_535)
      // Only a server that runs alone loads the Node.js platform, which takes a while.
      const { listen } = yield* Effect.promise(() => import("./internal/listen.ts"))
      // The app is ready before the first request can come, and its streams end before the server waits for them.
      const appScope = yield* Scope.fork(yield* Effect.scope, ExecutionStrategy.sequential)
      const app = yield* Scope.extend(make(Struct.pick(options, ...Struct.keys(names))), appScope)
      const server = yield* listen(host, wanted)
      yield* Effect.addFinalizer((exit) => Scope.close(appScope, exit))
      // A span would record the address, which can hold a token's secret or an access token.
      yield* HttpMiddleware.withTracerDisabledWhenEffect(
        server.serve(app),
        ({ url }) => /\/api\/callbacks\/|accessToken=/.test(url)
      )
      const { port } = server.address as HttpServer.TcpAddress
      const name = host === "0.0.0.0" || host === "::" ? "127.0.0.1" : host.includes(":") ? `[${host}]` : host
      return { url: `http://${name}:${port}${yield* check.prefixOf(options.prefix ?? "")}`, port }
    })
  )

/** Options of `Server.layerLinks`. */
export interface LinkOptions {
  /** The server's key, which signs each token's `publicAccessToken`. */
  readonly secretKey?: SecretKey | undefined
  /** The base of each token's `url`. Without it they have none. An Effect is for an address that is known only later. */
  readonly publicUrl?: string | Effect.Effect<string> | undefined
}

/**
 * Gives every token a `url`, and a `publicAccessToken` that lasts an hour from when the token is read. Provide it to
 * each executor and client, whether or not the server is in its process.
 */
export const layerLinks = (options: LinkOptions): Layer.Layer<never, InvalidOption> =>
  Layer.unwrapEffect(Effect.gen(function*() {
    // The server's own options can be given whole.
    yield* KnownOptions.warnOfUnknown("Server.layerLinks", options, layerNames)
    const { publicUrl, secretKey } = options
    const key = yield* check.secretKeyOf(secretKey)
    const base = Effect.isEffect(publicUrl) ? publicUrl : Effect.succeed((yield* check.publicUrlOf(publicUrl))?.href)
    return Token.layerLinks(({ id, secret }) =>
      Effect.zipWith(base, Effect.orDie(issue(key, { token: id })), (base, { publicAccessToken }) => ({
        url: base && `${base.replace(/\/$/, "")}/api/callbacks/${id}/${secret}`,
        publicAccessToken
      }))
    )
  }))
