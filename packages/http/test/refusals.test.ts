import { HttpApp } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Effect, FastCheck } from "effect"
import { Runs, Storage, StorageError, Task } from "perdure"
import { Server } from "perdure/http"
import { KEY, startServer, test } from "./server.ts"

const Job = Task.make({ id: "job" })
const TRIGGER = "POST /api/tasks/job/trigger"
const runCount = Effect.map(Runs.page(), ({ items }) => items.length)

describe("who is served", () => {
  test("a server starts only with sound options, and on another address only with a key", function*() {
    const taken = yield* startServer()
    expect(taken.url).toBe(`http://127.0.0.1:${taken.port}`)
    const cases: Array<[string, Server.LayerOptions]> = [
      ["secretKey", { secretKey: undefined, host: "0.0.0.0" }],
      ["secretKey", { secretKey: undefined, host: "" }],
      ["secretKey", { secretKey: "" }],
      ["secretKey", { secretKey: "short" }],
      ["cors", { secretKey: undefined, cors: ["*"] }],
      ["cors", { cors: ["example.com"] }],
      ["publicUrl", { publicUrl: "example.com/perdure" }],
      ["prefix", { prefix: "perdure" }],
      ["maxBodySize", { maxBodySize: 0 }],
      ["port", { port: 70_000 }],
      ["port", { port: taken.port }]
    ]
    for (const [option, options] of cases) {
      expect(yield* Effect.flip(startServer(options))).toMatchObject({ _tag: "InvalidOption", option })
    }
  })

  test("with no key, it serves only a loopback Host, and nothing that a proxy forwarded", function*() {
    const { call, port } = yield* startServer({ secretKey: undefined })
    const reasonFor = (headers: Record<string, string>) =>
      Effect.map(call("GET /api/health", { headers }), ({ json }) => json.reason ?? json.status)
    for (const host of [`localhost:${port}`, "127.0.0.1", `[::1]:${port}`]) {
      expect(yield* reasonFor({ host })).toBe("ok")
    }
    for (
      const host of [`other.example:${port}`, "127.0.0.1.other.example", "localhost.other.example", "notlocalhost"]
    ) {
      expect(yield* reasonFor({ host, origin: `http://${host}` })).toBe("host")
    }
    expect(yield* reasonFor({ "x-forwarded-for": "192.0.2.1" })).toBe("address")
    expect((yield* call("GET /", { headers: { host: "other.example" } })).status).toBe(403)
  })

  test("with no key, a mounted app refuses a caller whose address it cannot see", function*() {
    const ask = (options: Server.Options) =>
      Effect.flatMap(Server.make(options), (app) =>
        Effect.promise(async () => {
          const request = new Request("http://localhost/api/tokens", {
            method: "POST",
            headers: { host: "localhost", authorization: `Bearer ${KEY}` }
          })
          return (await HttpApp.toWebHandler(app)(request)).json()
        }))
    expect(yield* ask({})).toMatchObject({ _tag: "Forbidden", reason: "address" })
    expect(yield* ask({ secretKey: KEY })).toMatchObject({ status: "WAITING" })
  })

  test("a page of another origin cannot drive it, with a key or without", function*() {
    for (const secretKey of [KEY, undefined]) {
      const { call, port, url } = yield* startServer({ secretKey, tasks: [Job] })
      const before = yield* runCount
      for (
        const headers of [
          { origin: "https://other.example" },
          { origin: "null" },
          { origin: `http://127.0.0.1:${port + 1}`, "sec-fetch-site": "same-site" },
          { "sec-fetch-site": "cross-site" }
        ]
      ) {
        const answer = yield* call(TRIGGER, { headers })
        expect(answer).toMatchObject({ status: 403, json: { _tag: "Forbidden", reason: "origin" } })
        expect(answer.headers).not.toHaveProperty("access-control-allow-origin")
      }
      expect(yield* runCount).toBe(before)
      expect((yield* call(TRIGGER, { headers: { origin: url } })).status).toBe(200)
    }
  })

  test("CORS lets in the origins that are listed, and they still need a credential", function*() {
    const origin = "https://app.example"
    const { call } = yield* startServer({ cors: [`${origin}/`] })
    expect(yield* call("OPTIONS /api/runs", { as: null, headers: { origin } })).toMatchObject({
      status: 204,
      headers: {
        "access-control-allow-origin": origin,
        "access-control-allow-headers": expect.stringContaining("authorization")
      }
    })
    expect(yield* call("GET /api/runs", { as: null, headers: { origin } }))
      .toMatchObject({ status: 401, headers: { "access-control-allow-origin": origin } })
    expect((yield* call("GET /api/runs", { headers: { origin } })).status).toBe(200)
    expect((yield* call("OPTIONS /api/runs", { headers: { origin: "https://other.example" } })).status).toBe(403)
  })
})

describe("a page that is traced", () => {
  test("may send its tracing headers", function*() {
    const origin = "https://app.example"
    const { call } = yield* startServer({ cors: [origin] })
    const { headers } = yield* call("OPTIONS /api/runs", { as: null, headers: { origin } })
    expect(headers["access-control-allow-headers"].split(","))
      .toEqual(expect.arrayContaining(["traceparent", "tracestate", "baggage", "sentry-trace", "b3", "x-b3-traceid"]))
  })
})

