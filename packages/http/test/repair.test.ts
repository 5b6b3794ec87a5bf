import { FetchHttpClient } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Runs, Step, Task } from "perdure"
import { AccessToken, ApiClient } from "perdure/http"
import { eventually, KEY, onEachStorage, reaches, startServer, startWorker, test } from "./server.ts"

const Idle = Task.make({ id: "idle", run: () => Effect.void })
const idle = (count: number) => Idle.batchTrigger(Array.from({ length: count }, () => ({})))
const canceled = Runs.count({ status: "CANCELED" })

const clientOf = (baseUrl: string) =>
  Effect.provide(ApiClient.make({ baseUrl, credential: KEY }), FetchHttpClient.layer)

onEachStorage("repair over HTTP", (test) => {
  test("groups an outage, counts it in a dry run, continues it once, and marks what was repaired", function*() {
    let isDown = true
    const Charge = Task.make({
      id: "charge",
      run: (order: number) =>
        Effect.suspend(() =>
          order === 0 ? Effect.fail("declined") : isDown ? Effect.fail(`no route to ${order}`) : Effect.void
        )
    })
    yield* startWorker({ tasks: [Charge] })
    const { call } = yield* startServer()
    const { runs } = yield* Charge.batchTrigger(
      [0, 1, 2].map((payload) => ({ payload, options: { tags: [`order:${payload}0`] } }))
    )
    yield* Effect.forEach(runs, (run) => reaches(run, "FAILED"))
    isDown = false
    const get = (path: string) => Effect.map(call(`GET /api/runs${path}`), ({ json }) => json)
    const { items: [outage, other] } = yield* get("/failures")
    expect([outage, other]).toMatchObject([{ taskId: "charge", error: "no route to #", count: 2 }, { count: 1 }])
    expect(yield* get(`/count?error=${encodeURIComponent(outage.error)}`)).toEqual({ count: 2 })
    expect(yield* get("/count?upTo=1")).toEqual({ count: 1 })
    expect((yield* get("?search=2")).items).toMatchObject([{ id: runs[2].id, errorSummary: "no route to 2" }])

    const filter = { task: outage.taskId, error: outage.error }
    const act = (action: string, body: object) =>
      Effect.map(call(`POST /api/runs/${action}`, { body }), ({ json }) => json)
    expect(yield* act("continue", { filter, dryRun: true })).toEqual({ done: 2, skipped: 0, failed: 0, failures: [] })
    expect(yield* get("/count")).toEqual({ count: 3 })
    expect(yield* act("continue", { filter })).toMatchObject({ done: 2 })
    expect(yield* act("replay", { filter })).toMatchObject({ done: 0, skipped: 2 })
    const [successor] = (yield* get(`/${runs[1].id}`)).successorIds
    expect((yield* reaches(successor, "COMPLETED")).sourceId).toBe(runs[1].id)
    expect((yield* get(`?isRepaired=false&ids=${runs[0].id}&ids=${runs[1].id}`)).items).toMatchObject([{
      id: runs[0].id
    }])
    expect(yield* act("replay", { filter: { status: "FAILED", isRepaired: false } })).toMatchObject({ done: 1 })
  })

  test("an empty list in a filter matches no run", function*() {
    const { call } = yield* startServer()
    yield* idle(1)
    for (const key of ["ids", "status", "task", "tag"]) {
      yield* call("POST /api/runs/cancel", { body: { filter: { [key]: [] } } })
    }
    expect(yield* canceled).toBe(0)
  })
})

