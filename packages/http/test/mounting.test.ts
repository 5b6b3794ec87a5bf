import { HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer } from "@effect/platform-node"
import { describe, expect } from "@effect/vitest"
import { Context, Effect, Scope } from "effect"
import { mkdirSync, writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { dirname, join } from "node:path"
import { Server } from "perdure/http"
import { freshFile } from "../../../test/support/storages.ts"
import { callerOf, KEY, startServer, test } from "./server.ts"

/** A stand-in for the dashboard's build, beside a file that must not be served. */
const site = Effect.map(freshFile, (file) => {
  const folder = join(dirname(file), "site")
  mkdirSync(join(folder, "assets"), { recursive: true })
  writeFileSync(join(folder, "index.html"), "the page")
  writeFileSync(join(folder, "assets/app-1.js"), "the script")
  writeFileSync(join(folder, "../outside.js"), "private")
  return folder
})

const expectToBeServed = (port: number, prefix: string) =>
  Effect.gen(function*() {
    const { call } = callerOf(port)
    expect(yield* call(`GET ${prefix}?a=1`)).toMatchObject({ status: 302, headers: { location: "./perdure/" } })
    expect(yield* call(`GET ${prefix}/`)).toMatchObject({
      text: "the page",
      headers: {
        "content-type": "text/html; charset=utf-8",
        "content-security-policy": expect.stringMatching(
          /default-src 'none'; script-src 'self';.*frame-ancestors 'none'/
        ),
        "x-content-type-options": "nosniff"
      }
    })
    expect((yield* call(`GET ${prefix}/assets/app-1.js`)).text).toBe("the script")
    expect((yield* call(`GET ${prefix}/api/health`)).status).toBe(401)
    expect((yield* call(`POST ${prefix}/api/tokens`, { as: KEY, body: { tags: ["t"] } })).json.tags).toEqual(["t"])
  })

describe("the dashboard and the API", () => {
  test("are served under a prefix, the dashboard's files with no key", function*() {
    const { call, port, url } = yield* startServer({ prefix: "/ops/perdure/", dashboard: yield* site })
    expect(url).toBe(`http://127.0.0.1:${port}/ops/perdure`)
    yield* expectToBeServed(port, "/ops/perdure")
    for (const path of ["/api/health", "/ops/perdurex/"]) expect((yield* call(`GET ${path}`)).status).toBe(404)
  })

  test("mount in the application's own router", function*() {
    const app = yield* Server.make({ secretKey: KEY, dashboard: yield* site })
    const server = yield* NodeHttpServer.make(createServer, { host: "127.0.0.1", port: 0 })
    yield* server.serve(
      HttpRouter.empty.pipe(HttpRouter.get("/", HttpServerResponse.text("home")), HttpRouter.mountApp("/perdure", app))
    )
    const { port } = server.address as HttpServer.TcpAddress
    yield* expectToBeServed(port, "/perdure")
    expect((yield* callerOf(port).call("GET /")).text).toBe("home")
  })

  test("mount as a Node.js handler, in a framework that takes the prefix off", function*() {
    const handler = yield* NodeHttpServer.makeHandler(yield* Server.make({ secretKey: KEY, dashboard: yield* site }))
    const framework = createServer((request, response) => {
      const url = request.url!.replace(/^\/perdure\/?/, "/")
      handler(Object.assign(request, { originalUrl: request.url, url }), response)
    })
    const { address } = yield* NodeHttpServer.make(() => framework, { host: "127.0.0.1", port: 0 })
    yield* expectToBeServed(address.port, "/perdure")
  })

  test("mount from a runtime that has no scope, which the compiler lets through", function*() {
    const mounted = Effect.flatMap(
      Server.make({ secretKey: KEY, prefix: "/perdure", dashboard: yield* site }),
      NodeHttpServer.makeHandler
    )
    const handler = yield* Effect.mapInputContext(mounted, Context.omit(Scope.Scope))
    const { address } = yield* NodeHttpServer.make(() => createServer(handler), { host: "127.0.0.1", port: 0 })
    yield* expectToBeServed(address.port, "/perdure")
  })

  test("give no file from outside the dashboard's folder, and none when it is switched off", function*() {
    const { call } = yield* startServer({ dashboard: yield* site })
    for (
      const path of ["/../outside.js", "/assets/../../outside.js", "/%2e%2e/outside.js", "/..\\outside.js", "/assets"]
    ) {
      expect(yield* call(`GET ${path}`)).toMatchObject({ status: 404, json: { _tag: "NotFound" } })
    }
    expect((yield* (yield* startServer({ dashboard: false })).call("GET /")).status).toBe(404)
  })
})
