import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Runs, Signal, Step, Task, Wait } from "perdure"
import { AccessToken } from "perdure/http"
import { eventually, KEY, onEachStorage, reaches, startServer, startWorker, test } from "./server.ts"

const name = `add/"é" 100%?`
const segment = encodeURIComponent(name)
const Add = Signal.make({ name, schema: Schema.Struct({ sku: Schema.String }) })
const Cart = Task.make({
  id: "cart",
  signals: [Add],
  run: () => Step.scope("one", Effect.all([Wait.forSignal(Add), Wait.forSignal(Add)]))
})

onEachStorage("signals over HTTP", (test) => {
  test("checks a message against the stored schema, sends a repeat once, and refuses a run that has ended", function*() {
    yield* startWorker({ tasks: [Cart] })
    const { call } = yield* startServer()
    const { id } = yield* reaches(yield* Cart.trigger(), "WAITING")
    const send = (body: object) => call(`POST /api/runs/${id}/signals/${segment}`, { body })
    expect((yield* call(`GET /api/runs/${id}/signals`)).json.items)
      .toMatchObject([{ name, isAwaited: true, untaken: 0, schema: { required: ["sku"] } }])
    expect((yield* call(`GET /api/runs/${id}/holds`)).json.items).toMatchObject([{ reason: "signal", signal: name }])
    expect(yield* send({ value: { suk: "a" } })).toMatchObject({ status: 422, json: { _tag: "InvalidValue" } })
    expect((yield* send({ value: { sku: "a" }, idempotencyKey: "1" })).json).toEqual({ id, taskId: "cart" })
    yield* send({ value: { sku: "a" }, idempotencyKey: "1" })
    yield* send({ value: { sku: "b" } })
    expect(yield* Runs.result(id)).toEqual([{ sku: "a" }, { sku: "b" }])
    expect(yield* send({ value: { sku: "c" } })).toMatchObject({ status: 409, json: { _tag: "InvalidRunStatus" } })
    expect((yield* call(`GET /api/runs/${id}/journal`)).json.items[0]).toMatchObject({ name, scope: ["one"] })
  })

  test("starts one run for messages that race under a singleton key", function*() {
    yield* startWorker({ tasks: [Cart] })
    const { call } = yield* startServer()
    const route = `POST /api/tasks/cart/signals/${segment}`
    const sent = yield* Effect.forEach(
      ["a", "b"],
      (sku) => call(route, { body: { value: { sku }, options: { singleton: { key: "ada" } } } }),
      { concurrency: 2 }
    )
    const { id, publicAccessToken: as } = sent[0]!.json
    expect(sent[1]!.json.id).toBe(id)
    expect(yield* Runs.result(id)).toHaveLength(2)
    expect((yield* call(`GET /api/runs/${id}`, { as })).json.singletonKey).toBe("ada")
    expect((yield* call(route, { body: { value: { sku: "a" }, options: {} } })).json.message).toContain("singleton")
  })

  test("lists untaken messages by signal and by page, after the run has ended too", function*() {
    const { call } = yield* startServer()
    const { id } = yield* Cart.trigger()
    for (const [signal, value] of [["a", 1], ["b", 2], ["b", new Date(0)]] as const) {
      yield* Signal.make({ name: signal }).send(id, value)
    }
    yield* Runs.cancel(id)
    const messages = (query: string) =>
      Effect.map(call(`GET /api/runs/${id}/messages${query}`), ({ json }) => json.items)
    expect((yield* call(`GET /api/runs/${id}`)).json.untakenMessages).toBe(3)
    expect(yield* messages("?limit=2")).toMatchObject([{ signal: "a", value: 1 }, { signal: "b", value: 2 }])
    expect(yield* messages("?signal=b&offset=1")).toMatchObject([{ signal: "b", value: { $type: "Date" } }])
  })

  test("takes a singleton in a trigger, a batch and a schedule", function*() {
    const { call } = yield* startServer({ tasks: [Cart] })
    const options = { singleton: { key: "ada" } }
    const { id } = (yield* call("POST /api/tasks/cart/trigger", { body: { options } })).json
    expect((yield* call("POST /api/tasks/cart/batch", { body: { items: [{ options }] } })).json.runs[0].id).toBe(id)
    yield* call("POST /api/tasks/cart/trigger", { body: { options: { singleton: { key: "ada", mode: "replace" } } } })
    expect((yield* Runs.retrieve(id)).status).toBe("CANCELED")
    const schedule = yield* call("PUT /api/schedules/s", { body: { taskId: "cart", cron: "0 0 * * *", options } })
    expect(schedule.json.options).toMatchObject(options)
  })
})

test("a full mailbox, a large message, a bad name and a missing run each have their status", function*() {
  const { call } = yield* startServer()
  const { id } = yield* Cart.trigger()
  const send = (run: string, name: string, value = "") =>
    call(`POST /api/runs/${run}/signals/${name}`, { body: { value } })
  expect((yield* send(id, "a", "x".repeat(300_000))).status).toBe(413)
  expect((yield* send(id, "a".repeat(129))).json._tag).toBe("InvalidOption")
  expect((yield* send("none", "a")).status).toBe(404)
  for (let count = 0; count < 100; count++) yield* Signal.make({ name: `s${count}` }).send(id, 0)
  expect(yield* send(id, "more")).toMatchObject({ status: 429, json: { _tag: "MailboxFull", runId: id, limit: 100 } })
})

test("an access token for one signal or one stream allows nothing else, and no other token allows those", function*() {
  const { call } = yield* startServer({ tasks: [Cart] })
  const [{ id }, other] = yield* Effect.all([Cart.trigger(undefined, { tags: ["t"] }), Cart.trigger()])
  const [send, read] = [`POST /api/runs/${id}/signals/a`, `GET /api/runs/${id}/streams/a`]
  const routes = [
    send,
    read,
    ...[`${id}/signals/b`, `${other.id}/signals/a`, `${id}/cancel`, "cancel"].map((path) => `POST /api/runs/${path}`),
    ...[`${id}/streams/b`, `${other.id}/streams/a`, `${id}/signals`, `${id}/messages`, "count", "failures"]
      .map((path) => `GET /api/runs/${path}`),
    "POST /api/tasks/cart/signals/a"
  ]
  const reading = [`GET /api/runs/${id}`, `GET /api/runs/${id}/events`, `GET /api/runs?ids=${id}`]
  yield* Runs.cancel(id)
  const allowed = (as: string, routes: ReadonlyArray<string>) =>
    Effect.filter(routes, (route) => Effect.map(call(route, { as }), ({ status }) => status !== 403))
  const one = [{ run: id, name: "a" }]
  const { publicAccessToken } = (yield* call("POST /api/access-tokens", { body: { signals: one } })).json
  expect(yield* allowed(publicAccessToken, [...routes, ...reading])).toEqual([send])
  expect(yield* allowed(yield* AccessToken.make({ secretKey: KEY, streams: one }), [...routes, ...reading])).toEqual([
    read
  ])
  expect(yield* allowed(yield* AccessToken.make({ secretKey: KEY, runs: [id], tags: ["t"] }), routes)).toEqual([])

  const as = yield* AccessToken.make({ secretKey: KEY, signals: [{ run: other.id, name: "a" }] })
  expect((yield* call(`POST /api/runs/${other.id}/signals/a`, { as })).json).toEqual({ id: other.id, taskId: "cart" })
  yield* eventually(Runs.retrieve(other), (run) => run.untakenMessages === 1)
})
