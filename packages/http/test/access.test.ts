import { describe, expect, it } from "@effect/vitest"
import { Effect, FastCheck, Redacted, TestClock } from "effect"
import { Runs, Task } from "perdure"
import { AccessToken, Api } from "perdure/http"
import { KEY, reaches, startServer, startWorker, test } from "./server.ts"

const Job = Task.make({ id: "job", run: () => Effect.fail(new Error("broken")) })
const secretKey = KEY

/** Every route of the definition but a token's url, so that a new one cannot be left open. */
const routes = Object.values(Api.groups)
  .flatMap((group) => Object.values(group.endpoints))
  .filter(({ name }) => name !== "callback")
  .map(({ method, path }) => `${method} ${path.replaceAll(/:\w+/g, "0")}`)

describe("credentials", () => {
  test("every route refuses a caller with no key, a wrong key, or an access token for something else", function*() {
    const { call } = yield* startServer()
    const elsewhere = yield* AccessToken.make({ secretKey, runs: ["r"], tags: ["t"], batches: ["b"], token: "k" })
    expect(routes.length).toBeGreaterThan(35)
    for (const route of routes) {
      const answers = yield* Effect.forEach([null, `${KEY}x`, KEY.slice(0, -1), elsewhere], (as) => call(route, { as }))
      expect([route, ...answers.map(({ json, status }) => `${status} ${json.reason}`)])
        .toEqual([route, "401 missing", "401 invalid", "401 invalid", "403 scope"])
      expect(answers[0]!.headers["www-authenticate"]).toBe("Bearer")
    }
  })

  test("the key is taken only from a Bearer header", function*() {
    const { call } = yield* startServer({ secretKey: Redacted.make(KEY) })
    const statusWith = (authorization: string) =>
      Effect.map(call("GET /api/health", { as: null, headers: { authorization } }), ({ status }) => status)
    expect(yield* Effect.forEach([`bearer ${KEY}`, `Digest ${KEY}`, KEY], statusWith)).toEqual([200, 401, 401])
    expect((yield* call(`GET /api/runs?accessToken=${KEY}`, { as: null })).status).toBe(401)
  })

  test("a trigger's access token reads that run alone, without stacks, and changes nothing", function*() {
    yield* startWorker({ tasks: [Job] })
    const { call } = yield* startServer()
    const { json: { id, publicAccessToken: as } } = yield* call("POST /api/tasks/job/trigger")
    const other = yield* Job.trigger()
    yield* reaches(id, "FAILED")

    expect((yield* call(`GET /api/runs/${id}`)).text).toContain("access.test.ts")
    const { json, text } = yield* call(`GET /api/runs/${id}?accessToken=${as}`, { as: null })
    expect(json.error.message).toBe("broken")
    expect(text).not.toContain("access.test.ts")
    const refused = [
      `GET /api/runs/${other.id}`,
      "GET /api/runs",
      `GET /api/runs/${id}/logs`,
      `POST /api/runs/${id}/replay`
    ]
    for (const route of refused) expect((yield* call(route, { as })).status).toBe(403)
  })

  test("an access token for a tag or a batch reads and lists only their runs", function*() {
    const { call } = yield* startServer({ tasks: [Job] })
    const tagged = yield* Job.trigger(undefined, { tags: ["user:1"], idempotencyKey: "k" })
    const other = yield* Job.trigger(undefined, { tags: ["user:10"] })
    const { json: forTag } = yield* call("POST /api/access-tokens", { body: { tags: ["user:1"] } })
    const { json: batch } = yield* call("POST /api/tasks/job/batch", {
      body: { items: [{}, { options: { idempotencyKey: "k" } }] }
    })
    const statuses = (as: string, ...paths: Array<string>) =>
      Effect.forEach(paths, (path) => Effect.map(call(`GET /api/${path}`, { as }), ({ status }) => status))
    const runs = [tagged, other, batch.runs[0]].map(({ id }) => `runs/${id}`)
    const lists = ["runs?tag=user:1", "runs?tag=user:10", `runs?batch=${batch.id}`, `batches/${batch.id}`]
    expect(yield* statuses(forTag.publicAccessToken, ...runs, ...lists)).toEqual([200, 403, 403, 200, 403, 403, 403])
    expect(yield* statuses(batch.publicAccessToken, ...runs, ...lists)).toEqual([200, 403, 200, 403, 403, 200, 200])
  })

  test("an access token lists by several tags only if it names them all", function*() {
    const { call } = yield* startServer()
    const as = (yield* call("POST /api/access-tokens", { body: { tags: ["a", "b"] } })).json.publicAccessToken
    const statuses = yield* Effect.forEach(
      ["tag=a&tag=b", "tag=a&tag=c", "tag=c&tag=b", "limit=1"],
      (query) => Effect.map(call(`GET /api/runs?${query}`, { as }), ({ status }) => status)
    )
    expect(statuses).toEqual([200, 403, 403, 403])
  })

  test("an access token that has expired, or that another key signed, is refused", function*() {
    const { call } = yield* startServer()
    const runs = [(yield* Job.trigger()).id]
    const reasons = yield* Effect.forEach(
      [{ secretKey, expiresIn: 0 }, { secretKey: `other-${KEY}` }, { secretKey: undefined }],
      (options) =>
        Effect.flatMap(AccessToken.make({ ...options, runs }), (as) => call(`GET /api/runs/${runs[0]}`, { as }))
    )
    expect(reasons.map(({ json }) => json.reason)).toEqual(["expired", "invalid", "invalid"])
  })

  test("a server with no key still holds an access token to its scope", function*() {
    const { call } = yield* startServer({ secretKey: undefined })
    const { id } = yield* Job.trigger()
    const as = yield* AccessToken.make({ secretKey: undefined, runs: [id] })
    expect((yield* call(`GET /api/runs/${id}`, { as })).status).toBe(200)
    expect((yield* call(`POST /api/runs/${id}/cancel`, { as })).status).toBe(403)
    expect((yield* Runs.retrieve(id)).isCanceled).toBe(false)
  })
})

