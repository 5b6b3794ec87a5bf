import { expect } from "@effect/vitest"
import { Deferred, Effect, Schema } from "effect"
import { Runs, Step, Task, Token, Wait } from "perdure"
import { Server } from "perdure/http"
import { eventually, KEY, onEachStorage, startServer, startWorker } from "./server.ts"

const publicUrl = "https://hooks.example.com"
const routeOf = (url: string) => `POST ${new URL(url).pathname}`

onEachStorage("tokens over HTTP", (test) => {
  test("a POST to a token's url wakes its run with no other credential, and a repeat changes nothing", function*() {
    const made = yield* Deferred.make<Token.Token>()
    const Approval = Task.make({
      id: "approval",
      run: () =>
        Effect.gen(function*() {
          const token = yield* Token.create()
          yield* Step.run("ask", Deferred.succeed(made, token))
          return yield* Wait.forToken(token)
        })
    })
    yield* startWorker({ tasks: [Approval] }, Server.layerLinks({ secretKey: KEY, publicUrl: `${publicUrl}/perdure/` }))
    const { call } = yield* startServer({ prefix: "/perdure" })
    const run = yield* Approval.trigger()
    const { id, url } = yield* made
    expect(url).toMatch(new RegExp(`^${publicUrl}/perdure/api/callbacks/${id}/\\w{24,}$`))

    const raw = `{"$type":"Date","constructor":1,"__proto__":{"a":1}}`
    expect((yield* call(routeOf(url!), { raw, as: null })).json).toEqual({ id, isRepeat: false })
    expect(yield* call(routeOf(url!), { body: "no", as: null })).toMatchObject({
      status: 200,
      json: { isRepeat: true }
    })
    expect(JSON.stringify(yield* Runs.result(run))).toBe(raw)
  })

  test("a token's id, or the secret of another, does not open its url", function*() {
    const { call } = yield* startServer({ publicUrl })
    const { json: token } = yield* call("POST /api/tokens")
    const { json: other } = yield* call("POST /api/tokens")
    const secret = token.url.split("/").at(-1)
    const answers = []
    for (const wrong of [token.id, token.id.slice(4), other.url.split("/").at(-1), secret.slice(0, -1), `${secret}0`]) {
      answers.push((yield* call(`POST /api/callbacks/${token.id}/${wrong}`, { body: 1, as: null })).json)
    }
    answers.push((yield* call(`POST /api/callbacks/tok_${"0".repeat(24)}/${secret}`, { body: 1, as: null })).json)
    expect(answers).toMatchObject(Array(6).fill({ _tag: "NotFound", message: answers[0].message }))
    expect((yield* call(`GET ${new URL(token.url).pathname}`, { as: null })).status).toBe(404)
    expect((yield* Token.retrieve(token.id)).status).toBe("WAITING")
  })

  test("a token's url takes JSON of any Content-Type, through a tunnel to a server with no key", function*() {
    const { call } = yield* startServer({ publicUrl, secretKey: undefined })
    const { json: { id, url } } = yield* call("POST /api/tokens")
    const headers = { "content-type": "text/plain", host: "hooks.example.com", "x-forwarded-for": "192.0.2.1" }
    expect((yield* call(routeOf(url), { raw: "ok=1", headers })).json._tag).toBe("InvalidRequest")
    expect((yield* call(routeOf(url), { body: { ok: true }, headers })).status).toBe(200)
    expect((yield* Token.retrieve(id)).value).toEqual({ ok: true })
    expect((yield* call("GET /api/tokens", { headers })).status).toBe(403)
  })

  test("a POST to the url of a token that has timed out says so", function*() {
    const { call } = yield* startServer({ publicUrl })
    const { json: { id, url } } = yield* call("POST /api/tokens", { body: { timeout: "1ms" } })
    yield* eventually(Token.retrieve(id), ({ status }) => status === "TIMED_OUT")
    expect(yield* call(routeOf(url), { body: 1 })).toMatchObject({ status: 409, json: { status: "TIMED_OUT" } })
  })

  test("lists, completes and fails tokens, and refuses a second outcome", function*() {
    const { call } = yield* startServer()
    const [a, b] = [yield* Token.create({ tags: ["t"] }), yield* Token.create()]
    const complete = call(`POST /api/tokens/${a.id}/complete`, { body: { value: "yes" } })
    expect((yield* complete).json).toMatchObject({ status: "COMPLETED", value: "yes" })
    expect(yield* complete).toMatchObject({ status: 409, json: { _tag: "TokenClosed", status: "COMPLETED" } })
    expect((yield* call("GET /api/tokens?status=WAITING")).json.items).toMatchObject([{ id: b.id }])
    expect((yield* call("GET /api/tokens?tag=t")).json.items).toMatchObject([{ id: a.id }])
    expect((yield* call(`POST /api/tokens/${b.id}/fail`, { body: { error: "no" } })).json).toMatchObject({
      status: "FAILED",
      error: "no"
    })
  })

  test("a token that validates shows its schema, and stays open after a bad value", function*() {
    const { call } = yield* startServer()
    const { id } = yield* Token.create({ schema: Schema.Struct({ approved: Schema.Boolean }), validate: true })
    expect((yield* call(`GET /api/tokens/${id}`)).json).toMatchObject({
      validates: true,
      schema: { required: ["approved"] }
    })
    const complete = (value: object) => call(`POST /api/tokens/${id}/complete`, { body: { value } })
    expect(yield* complete({ aproved: true })).toMatchObject({ status: 422, json: { _tag: "InvalidValue" } })
    expect((yield* complete({ approved: true })).json.status).toBe("COMPLETED")
  })

  test("a token's own access token reads and completes it, and yields nothing that lasts longer", function*() {
    const { call } = yield* startServer({ publicUrl })
    const { json: { id, publicAccessToken: as } } = yield* call("POST /api/tokens")
    const other = yield* Token.create()
    expect(Object.keys((yield* call(`GET /api/tokens/${id}`, { as })).json).sort())
      .toEqual(["createdAt", "id", "status", "tags"])
    for (const route of [
      `GET /api/tokens/${other.id}`,
      `POST /api/tokens/${other.id}/complete`,
      `POST /api/tokens/${id}/fail`
    ]) {
      expect((yield* call(route, { as })).json).toMatchObject({ _tag: "Forbidden", reason: "scope" })
    }
    const { json: completed } = yield* call(`POST /api/tokens/${id}/complete`, { as, body: { value: 1 } })
    expect(completed).toMatchObject({ status: "COMPLETED", value: 1 })
    expect(completed).not.toHaveProperty("url")
  })
})