describe("bad requests", () => {
  test("a body over the limit is refused by its declared length, or as soon as it passes it", function*() {
    const { call } = yield* startServer({ tasks: [Job], maxBodySize: 1000 })
    const refusal = { status: 413, json: { _tag: "TooLarge", limit: 1000 } }
    // This body never arrives, so the answer cannot have waited for it.
    const unsent = { "content-length": "1000000000", connection: "close" }
    expect(yield* call(TRIGGER, { raw: [""], headers: unsent })).toMatchObject(refusal)
    expect(yield* call(TRIGGER, { raw: Array(200).fill(" ".repeat(5000)) })).toMatchObject(refusal)
    expect(yield* runCount).toBe(0)
    expect((yield* call(TRIGGER, { raw: "{}".padEnd(1000) })).status).toBe(200)
  })

  test("a body nested too deeply is refused, but brackets in strings do not count", function*() {
    const { call } = yield* startServer({ tasks: [Job] })
    const nested = (depth: number) => call(TRIGGER, { raw: `{"payload":${"[".repeat(depth)}${"]".repeat(depth)}}` })
    expect((yield* nested(99)).status).toBe(200)
    for (const depth of [100, 1_000_000]) expect((yield* nested(depth)).json.message).toContain("more than 100 levels")
    expect((yield* call(TRIGGER, { body: { payload: `\\"${"[".repeat(500)}` } })).status).toBe(200)
  })

  test("each malformed request gets JSON that names the cause, and makes no run", function*() {
    const { call } = yield* startServer({ tasks: [Job] })
    const cases = [
      [TRIGGER, { raw: "{" }, 400, "InvalidRequest", "not JSON"],
      [TRIGGER, { raw: Buffer.from("\ufeff{}", "utf16le") }, 400, "InvalidRequest", "not UTF-8"],
      [TRIGGER, { raw: "null" }, 400, "InvalidRequest", "The body"],
      [TRIGGER, { body: { name: "Ada" } }, 400, "InvalidRequest", "name: is unexpected"],
      [TRIGGER, { body: { options: { dely: "1h" } } }, 400, "InvalidRequest", "options.dely"],
      [TRIGGER, { body: { options: { tags: "a" } } }, 400, "InvalidRequest", "options.tags"],
      [TRIGGER, { body: { payload: { $type: "bigint", value: "x" } } }, 400, "InvalidRequest", "bigint"],
      [TRIGGER, { body: { options: { ttl: "-1h" } } }, 400, "InvalidOption", "ttl"],
      [TRIGGER, { body: { payload: "x".repeat(3_200_000) } }, 413, "TooLarge", "payload"],
      [TRIGGER, { raw: "{}", headers: { "content-type": "text/plain" } }, 415, "UnsupportedMediaType", "Content-Type"],
      [TRIGGER, { raw: "{}", headers: { "content-encoding": "gzip" } }, 415, "UnsupportedMediaType", "uncompressed"],
      ["GET /api/runs?status=DONE", {}, 400, "HttpApiDecodeError", "DONE"],
      ["GET /api/runs?stauts=FAILED", {}, 400, "HttpApiDecodeError", "stauts"],
      ["GET /api/runs?limit=0", {}, 400, "InvalidOption", "limit"],
      ["GET /api/runs/nothing", {}, 404, "NotFound", "no run"],
      ["GET /api/runs/%E0%A4%A", {}, 404, "NotFound", "no route"],
      ["DELETE /api/runs", {}, 404, "NotFound", "DELETE /api/runs"]
    ] as const
    for (const [route, sent, status, _tag, cause] of cases) {
      expect(yield* call(route, sent)).toMatchObject({
        status,
        json: { _tag, message: expect.stringContaining(cause) }
      })
    }
    expect(yield* runCount).toBe(0)
  })

  test("any cursor gives a page or a tagged error", function*() {
    const { call } = yield* startServer()
    const { id } = yield* Job.trigger()
    const cursors = FastCheck.oneof(
      FastCheck.uint8Array().map((bytes) => Buffer.from(bytes).toString("hex").replace(/../g, "%$&")),
      FastCheck.stringMatching(/^(run|tok)_[0-9a-z]{23,25}$/),
      FastCheck.tuple(FastCheck.nat(id.length), FastCheck.string({ unit: "grapheme", maxLength: 2 }))
        .map(([at, put]) => encodeURIComponent(id.slice(0, at) + put + id.slice(at + 1)))
    )
    const outcomes = new Set<string>()
    for (const cursor of FastCheck.sample(cursors, { seed: 8, numRuns: 200 })) {
      for (const list of ["runs", "tokens"]) {
        const { json, status } = yield* call(`GET /api/${list}?cursor=${cursor}`)
        outcomes.add(`${status} ${json._tag ?? (Array.isArray(json.items) && "page")} ${json.option ?? ""}`.trim())
      }
    }
    expect([...outcomes].sort()).toEqual(["200 page", "400 InvalidOption cursor"])
  })

  test("a storage that fails gives 503, and a defect gives 500 without its details", function*() {
    const storage = yield* Storage.Storage
    const { call } = yield* Effect.provideService(startServer(), Storage.Storage, {
      ...storage,
      findRecords: () => Effect.fail(new StorageError({ reason: "rejected", message: "The disk is gone." })),
      findRuns: () => Effect.die(new Error("a private detail"))
    })
    expect(yield* call("GET /api/health"))
      .toMatchObject({ status: 503, json: { _tag: "StorageError", message: "The disk is gone." } })
    const { json, status, text } = yield* call("GET /api/runs")
    expect([status, json._tag]).toEqual([500, "InternalError"])
    expect(text).not.toContain("private")
  })
})
