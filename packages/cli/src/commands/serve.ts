/** `perdure dev`, `perdure worker` and `perdure dashboard`, which go on until they get a signal. */
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Executor } from "perdure"
import type { Server } from "perdure/http"
import { loadCore } from "../internal/core.ts"
import { connected, place } from "../internal/database.ts"
import { endsWellWhenStopped, misused } from "../internal/exit.ts"
import { plural, summaryOf } from "../internal/format.ts"
import { clockOf, layerLogger } from "../internal/logger.ts"
import { modulePath } from "../internal/module.ts"
import { flag, many, optional, replay, text, variable } from "../internal/options.ts"
import { setUp, type Target } from "../internal/setUp.ts"
import { print, safeLine } from "../internal/terminal.ts"
import { followWatcher, isWatched, watch } from "../internal/watch.ts"

const loadServer = Effect.promise(async () => (await import("perdure/http")).Server)

/** The key comes only from the environment, since any user of the machine can read a command's arguments. */
const serverOptions = (port: string): Options.Options<Server.LayerOptions> =>
  Options.all({
    port: optional(Options.withAlias(Options.integer("port"), "p"), port),
    host: text(
      "host",
      "The address to listen on. Any but a loopback one needs $PERDURE_SECRET_KEY. Default: 127.0.0.1."
    ),
    publicUrl: text("public-url", "The server's address from outside, for tokens' urls. Default: $PERDURE_PUBLIC_URL."),
    cors: many("cors", "Another origin whose pages may call the API. Repeat it for several.")
  }).pipe(Options.map((options) => ({
    ...options,
    publicUrl: options.publicUrl ?? variable("PERDURE_PUBLIC_URL"),
    secretKey: process.env.PERDURE_SECRET_KEY
  })))

const localServer = serverOptions("The port of the dashboard and the API. With 0, the system chooses. Default: 3030.")

/** Starts the server, and gives its address. */
const serve = (options: Server.LayerOptions) =>
  Effect.gen(function*() {
    const { Address, layer } = yield* loadServer
    return Context.get(yield* Layer.build(layer(options)), Address).url
  })

/** The links of tokens. With no public address they lead to this server, which is known once `served` has it. */
const linksFor = ({ publicUrl, secretKey }: Server.LayerOptions, served?: Deferred.Deferred<string>) =>
  (publicUrl ?? secretKey ?? served) === undefined
    ? Layer.empty
    : Layer.unwrapEffect(
      Effect.map(loadServer, ({ layerLinks }) => layerLinks({ secretKey, publicUrl: publicUrl ?? served }))
    )

/** The server's refusals name its options, and here these have other names. */
const inOwnTerms = <A, E, R>(command: Effect.Effect<A, E, R>) =>
  Effect.mapError(command, (error) =>
    error instanceof Error && error.message.startsWith("secretKey ")
      ? misused(error.message.replace("secretKey", "PERDURE_SECRET_KEY"))
      : error)

const executorOptions = {
  concurrency: optional(Options.integer("concurrency"), "How many runs to execute at once. Default: 100."),
  shutdownGrace: text("shutdown-grace", "How long runs have to finish after a signal, before they are handed back."),
  name: text("name", "A name to know this executor by."),
  machines: many("machine", "A machine label to serve. Repeat it for several. Default: every label."),
  replay
}

interface Launch extends Target {
  readonly defaults?: Partial<Executor.Options<never, never>>
  readonly extras: Layer.Layer<never, unknown>
}

/** Starts an executor of a module's tasks. */
const launch = ({ defaults, extras, ...target }: Launch) =>
  Effect.gen(function*() {
    const { Executor } = yield* loadCore
    const { layer, options } = yield* setUp(target)
    const context = yield* Executor.layer({ ...defaults, ...options }).pipe(
      Layer.provideMerge(layer),
      Layer.provide(extras),
      Layer.build
    )
    yield* Effect.addFinalizer(() => Effect.logInfo("Stopping. Runs that do not finish in time are handed back."))
    const self = yield* Effect.provide(Executor.id, context)
    const executors = yield* Effect.provide(Executor.list, context)
    const ids = executors.find(({ id }) => id === self)?.tasks ?? options.tasks
    return { context, taskIds: [...new Set(ids.map(({ id }) => id))].sort() }
  })

const untilStopped = Effect.zipRight(endsWellWhenStopped, Effect.never)

const reportRuns = Layer.unwrapEffect(Effect.map(loadCore, ({ Hooks }) => Hooks.layer({
  onComplete: ({ context, error, status }) =>
    print(safeLine(
      `${clockOf(new Date())} ${status} ${context.taskId} ${context.runId}${error ? ` ${summaryOf(error)}` : ""}`
    ))
})))

export const dev = Command.make(
  "dev",
  {
    module: modulePath,
    watching: flag(
      "watch",
      "Restart when the module, a local file that it imports, or .env changes. Runs in flight go on."
    ),
    server: localServer,
    flags: executorOptions,
    place
  },
  ({ server, watching, ...rest }) =>
    Effect.gen(function*() {
      if (isWatched) yield* followWatcher
      else if (watching) return yield* watch(rest.module)
      const served = yield* Deferred.make<string>()
      const { context, taskIds } = yield* launch({
        ...rest,
        use: { migrate: true, otherwise: "makeDev" },
        defaults: { shutdownGrace: "1 second" },
        extras: Layer.merge(linksFor(server, served), reportRuns)
      })
      const url = yield* Effect.provide(serve(server), context)
      yield* Deferred.succeed(served, url)
      yield* print(`Tasks:     ${taskIds.join(", ")}\nDashboard: ${url}/`)
      return yield* untilStopped
    }).pipe(Effect.scoped, Effect.provide(layerLogger("readable")), inOwnTerms)
)

export const worker = Command.make("worker", {
  module: modulePath,
  flags: executorOptions,
  server: serverOptions("Also serve the dashboard and the API, with health and metrics, on this port."),
  noMigrate: flag("no-migrate", "Fail unless the tables are there and up to date."),
  place,
  json: flag("json", "Write logs as JSON Lines, in place of logfmt.")
}, ({ json, noMigrate, server, ...rest }) =>
  Effect.gen(function*() {
    if (server.port === undefined && (server.host ?? server.cors)) {
      return yield* misused("--host and --cors need --port.")
    }
    const use = { migrate: !noMigrate, otherwise: "refuse" } as const
    const { context, taskIds } = yield* launch({ ...rest, use, extras: linksFor(server) })
    if (server.port !== undefined) yield* Effect.logInfo(`Serving ${yield* Effect.provide(serve(server), context)}/`)
    yield* Effect.logInfo(`Running ${plural(taskIds.length, "task")}: ${taskIds.join(", ")}`)
    return yield* untilStopped
  }).pipe(Effect.scoped, Effect.provide(layerLogger(json ? "json" : "logfmt")), inOwnTerms))

export const dashboard = Command.make(
  "dashboard",
  { server: localServer, place },
  ({ place, server }) =>
    Effect.gen(function*() {
      const served = yield* Deferred.make<string>()
      return yield* serve(server).pipe(
        Effect.tap((url) => Deferred.succeed(served, url)),
        Effect.flatMap((url) => print(`Dashboard: ${url}/`)),
        Effect.zipRight(untilStopped),
        Effect.scoped,
        connected(place),
        Effect.provide(linksFor(server, served))
      )
    }).pipe(inOwnTerms)
)
