import { describe, expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Runs, Schedules, Step, Task, TaskQueue } from "perdure"
import { z } from "zod"
import { onEachStorage, startServer, startWorker, test } from "./server.ts"

const name = `mail/"é" 100%?#`
const Job = Task.make({ id: name, queue: { concurrencyLimit: 2 }, run: () => Effect.void })
const segment = encodeURIComponent(name)

onEachStorage("queues and schedules over HTTP", (test) => {
  test("pauses, limits and resumes a queue, whatever its name", function*() {
    yield* startWorker({ tasks: [Job] })
    const { call } = yield* startServer()
    const queue = Effect.map(call("GET /api/queues"), ({ json }) => json.items[0])
    expect((yield* call(`POST /api/queues/${segment}/pause`)).status).toBe(204)
    yield* call(`PUT /api/queues/${segment}/limit`, { body: { concurrencyLimit: 5 } })
    const { json: run } = yield* call(`POST /api/tasks/${segment}/trigger`)
    expect(yield* queue).toMatchObject({ name, isPaused: true, concurrencyLimit: 5, declaredLimit: 2, queued: 1 })
    expect((yield* call(`GET /api/runs/${run.id}/holds`)).json.items).toMatchObject([{ reason: "paused", queue: name }])

    yield* call(`DELETE /api/queues/${segment}/limit`)
    yield* call(`POST /api/queues/${segment}/resume`)
    yield* Runs.result(run.id)
    expect(yield* queue).toMatchObject({ isPaused: false, concurrencyLimit: 2, queued: 0 })
    expect((yield* call("POST /api/queues/none/pause")).json).toMatchObject({ _tag: "NotFound", kind: "queue" })
  })

  test("sets, reads and removes the global limit", function*() {
    const { call } = yield* startServer()
    const set = (body: object) => call("PUT /api/global-limit", { body })
    expect((yield* call("GET /api/global-limit")).json).toEqual({})
    expect((yield* set({ concurrencyLimit: 0 })).json._tag).toBe("InvalidOption")
    expect((yield* set({ concurrencyLimit: 5, burst: 1 })).status).toBe(400)
    expect((yield* set({ concurrencyLimit: 5 })).status).toBe(204)
    expect((yield* call("GET /api/global-limit")).json).toEqual({ concurrencyLimit: 5, burstFactor: 2 })
    expect((yield* call("DELETE /api/global-limit", { as: null })).status).toBe(401)
    yield* call("DELETE /api/global-limit")
    expect(yield* TaskQueue.globalLimit).toBeUndefined()
  })

  test("gives a schedule's run options in a form that it takes back", function*() {
    const { call } = yield* startServer({ tasks: [Job] })
    const put = (options?: object) => call("PUT /api/schedules/s", { body: { taskId: name, cron: "@yearly", options } })
    expect((yield* put()).json.options).toEqual({})
    const { options } = (yield* put({ tags: ["a"], ttl: "1m", retry: { maxAttempts: 3, minDelay: "2s" } })).json
    expect(options).toMatchObject({ tags: ["a"], ttl: 60_000, retry: { maxAttempts: 3, minDelay: 2000 } })
    expect((yield* put(options)).json.options).toEqual(options)
  })

  test("describes the payloads of the tasks that executors have declared", function*() {
    const tasks = [Schema.Struct({ n: Schema.NumberFromString }), z.object({ n: z.string() }), Schema.DateFromSelf]
      .map((payload, index) => Task.make({ id: `t${index}`, payload, run: () => Effect.void }))
    yield* startWorker({ tasks: [Job, ...tasks] })
    const { call } = yield* startServer()
    for (const id of ["t0", "t1"]) {
      expect((yield* call(`GET /api/tasks/${id}`)).json.payloadSchema).toMatchObject({ required: ["n"] })
    }
    expect((yield* call("GET /api/tasks/t2")).json).toEqual({ id: "t2", queue: "t2" })
    expect((yield* call(`GET /api/tasks/${segment}`)).json).toEqual({ id: name, queue: name })
    expect((yield* call("GET /api/tasks/none")).status).toBe(404)
  })

  test("gives a kept step the end that it had, however often its run is continued", function*() {
    const run = () => Effect.zipRight(Step.run("load", Effect.void), Effect.fail("no"))
    const Fails = Task.make({ id: "fails", run })
    yield* startWorker({ tasks: [Fails] })
    const { call } = yield* startServer()
    const endOf = (id: string) =>
      Effect.exit(Runs.result(id)).pipe(
        Effect.zipRight(call(`GET /api/runs/${id}/journal`)),
        Effect.map(({ json }) => json.items[0].finishedAt),
        Effect.zipLeft(Effect.sleep(5))
      )
    const first = yield* Fails.trigger()
    const end = yield* endOf(first.id)
    const second = yield* Runs.continue(first)
    expect(yield* endOf(second.id)).toBe(end)
    expect(yield* endOf((yield* Runs.continue(second)).id)).toBe(end)
  })

  test("creates, pauses, resumes and removes a schedule", function*() {
    const { call } = yield* startServer({ tasks: [Job] })
    const id = "é".repeat(256)
    const path = `/api/schedules/${encodeURIComponent(id)}`
    const body = { taskId: name, cron: "0 0 1 1 *", timeZone: "Asia/Tokyo", payload: 1 }
    expect((yield* call(`PUT ${path}`, { body: { ...body, cron: "often" } })).json._tag).toBe("InvalidOption")
    expect((yield* call(`PUT ${path}`, { body })).json)
      .toMatchObject({ ...body, id, nextAt: expect.stringContaining("-12-31T15:00") })
    yield* call(`POST ${path}/pause`)
    expect((yield* call("GET /api/schedules")).json.items).toMatchObject([{ isPaused: true }])
    yield* call(`POST ${path}/resume`)
    expect((yield* call(`GET ${path}`)).json.isPaused).toBe(false)
    yield* call(`DELETE ${path}`)
    expect((yield* call(`GET ${path}`)).status).toBe(404)
  })

  test("changes some settings of a schedule, and keeps the rest", function*() {
    const Dated = Task.make({ id: "dated", run: (_: Date) => Effect.void })
    const { call } = yield* startServer({ tasks: [Dated] })
    const kept = { cron: "@yearly", payload: new Date(5), options: { tags: ["a"], retry: { maxAttempts: 3 } } }
    yield* Schedules.upsert(Dated, { id: "s", ...kept })
    expect((yield* call("PATCH /api/schedules/s", { body: { timeZone: "Mars" } })).json._tag).toBe("InvalidOption")
    expect((yield* call("PATCH /api/schedules/s", { body: { overlap: "skip" } })).json.overlap).toBe("skip")
    expect(yield* Schedules.retrieve("s")).toMatchObject({ ...kept, overlap: "skip" })
    expect((yield* call("PATCH /api/schedules/other", { body: {} })).status).toBe(404)
  })

  test("changes to one schedule that arrive together are all kept, and null clears its payload", function*() {
    const Strict = Task.make({ id: "strict", payload: Schema.NullOr(Schema.Number), run: () => Effect.void })
    const { call } = yield* startServer({ tasks: [Job, Strict] })
    for (const [id, taskId] of [["s", name], ["t", "strict"]]) {
      yield* call(`PUT /api/schedules/${id}`, { body: { taskId, cron: "@yearly", payload: 1 } })
    }
    const changes = [{ overlap: "skip" }, { catchUp: "all" }, { cron: "@monthly" }, { payload: null }]
    yield* Effect.forEach(changes, (body) => call("PATCH /api/schedules/s", { body }), { concurrency: 4 })
    yield* call("PATCH /api/schedules/t", { body: { payload: null } })
    expect(yield* Schedules.list)
      .toMatchObject([{ overlap: "skip", catchUp: "all", cron: "@monthly", payload: undefined }, { payload: null }])
  })

  test("reports health, executors and an overview", function*() {
    const worker = yield* startWorker({ tasks: [Job], name: "one" })
    const { call } = yield* startServer()
    yield* Job.triggerAndWait()
    yield* Job.trigger(undefined, { delay: "1h" })
    expect((yield* call("GET /api/health")).json).toEqual({ status: "ok", executors: 1 })
    expect((yield* call("GET /api/executors")).json.items).toMatchObject([{ name: "one", tasks: [{ id: name }] }])
    yield* worker.stop
    const { json } = yield* call("GET /api/overview?period=1d")
    expect(json).toMatchObject({ executors: 0, counts: { delayed: 1, queued: 0, executing: 0, waiting: 0 } })
    expect(json.activity).toContainEqual(expect.objectContaining({ finished: { COMPLETED: 1 } }))
  })
})

