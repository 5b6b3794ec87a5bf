import { expect } from "@effect/vitest"
import { Data, Effect, Schema } from "effect"
import { Runs, Step, Task, Wait } from "perdure"
import { eventually, onEachStorage, reaches, startServer, startWorker } from "./server.ts"

class Declined extends Data.TaggedError("Declined")<{ code: number; message: string; cause: unknown }> {}

const Echo = Task.make({ id: "echo", description: "Gives its payload", run: (payload) => Effect.succeed(payload) })
const Sleeper = Task.make({ id: "sleeper", run: () => Wait.for("1 hour") })
const Greet = Task.make({ id: "greet", payload: Schema.Struct({ name: Schema.String }) })

onEachStorage("runs over HTTP", (test) => {
  test("triggers a task by its id, with options, and reads the run", function*() {
    yield* startWorker({ tasks: [Echo] })
    const { call } = yield* startServer()
    const body = { payload: { a: 1 }, options: { tags: ["x"], idempotencyKey: "k", metadata: { step: 1 } } }
    const { json: handle } = yield* call("POST /api/tasks/echo/trigger", { body })
    yield* Runs.result(handle.id)

    const { json: run, status } = yield* call(`GET /api/runs/${handle.id}`)
    expect(status).toBe(200)
    expect(run).toMatchObject({ status: "COMPLETED", output: { a: 1 }, tags: ["x"], metadata: { step: 1 } })
    expect(run.createdAt).toBe((yield* Runs.retrieve(handle.id)).createdAt.toISOString())
    expect(run).not.toHaveProperty("error")
    expect((yield* call("POST /api/tasks/echo/trigger", { body })).json.id).toBe(handle.id)
    expect((yield* call("GET /api/tasks")).json.items).toEqual([
      { id: "echo", queue: "echo", description: "Gives its payload" }
    ])
  })

  test("carries values that JSON lacks in both directions", function*() {
    yield* startWorker({ tasks: [Echo] })
    const { call } = yield* startServer()
    const payload = {
      at: { $type: "Date", value: "2030-01-02T03:04:05.000Z" },
      total: { $type: "bigint", value: "12345678901234567890" },
      sizes: { $type: "Map", value: [["s", { $type: "Set", value: [{ $type: "undefined" }] }]] },
      bytes: { $type: "Uint8Array", value: "AAH/" },
      foreign: { $type: "Shop.Order, Shop" }
    }
    const { json: { id } } = yield* call("POST /api/tasks/echo/trigger", { body: { payload } })
    expect(yield* Runs.result(id)).toEqual({
      at: new Date("2030-01-02T03:04:05Z"),
      total: 12345678901234567890n,
      sizes: new Map([["s", new Set([undefined])]]),
      bytes: new Uint8Array([0, 1, 255]),
      foreign: { $type: "Shop.Order, Shop" }
    })
    expect((yield* call(`GET /api/runs/${id}`)).json.output).toEqual(payload)
  })

  test("shows an error with its fields, stack and cause", function*() {
    const error = new Declined({ code: 7, message: "no funds", cause: new RangeError("below zero") })
    const Charge = Task.make({ id: "charge", run: () => Effect.fail(error) })
    yield* startWorker({ tasks: [Charge] })
    const { call } = yield* startServer()
    const { id } = yield* reaches(yield* Charge.trigger(), "FAILED")
    expect((yield* call(`GET /api/runs/${id}`)).json.error).toMatchObject({
      $type: "Error",
      message: "no funds",
      stack: expect.stringContaining("runs.test.ts"),
      fields: { _tag: "Declined", code: 7 },
      cause: { $type: "Error", name: "RangeError", message: "below zero" }
    })
  })

  test("refuses a task that nobody has declared, and a payload that does not fit one that it was given", function*() {
    const { call } = yield* startServer({ tasks: [Greet] })
    expect(yield* call("POST /api/tasks/gret/trigger")).toMatchObject({
      status: 404,
      json: { _tag: "NotFound", kind: "task", id: "gret" }
    })
    expect(yield* call("POST /api/tasks/greet/trigger", { body: { payload: { name: 1 } } })).toMatchObject({
      status: 422,
      json: { _tag: "InvalidPayload", issues: [{ path: ["name"] }] }
    })
    expect((yield* Runs.page()).items).toEqual([])
  })

  test("triggers a batch whole or not at all", function*() {
    const { call } = yield* startServer({ tasks: [Greet] })
    const batchOf = (...names: Array<unknown>) =>
      call("POST /api/tasks/greet/batch", { body: { items: names.map((name) => ({ payload: { name } })) } })
    expect((yield* batchOf("a", 2)).status).toBe(422)
    expect((yield* batchOf(...Array(1001).fill("a"))).json).toMatchObject({ _tag: "TooLarge", limit: 1000 })
    expect((yield* Runs.page()).items).toEqual([])

    const { json: batch } = yield* batchOf("a", "b")
    expect((yield* call(`GET /api/batches/${batch.id}`)).json).toMatchObject({
      runIds: batch.runs.map(({ id }: Runs.RunHandle) => id),
      finished: 0,
      isCompleted: false
    })
  })

  test("lists runs by filter, a page at a time", function*() {
    const { call } = yield* startServer()
    const tags = ["a b&c/é"]
    const { runs } = yield* Echo.batchTrigger([1, 2, 3].map((payload) => ({ payload, options: { tags, delay: "1h" } })))
    const other = yield* Sleeper.trigger()
    const list = (query: string) => Effect.map(call(`GET /api/runs?${query}`), ({ json }) => json)

    const first = yield* list(`tag=${encodeURIComponent(tags[0]!)}&limit=2`)
    const second = yield* list(`tag=${encodeURIComponent(tags[0]!)}&limit=2&cursor=${first.nextCursor}`)
    expect([...first.items, ...second.items].map(({ id }) => id)).toEqual(runs.map(({ id }) => id).reverse())
    expect(second).not.toHaveProperty("nextCursor")
    expect((yield* list("task=sleeper")).items).toMatchObject([{ id: other.id }])
    expect((yield* list("status=DELAYED&status=FAILED")).items).toHaveLength(3)
    expect((yield* list("to=2001-01-01T00:00:00Z")).items).toEqual([])
  })

  test("cancels a run, and replays it with its payload or another", function*() {
    yield* startWorker({ tasks: [Echo] })
    const { call } = yield* startServer()
    const { id } = yield* Echo.trigger("first", { delay: "1h" })
    expect((yield* call(`POST /api/runs/${id}/cancel`)).json.status).toBe("CANCELED")

    const same = yield* call(`POST /api/runs/${id}/replay`)
    const edited = yield* call(`POST /api/runs/${id}/replay`, { body: { payload: "second" } })
    expect([yield* Runs.result(same.json.id), yield* Runs.result(edited.json.id)]).toEqual(["first", "second"])
  })

  test("continues a failed run, from its failure or from a step", function*() {
    const done: Array<string> = []
    const Flaky = Task.make({
      id: "flaky",
      run: () =>
        Effect.zipRight(
          Step.run("a", Effect.sync(() => done.push("a"))),
          Step.run("b", Effect.suspend(() => done.push("b") === 2 ? Effect.fail("down") : Effect.void))
        )
    })
    yield* startWorker({ tasks: [Flaky] })
    const { call } = yield* startServer()
    const { id } = yield* reaches(yield* Flaky.trigger(), "FAILED")
    const { json: next } = yield* call(`POST /api/runs/${id}/continue`)
    yield* Runs.result(next.id)
    yield* Runs.result((yield* call(`POST /api/runs/${id}/continue`, { body: { from: "a" } })).json.id)
    expect(done).toEqual(["a", "b", "b", "a", "b"])
    expect(yield* call(`POST /api/runs/${next.id}/continue`)).toMatchObject({
      status: 409,
      json: { _tag: "InvalidRunStatus", status: "COMPLETED" }
    })
  })

  test("reschedules a delayed run to a time or by a duration", function*() {
    yield* startWorker({ tasks: [Echo] })
    const { call } = yield* startServer()
    const { id } = yield* Echo.trigger(1, { delay: "1h" })
    const reschedule = (delay: unknown) => call(`POST /api/runs/${id}/reschedule`, { body: { delay } })
    expect((yield* reschedule("2100-01-01T01:00:00+01:00")).json.delayedUntil).toBe("2100-01-01T00:00:00.000Z")
    expect((yield* reschedule("soon")).json).toMatchObject({ _tag: "InvalidOption", option: "delay" })
    yield* reschedule({ milliseconds: 1 })
    expect(yield* Runs.result(id)).toBe(1)
    expect((yield* reschedule("1m")).status).toBe(409)
  })

  test("gives a run's journal, logs and children, and a large result only when asked", function*() {
    const large = "x".repeat(5000)
    const Parent = Task.make({
      id: "parent",
      run: () =>
        Effect.all([
          Step.run("small", Effect.as(Effect.log("working"), 1n)),
          Step.run("large", Effect.succeed(large)),
          Echo.triggerAndWait("child")
        ])
    })
    yield* startWorker({ tasks: [Parent, Echo] })
    const { call } = yield* startServer()
    const { id } = yield* reaches(yield* Parent.trigger(), "COMPLETED")

    const { items } = (yield* call(`GET /api/runs/${id}/journal`)).json
    expect(items).toMatchObject([
      { name: "small", output: { $type: "bigint", value: "1" }, isOmitted: false },
      { name: "large", isOmitted: true },
      { kind: "waitForRuns", output: "child" }
    ])
    expect(items[1]).not.toHaveProperty("output")
    expect((yield* call(`GET /api/runs/${id}/journal/1`)).json.output).toBe(large)
    expect((yield* call(`GET /api/runs/${id}/journal/3`)).status).toBe(404)
    expect((yield* call(`GET /api/runs?parent=${id}`)).json.items).toMatchObject([{ id: items[2].runIds[0] }])
    const logs = yield* eventually(call(`GET /api/runs/${id}/logs`), ({ json }) => json.items.length)
    expect(logs.json.items).toContainEqual(expect.objectContaining({ message: "working", step: "small" }))
  })
})