describe("access tokens", () => {
  it.effect("last an hour by default", () =>
    Effect.gen(function*() {
      const token = yield* AccessToken.make({ secretKey, tags: ["é"] })
      yield* TestClock.adjust(3_599_999)
      expect(yield* AccessToken.verify(token, { secretKey })).toEqual({ tags: ["é"], expiresAt: new Date(3_600_000) })
      yield* TestClock.adjust(1)
      expect(yield* Effect.flip(AccessToken.verify(token, { secretKey }))).toMatchObject({ reason: "expired" })
    }))

  it.effect("cannot be made for nothing, for too much, or with a weak key", () =>
    Effect.gen(function*() {
      const refused = yield* Effect.forEach([
        { secretKey },
        { secretKey, runs: Array(21).fill("r") },
        { secretKey, runs: ["r"], tags: [""] },
        { secretKey, runs: ["r"], expiresIn: "never" },
        { secretKey: "", runs: ["r"] }
      ], (options) => Effect.flip(AccessToken.make(options)))
      expect(refused.map(({ option }) => option)).toEqual(["scope", "scope", "scope", "expiresIn", "secretKey"])
    }))

  const verdictOn = (text: string) =>
    Effect.runSync(Effect.match(AccessToken.verify(text, { secretKey }), {
      onFailure: ({ _tag }) => _tag,
      onSuccess: () => "accepted"
    }))
  const anyText = FastCheck.oneof(FastCheck.string({ unit: "binary" }), FastCheck.base64String(), FastCheck.json())

  it("refuse any text that was not signed, with a tagged error", () => {
    const lookalike = FastCheck.tuple(anyText, anyText).map(([body, signature]) => `pat_${body}.${signature}`)
    FastCheck.assert(
      FastCheck.property(FastCheck.oneof(anyText, lookalike), (text) => verdictOn(text) === "Unauthorized"),
      { seed: 8, numRuns: 2000 }
    )
  })

  it("are refused after any edit", () => {
    const name = FastCheck.string({ unit: "binary", minLength: 1, maxLength: 32 })
    FastCheck.assert(
      FastCheck.property(
        name,
        FastCheck.nat(),
        FastCheck.nat(3),
        FastCheck.string({ maxLength: 2 }),
        (tag, place, cut, put) => {
          const token = Effect.runSync(AccessToken.make({ secretKey, tags: [tag] }))
          const at = place % (token.length + 1)
          const edited = token.slice(0, at) + put + token.slice(at + cut)
          expect(verdictOn(edited)).toBe(edited === token ? "accepted" : "Unauthorized")
        }
      ),
      { seed: 8, numRuns: 2000 }
    )
  })
})
