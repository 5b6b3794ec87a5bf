/** A server on a free loopback port, and plain HTTP calls to it. */
import { describe, it } from "@effect/vitest"
import { Context, Effect, Exit, Layer, Logger, Schedule, Scope } from "effect"
import * as http from "node:http"
import { Client, Executor, MemoryStorage, Runs, type Storage, type Task } from "perdure"
import { Server } from "perdure/http"
import { storages } from "../../../test/support/storages.ts"

export const KEY = "a-secret-key-for-the-tests"

export interface Answer {
  readonly status: number
  readonly headers: http.IncomingHttpHeaders
  readonly text: string
  readonly json: any
}

export interface Sent {
  /** Sent as JSON. */
  readonly body?: unknown
  /** Sent as it is. The parts of a list are sent as chunks, with no Content-Length. */
  readonly raw?: string | Uint8Array | ReadonlyArray<string>
  readonly headers?: Record<string, string>
  /** The credential, if it is not the server's key. */
  readonly as?: string | null
}

/** Unlike `fetch`, this sends any header and any path unchanged. */
const open = (port: number, route: string, { as, body, headers, raw }: Sent) =>
  Effect.async<http.IncomingMessage>((resume) => {
    const [method, path] = route.split(" ")
    const content = raw ?? (body === undefined ? undefined : JSON.stringify(body))
    const request = http.request({
      host: "127.0.0.1",
      port,
      method,
      path,
      headers: {
        ...as ? { authorization: `Bearer ${as}` } : {},
        ...content === undefined ? {} : { "content-type": "application/json" },
        ...headers
      }
    }, (response) => resume(Effect.succeed(response)))
    request.on("error", (error) => resume(Effect.die(error)))
    if (Array.isArray(content)) content.forEach((part) => request.write(part))
    request.end(Array.isArray(content) ? undefined : content)
  })

export const callerOf = (port: number, key?: string) => ({
  call: (route: string, sent: Sent = {}): Effect.Effect<Answer> =>
    Effect.flatMap(open(port, route, { as: key ?? null, ...sent }), (response) =>
      Effect.promise(async () => {
        const { headers, statusCode } = response
        const text = Buffer.concat(await response.toArray()).toString()
        const isJson = headers["content-type"]?.startsWith("application/json") && text !== ""
        return { status: statusCode!, headers, text, json: isJson ? JSON.parse(text) : undefined }
      })),

  /** Opens an event stream. `until` gives the next event that passes a test, or `undefined` if the stream closes. */
  events: (path: string, sent: Sent = {}) =>
    Effect.gen(function*() {
      const response = yield* Effect.acquireRelease(
        open(port, `GET ${path}`, { as: key ?? null, ...sent }),
        (response) => Effect.sync(() => response.destroy())
      )
      const events = (async function*() {
        let rest = ""
        for await (const chunk of response.setEncoding("utf8")) {
          const blocks = (rest + chunk).split("\n\n")
          rest = blocks.pop()!
          for (const block of blocks) {
            const [, name, data] = /^event: (.*)\ndata: (.*)$/ms.exec(block) ?? []
            if (name) yield { name, data: JSON.parse(data!) }
          }
        }
      })()
      const until = (passes: (event: { name: string; data: any }) => boolean = () => true) =>
        Effect.promise(async () => {
          for (;;) {
            const { value } = await events.next()
            if (!value || passes(value)) return value ?? undefined
          }
        })
      return { headers: response.headers, until }
    })
})

const started = <A, E, R>(layer: Layer.Layer<A, E, R>) =>
  Effect.gen(function*() {
    const scope = yield* Scope.fork(yield* Effect.scope, { _tag: "Sequential" })
    return { context: yield* Layer.buildWithScope(layer, scope), stop: Scope.close(scope, Exit.void) }
  })

/** Starts a server that has a client and no task code. It has `KEY` unless the options say otherwise. */
export const startServer = (options: Server.LayerOptions = {}) =>
  Effect.gen(function*() {
    const all = { port: 0, secretKey: KEY, ...options }
    const client = Layer.provide(Client.layer(), Server.layerLinks(all))
    const { context, stop } = yield* started(Layer.provide(Server.layer(all), client))
    const address = Context.get(context, Server.Address)
    return { ...address, ...callerOf(address.port, all.secretKey as string | undefined), stop }
  })

export const startWorker = <T extends Task.AnyImplemented>(
  options: Executor.Options<T, never>,
  links: Layer.Layer<never, unknown> = Layer.empty
) => started(Layer.provide(Executor.layer({ shutdownGrace: 0, ...options }), links))

/** Repeats an effect until its result passes a test. */
export const eventually = <A, E, R>(effect: Effect.Effect<A, E, R>, passes: (value: A) => unknown) =>
  Effect.repeat(effect, {
    until: (value) => Boolean(passes(value)),
    schedule: Schedule.passthrough(Schedule.spaced(20))
  })

export const reaches = (run: Runs.RunHandle | string, status: Runs.Status) =>
  eventually(Runs.retrieve(run), (run) => run.status === status)

type Test = (name: string, body: () => Generator<any, void, any>) => void

const testOn = (fresh: Effect.Effect<Layer.Layer<Storage.Storage>, never, Scope.Scope>): Test => (name, body) =>
  it.scopedLive(
    name,
    () =>
      Effect.flatMap(
        fresh,
        (storage) =>
          Effect.scoped(Effect.gen(body) as Effect.Effect<void, unknown, Scope.Scope>).pipe(
            Effect.provide(Layer.provideMerge(Client.layer(), storage)),
            Effect.provide(process.env.PRINT_LOGS ? Layer.empty : Logger.remove(Logger.defaultLogger))
          )
      )
  )

/** A test in real time, with an empty storage in memory and a client. */
export const test: Test = testOn(Effect.sync(() => MemoryStorage.layer()))

/** Declares a suite in real time once for each storage. */
export const onEachStorage = (subject: string, suite: (test: Test) => void) => {
  for (const { fresh, name } of storages.filter(({ name }) => (process.env.STORAGE ?? name) === name)) {
    describe(`${subject} (${name})`, () => suite(testOn(fresh)))
  }
}