describe("repair over HTTP", () => {
  test("refuses what is misspelt, missing or out of range, before it acts", function*() {
    const { call, url } = yield* startServer()
    yield* idle(1)
    const bodies = [
      {},
      { filter: { stauts: "FAILED" } },
      { filter: {}, dryrun: true },
      { filter: {}, rate: 0 },
      { filter: { task: "" } },
      { filter: { search: "" } }
    ]
    for (const accept of ["*/*", "text/event-stream"]) {
      for (const body of bodies) {
        expect((yield* call("POST /api/runs/cancel", { body, headers: { accept } })).status).toBe(400)
      }
    }
    for (const path of ["count", "failures"]) {
      expect((yield* call(`GET /api/runs/${path}?stauts=FAILED`)).status).toBe(400)
    }
    const client: ApiClient.ApiClient = yield* clientOf(url)
    for (
      const request of [{ filter: { stauts: "FAILED" } }, { filter: {}, dryrun: true }] as Array<{ filter: object }>
    ) {
      expect((yield* Effect.flip(client.runs.cancelAll({ payload: request })))._tag).toBe("ParseError")
      expect((yield* Effect.flip(Stream.runDrain(client.repair("cancel", request))))._tag).toBe("ParseError")
    }
    expect(yield* canceled).toBe(0)
  })

  test("gives its progress and then its report", function*() {
    const client: ApiClient.ApiClient = yield* clientOf((yield* startServer()).url)
    yield* idle(10)
    const events: Array<ApiClient.RepairEvent> = [
      ...yield* Stream.runCollect(client.repair("cancel", { filter: {}, rate: 20 }))
    ]
    expect(events[0]).toMatchObject({ type: "progress", done: expect.any(Number) })
    expect(events.at(-1)).toEqual({ type: "report", done: 10, skipped: 0, failed: 0, failures: [] })
  })

  test("is heard from while it works, even with no rate on a storage that never waits", function*() {
    const client: ApiClient.ApiClient = yield* clientOf((yield* startServer()).url)
    const oldest = yield* Idle.trigger()
    for (let batch = 0; batch < 5; batch++) yield* idle(1000)
    const statusAtFirstEvent = Stream.mapEffect(client.repair("cancel", { filter: {} }), () => Runs.retrieve(oldest))
    expect(yield* Stream.runHead(statusAtFirstEvent)).toMatchObject({ value: { isCanceled: false } })
  })

  test("stops when its caller leaves, with events or without, and fails the caller when the server does", function*() {
    const { stop, url } = yield* startServer()
    const client: ApiClient.ApiClient = yield* clientOf(url)
    yield* idle(1000)
    const payload = { filter: { status: "PENDING_VERSION" as const }, rate: 20 }
    const begin = (call: Effect.Effect<unknown, ApiClient.Failure>) =>
      Effect.flatMap(
        canceled,
        (before) => Effect.zipLeft(Effect.fork(call), eventually(canceled, (now) => now > before))
      )
    const following = Stream.runDrain(client.repair("cancel", payload))
    for (const call of [following, client.runs.cancelAll({ payload })]) {
      yield* Fiber.interrupt(yield* begin(call))
      let last = -1
      expect(yield* eventually(Effect.delay(canceled, 300), (now) => last === (last = now))).toBeLessThan(1000)
    }
    const fiber = yield* begin(following)
    yield* stop
    expect((yield* Effect.flip(Fiber.join(fiber))).message).toContain("safe to repeat")
  })

  test("a step's backoff names its error and is ended now, and the try that hangs is shown to the operator alone", function*() {
    let tries = 0
    const Sync = Task.make({
      id: "sync",
      run: () =>
        Step.run("crm", Effect.suspend(() => tries++ ? Effect.never : Effect.fail("429")), {
          retry: { maxAttempts: 2, minDelay: "1h" }
        })
    })
    yield* startWorker({ tasks: [Sync] })
    const { call } = yield* startServer()
    const { id } = yield* reaches(yield* Sync.trigger(), "WAITING")
    const holds = Effect.map(call(`GET /api/runs/${id}/holds`), ({ json }) => json.items)
    expect(yield* holds).toMatchObject([{
      reason: "timer",
      step: "crm",
      message: expect.stringContaining("failed: 429.")
    }])
    expect((yield* call(`POST /api/runs/${id}/reschedule`, { body: { delay: 0 } })).status).toBe(200)
    const step = { name: "crm", try: 2, executorId: (yield* call("GET /api/executors")).json.items[0].id }
    expect(yield* eventually(holds, ([hold]) => hold?.reason === "step")).toMatchObject([step])
    expect((yield* call(`GET /api/runs/${id}`)).json).toMatchObject({
      stepsInFlight: [step],
      executorId: step.executorId
    })
    const as = yield* AccessToken.make({ secretKey: KEY, runs: [id] })
    expect((yield* call(`GET /api/runs/${id}`, { as })).text).not.toMatch(/crm|exe_/)
  })
})
