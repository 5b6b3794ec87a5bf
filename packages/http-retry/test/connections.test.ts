import { FetchHttpClient, HttpClient, type HttpClientError } from "@effect/platform"
import { NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schedule, Stream } from "effect"
import { once } from "node:events"
import { createServer, type RequestListener } from "node:http"
import type { AddressInfo } from "node:net"
import { HttpRetry } from "perdure/http-retry"

const serve = (listener: RequestListener) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const server = createServer(listener)
      await once(server.listen(0, "127.0.0.1"), "listening")
      return server
    }),
    (server) => Effect.sync(() => server.close().closeAllConnections())
  ).pipe(Effect.map((server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`))

const clients = {
  "node:http with one socket": Layer.provide(
    NodeHttpClient.layerWithoutAgent,
    NodeHttpClient.makeAgentLayer({ keepAlive: true, maxSockets: 1 })
  ),
  fetch: FetchHttpClient.layer
}

const schedule = Schedule.recurs(2)
const retrying = (options: HttpRetry.Options = {}) =>
  Effect.map(HttpClient.HttpClient, HttpRetry.transient({ schedule, ...options }))

const refusal = <A, R>(request: Effect.Effect<A, HttpClientError.HttpClientError, R>) =>
  Effect.map(Effect.flip(request), (error) => (error as HttpClientError.ResponseError).response)

describe.each(Object.entries(clients))("the connections of %s", (_, layer) => {
  const test = (name: string, body: () => Generator<any, void, any>) =>
    it.scopedLive(name, () => Effect.provide(Effect.gen(body) as Effect.Effect<void>, layer))

  test("are freed of the responses that are retried, even of one that never ends", function*() {
    const closed: Array<Promise<unknown>> = []
    const url = yield* serve((_, response) => {
      const hits = closed.push(once(response, "close"))
      if (hits === 1) response.writeHead(503).write("and so on")
      else response.writeHead(hits === 2 ? 503 : 200).end("a body")
    })
    expect(yield* (yield* (yield* retrying()).get(url)).text).toBe("a body")
    expect(yield* Effect.promise(() => Promise.all(closed))).toHaveLength(3)
  })

  test("are freed of the response in an error, which can still be read", function*() {
    const url = yield* serve((request, response) =>
      response.writeHead(429, { "retry-after": "3600" }).end(request.url === "/long" ? "x".repeat(3e6) : `"busy"`)
    )
    const client = yield* retrying()
    const [unread, asJson, asBytes] = yield* Effect.replicateEffect(refusal(client.get(url)), 3)
    expect([unread.status, unread.headers["retry-after"]]).toEqual([429, "3600"])
    expect(yield* asJson.json).toBe("busy")
    expect(yield* Stream.mkString(Stream.decodeText(asBytes.stream))).toBe(`"busy"`)
    expect(yield* (yield* refusal(client.get(`${url}/long`))).text).toHaveLength(3e6)
  })

  test("carry a body that a condition has read on to the caller", function*() {
    const bodies = ["busy", "done", "busy", "busy", "busy"]
    const url = yield* serve((_, response) => response.end(bodies.shift()))
    const client = yield* retrying({ when: ({ response }) => Effect.map(response!.text, (text) => text === "busy") })
    expect(yield* (yield* client.get(url)).text).toBe("done")
    expect(yield* (yield* refusal(client.get(url))).text).toBe("busy")
    expect(bodies).toEqual([])
  })
})