describe("what the API says of itself", () => {
  test("metrics are in Prometheus's format, with names escaped", function*() {
    yield* startWorker({ tasks: [Job] })
    const { call } = yield* startServer()
    yield* Job.triggerAndWait()
    yield* Job.trigger(undefined, { delay: "1h" })
    const { headers, text } = yield* call("GET /api/metrics")
    const lines = text.trimEnd().split("\n")
    expect(headers["content-type"]).toBe("text/plain; version=0.0.4")
    expect(lines).toContain(`perdure_runs{queue="mail/\\"é\\" 100%?#",status="DELAYED"} 1`)
    expect(text).toMatch(/^perdure_runs_finished_total\{.*status="COMPLETED".*\} [1-9]/m)
    expect(text).toMatch(/^perdure_queue_wait_milliseconds_bucket\{.*le="\+Inf"\} [1-9]/m)
    for (const line of lines) {
      expect(line).toMatch(/^# (HELP|TYPE) \w+ .+$|^\w+(\{(\w+="([^"\\]|\\.)*",?)+\})? [\d.e+-]+$/)
    }
    const names = lines.map((line: string) => line.replace(/ [\d.e+-]+$/, ""))
    expect(new Set(names).size).toBe(names.length)
  })

  test("the OpenAPI document has the routes, their bodies, their errors and their credentials", function*() {
    const { json, text } = yield* (yield* startServer()).call("GET /api/openapi.json")
    const { post } = json.paths["/api/tasks/{id}/trigger"]
    expect(post.security).toEqual([{ secretKey: [] }])
    expect(Object.keys(post.requestBody.content["application/json"].schema.properties)).toEqual(["payload", "options"])
    expect(Object.keys(post.responses)).toEqual(expect.arrayContaining(["200", "401", "413", "422"]))
    expect(json.paths["/api/callbacks/{id}/{secret}"].post.security).toEqual([])
    for (const [, name] of text.matchAll(/"#\/components\/schemas\/(\w+)"/g)) {
      expect(json.components.schemas).toHaveProperty(name)
    }
  })
})
